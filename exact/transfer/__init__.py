"""The optimum of a transfer task: each instance's own, since its parameters are observed."""

import numpy as np

from capenvs.fields import State
from capenvs.transfer.model import Transfer
from exact.common.progress import shown
from exact.registry import Solver, solve
from exact.solution import Solution


class TransferSolution(Solution):
    """`value` is the mean over the instances that episodes draw. Others are solved when met."""

    def __init__(self, model: Transfer) -> None:
        self._model, drawn = model, [model.instances[number] for number in model.drawn]
        # Held, so that the cache cannot drop them.
        self._solutions = [solve(instance) for instance in shown(drawn, "Solving instances")]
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
