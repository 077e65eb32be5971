"""Each stage's echelon level, read off a policy's orders."""

from functools import partial

import numpy as np

from baselines.family import Axis, Rule, Threshold
from capenvs.fields import State
from capenvs.serial.model import Serial
from exact.registry import solve_as
from exact.serial.solution import SerialSolution


def position_of(stage: int) -> Axis:
    """The echelon position of a stage, counted from 0."""
    label = f"echelon position of stage {stage + 1}"
    return Axis(label, lambda model, state: model.positions(state)[:, stage])


def _level(stage: int, model: Serial, rule: Rule, state: State) -> np.ndarray:
    """The position after ordering, in the states where the optimal level is within reach."""
    position = model.positions(state)[:, stage]
    needed = solve_as(SerialSolution, model).levels[stage] - position
    reached = (needed >= 0) & (needed <= model.supplies(state)[:, stage])
    return np.where(reached, position + model.orders_of(rule(state))[:, stage], np.nan)


def thresholds(model: Serial) -> list[Threshold]:
    return [
        Threshold(f"echelon level of stage {j + 1}", "units", partial(_level, j), position_of(j))
        for j in range(model.stages)
    ]
