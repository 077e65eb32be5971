"""The mistakes that a decision in a serial chain can make: each order too large or too small."""

import numpy as np

from capenvs.fields import State
from capenvs.serial.model import Serial
from exact.registry import solve_as
from exact.serial.solution import SerialSolution


def causes(
    model: Serial, state: State, actions: np.ndarray, optimal: np.ndarray
) -> dict[str, np.ndarray]:
    """The regret is a sum over the stages, so each mistake's share of it is exact."""
    regrets = solve_as(SerialSolution, model).regret_by_stage(state, actions)
    too_much, named = model.orders_of(actions) > model.orders_of(optimal), {}
    for stage in range(model.stages):
        named[f"stage {stage + 1} ordered too much"] = regrets[:, stage] * too_much[:, stage]
        named[f"stage {stage + 1} ordered too little"] = regrets[:, stage] * ~too_much[:, stage]
    return named
