"""A bracket on the optimum when demand beyond capacity goes unseen (EC.42 and EC.43).

What is learned then depends on the capacity held, so no running sum fixes the belief.

Upper: V is convex in the belief. Backward induction that interpolates V between grid beliefs, and
observes outcomes at least as informative as sales, can therefore only overstate it.

Lower: a policy that remembers only a grid belief, sees the cell that sales fall in, and rounds its
update to the grid is one that the firm could follow. Its return under each type is found exactly.
"""

from itertools import count, takewhile

import numpy as np

from capenvs.adjust.model import Adjust
from exact.adjust.accuracy import is_accurate, money_scale
from exact.adjust.by_pipeline import PipelineSolution
from exact.adjust.induction import counts_needed
from exact.adjust.pipelines import Pipelines, check_pipeline_size, count_pipelines
from exact.adjust.simplex import SimplexGrid
from exact.common.threads import by_rows
from exact.solution import TooLargeError, UnsolvableError

# Grids are refined only within this work, a few seconds, and this many table entries.
_OPERATIONS, _STATES = 6e9, 3e7


class CensoredSolution(PipelineSolution):
    """`value` is the middle of the bracket. Actions and Q* come from the upper bound's tables."""

    grid: SimplexGrid

    def __init__(self, model: Adjust, pipelines: Pipelines, fineness: int) -> None:
        prior, cells = np.array(model.params.prior), _cells(model, fineness)
        super().__init__(
            model, SimplexGrid(model.demand, prior, pipelines.installed, fineness, cells), pipelines
        )
        upper, lower = self.value, pipelines.committed + self._lower_bound()
        rounding = 1e-12 * money_scale(model) + 10 * self._tie
        self.value, self.error = (upper + lower) / 2, (upper - lower) / 2 + rounding
        self.error_kind = "bound"

    def _lower_bound(self) -> float:
        """The expected return of the policy that remembers only a row of the grid."""
        types, belief = self.grid.types, self.grid.beliefs(0)
        counts = counts_needed(self._model)
        later: list[np.ndarray] = []  # For each count, returns by row, type and pipeline.
        for period in reversed(range(self._model.max_steps)):
            holds = [self.grid.follow(period, returns) for returns in later]
            rest = self._without_moves[period + 1, types]
            # Past the last count with a table, no move follows.
            holds += [np.broadcast_to(rest, (len(belief), *rest.shape))] * (counts[period] + 1)
            later = [
                self._returns(period, made, belief, holds[made], holds[made + self._counts_moves])
                for made in range(counts[period])
            ]
        prior = np.array(self._model.params.prior)[types]
        return float((later[0][:, :, self._pipelines.start] @ prior).max())

    def _returns(
        self, period: int, made: int, belief: np.ndarray, stayed: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """By row, type and pipeline, the return of the choice that is best at the row's belief."""
        pipelines, types = self._pipelines, self.grid.types
        means = [np.einsum("rk,rkp->rp", belief[:, types], hold) for hold in (stayed, moved)]
        choices = self._choose(period, made, belief, *means)[1][:, None]
        move_costs = pipelines.move_costs(period, made, slice(None))

        def returns(rows: slice) -> np.ndarray:
            entry = np.arange(len(pipelines.change)), choices[rows]
            following = pipelines.following[entry]
            holds = (np.take_along_axis(hold[rows], following, 2) for hold in (stayed, moved))
            gains = pipelines.gains[period][types[:, None], pipelines.gain_column[entry]]
            later = np.where(choices[rows] == 0, *holds)
            return np.ascontiguousarray(gains - move_costs[entry] + later)

        return by_rows(returns, stayed.shape)


def _cells(model: Adjust, fineness: int) -> int:
    """The number of demand cells whose error about matches that of this grid of beliefs."""
    return max(fineness if np.count_nonzero(model.params.prior) == 3 else fineness // 4, 24)


def _affordable(model: Adjust, fineness: int) -> bool:
    """Whether this grid is within the budget for refinement. Raises past the solver's limits."""
    types, pipelines = (
        int(np.count_nonzero(model.params.prior)),
        count_pipelines(model, censoring=True),
    )
    widest, choices = (fineness + 1) ** (types - 1), len(model.levels) + 1
    rows, cells = widest * float(counts_needed(model).sum()), _cells(model, fineness)
    outcomes = (types + 1) * (cells + min(pipelines, choices))
    if model.demand.kind == "poisson":
        outcomes = min(outcomes, 2 * (types + 1) * (model.pipeline_range[1] + 2))
    work = outcomes * (1 + 30 / pipelines) + 3 * choices + 200
    check_pipeline_size(model, rows, 3 * widest, work_per_entry=work, censoring=True)
    return rows * pipelines <= _STATES and rows * pipelines * (work + 3 * choices) <= _OPERATIONS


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
    pipelines = Pipelines(model, censoring=True)
    for fineness in sorted({max(finest // part, coarsest) for part in (16, 4, 1)}):
        solution = CensoredSolution(model, pipelines, fineness)
        if is_accurate(model, solution.value, solution.error):
            break
    return solution
