"""The optimum of a transfer task: each instance's own, since its parameters are observed."""

from types import ModuleType
from typing import Any

import numpy as np

from capenvs.fields import State
from capenvs.transfer.model import Transfer
from exact.common.progress import shown
from exact.registry import Solver, solve
from exact.solution import Solution, check_size


def _bytes_held(thing: Any, seen: set[int]) -> int:
    """The size of the arrays in a solution, and in its parts."""
    if id(thing) in seen or callable(thing) or isinstance(thing, ModuleType):
        return 0
    seen.add(id(thing))
    if isinstance(thing, np.ndarray):
        return _bytes_held(thing.base, seen) if isinstance(thing.base, np.ndarray) else thing.nbytes
    named = thing if isinstance(thing, dict) else getattr(thing, "__dict__", {})
    parts = thing if isinstance(thing, list | tuple) else named.values()
    return sum(_bytes_held(part, seen) for part in parts)


class TransferSolution(Solution):
    """`value` is the mean over the instances that episodes draw. Others are solved when met."""

    def __init__(self, model: Transfer) -> None:
        self._model, drawn = model, [model.instances[number] for number in model.drawn]
        self._solutions: list[Solution] = []  # Held, so that the cache cannot drop them.
        totals = np.zeros(3)
        for instance in shown(drawn, "Solving instances"):
            self._solutions.append(last := solve(instance))
            # The limits are on all instances together, and the first already shows their size.
            totals += last.states or 0, _bytes_held(last, set()), getattr(last, "_operations", 0)
            states, memory, operations = totals * len(drawn) / len(self._solutions)
            reduce = f"instances, test_instances, {model.size_keywords}"
            check_size(states, memory=memory, operations=operations, reduce=reduce)
        self.value = float(np.mean([solution.value for solution in self._solutions]))
        self.error = float(np.mean([solution.error for solution in self._solutions]))
        proven = all(solution.error_kind == "bound" for solution in self._solutions)
        self.error_kind = "bound" if proven else "estimate"
        self.states = sum(solution.states or 0 for solution in self._solutions)

    def act(self, state: State) -> np.ndarray:
        return self._model.gather(state, lambda model, _, own: solve(model).act(own))

    def q_values(self, state: State, actions: np.ndarray) -> np.ndarray:
        return self._model.gather(
            state, lambda model, rows, own: solve(model).q_values(own, actions[rows])
        )

    def regret(self, state: State, actions: np.ndarray) -> np.ndarray:
        return self._model.gather(
            state, lambda model, rows, own: solve(model).regret(own, actions[rows])
        )


SOLVER = Solver(TransferSolution)
