"""A bracket on the optimum when demand beyond capacity goes unseen (EC.42 and EC.43).

What is learned then depends on the capacity held, so no running sum fixes the belief.

Upper: V is convex in the belief. Backward induction that interpolates V between grid beliefs, and
sees outcomes that tell no less than sales do, can therefore only overstate it.

Lower: a policy that remembers only a grid belief, sees the cell that sales fall in, and rounds its
update to the grid is one that the firm could follow. Its return under each type is found exactly.
"""

from itertools import count, takewhile

import numpy as np

from capenvs.adjust.model import Adjust
from exact.adjust.decisions import is_accurate, open_counts, turnover
from exact.adjust.planning import PlanSolution
from exact.adjust.plans import Plans, check_plans, count_plans
from exact.adjust.simplex import SimplexGrid
from exact.solution import TooLargeError, UnsolvableError

# Grids are refined only within this work, a few seconds, and this many table entries.
_OPERATIONS, _STATES = 6e9, 3e7


class CensoredSolution(PlanSolution):
    """The value is the middle of the bracket. It acts and grades by the upper tables."""

    grid: SimplexGrid

    def __init__(self, model: Adjust, plans: Plans, fineness: int) -> None:
        types = np.flatnonzero(model.params.prior)
        cells = _cells(model, fineness)
        super().__init__(
            model, SimplexGrid(model.demand, types, plans.installed, fineness, cells), plans
        )
        upper, lower = self.value, plans.committed + self._achieved()
        rounding = 1e-12 * turnover(model) + 10 * self._tie
        self.value, self.error = (upper + lower) / 2, (upper - lower) / 2 + rounding
        self.error_kind = "bound"

    def _achieved(self) -> float:
        """The expected return of the policy that remembers only a row of the grid."""
        types, belief = self.grid.types, self.grid.beliefs(0)
        later: list[np.ndarray] = []  # For each count, returns by row, type and plan.
        for period in reversed(range(self._model.max_steps)):
            holds = [self.grid.follow(period, returns) for returns in later]
            rest = self._rest[period + 1, types]
            # Past the last count with a table, no move follows.
            holds += [np.broadcast_to(rest, (len(belief), *rest.shape))] * (self._open[period] + 1)
            later = [
                self._returns(period, made, belief, holds[made], holds[made + self._counted])
                for made in range(self._open[period])
            ]
        prior = np.array(self._model.params.prior)[types]
        return float((later[0][:, :, self._plans.start] @ prior).max())

    def _returns(
        self, period: int, made: int, belief: np.ndarray, stayed: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """By row, type and plan, the return of the choice that is best at the row's belief."""
        plans, types = self._plans, self.grid.types
        means = [np.einsum("rk,rkp->rp", belief[:, types], hold) for hold in (stayed, moved)]
        choice = self._choose(period, made, belief, *means)[1][:, None]
        entry = np.arange(len(plans.change)), choice
        following = plans.following[entry]
        later = np.where(
            choice == 0, *(np.take_along_axis(h, following, 2) for h in (stayed, moved))
        )
        gains = plans.gains[period][types[:, None], plans.booked[entry]]
        return np.ascontiguousarray(gains - plans.charges(period, made, slice(None))[entry] + later)


def _cells(model: Adjust, fineness: int) -> int:
    """How many cells of demand lose about as much as this grid of beliefs does."""
    return max(fineness if np.count_nonzero(model.params.prior) == 3 else fineness // 4, 24)


def _affordable(model: Adjust, fineness: int) -> bool:
    """Whether refinement may go this far. Raises past the solver's limits."""
    types, plans = int(np.count_nonzero(model.params.prior)), count_plans(model, censoring=True)
    widest, choices = (fineness + 1) ** (types - 1), len(model.levels) + 1
    rows, cells = widest * float(open_counts(model).sum()), _cells(model, fineness)
    outcomes = (types + 1) * (cells + min(plans, choices))
    if model.demand.kind == "poisson":
        outcomes = min(outcomes, 2 * (types + 1) * (model.pipeline_range[1] + 2))
    work = outcomes * (1 + 30 / plans) + 3 * choices + 200
    check_plans(model, rows, 3 * widest, for_each_entry=work, censoring=True)
    return rows * plans <= _STATES and rows * plans * (work + 3 * choices) <= _OPERATIONS


def bracket(model: Adjust) -> CensoredSolution:
    """A bracket as narrow as the accuracy aimed for, or as a few seconds can make it."""
    types = np.count_nonzero(model.params.prior)
    if types > 3 or model.actions == "continuous":
        raise UnsolvableError(
            "With censored=True the solver needs actions='discrete' and at most three types in "
            f"the prior. This has actions={model.actions!r} and {types} types. "
            "The environment still simulates."
        )
    coarsest = 16 if types == 3 else 64
    _affordable(model, coarsest)

    def fits(fineness: int) -> bool:
        try:
            return _affordable(model, fineness)
        except TooLargeError:
            return False

    finest = max(takewhile(fits, (round(coarsest * 1.1**k) for k in count())), default=coarsest)
    plans = Plans(model, censoring=True)
    for fineness in sorted({max(finest // part, coarsest) for part in (16, 4, 1)}):
        solution = CensoredSolution(model, plans, fineness)
        if is_accurate(model, solution.value, solution.error):
            break
    return solution
