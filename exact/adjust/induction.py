"""Backward induction for capacity adjustment.

With belief π, capacity x and η adjustments made, the paper's equation 8 reads

    V_j(π, x, η) = max over a of  h_{j+l}(π, x') - C(x, a, η) + E[V_{j+1}(Π, x', η') | π]

Action a leads to x', and η' is η + 1 after a move. h is a period's expected profit, C the cost of
the move, Π the next belief and l the shorter lead time. V is zero after period J - l.

The expectation is the belief grid's job. The maximum is taken in `by_position.py` where x is the
capacity position, and in `by_pipeline.py` where x is the whole pipeline. Once no move is allowed or
can pay, V is linear in π (equation 11) and needs no table.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from capenvs.adjust.model import Adjust
from exact.adjust.belief_grid import BeliefGrid
from exact.common.progress import shown
from exact.common.threads import for_each

# E[V_{j+1} | π] by period j and count η. Each table has a row for each π and a column for each x.
Continuations: TypeAlias = dict[tuple[int, int], np.ndarray]


class Induction(NamedTuple):
    continuations: Continuations
    first_values: np.ndarray  # V_1 at the prior, for each x.
    states: int


def counts_needed(model: Adjust) -> np.ndarray:
    """For each period, how many values of η can occur and still leave a move worth making.

    Without a hurdle η does not matter, and one table serves every count.
    """
    params, period = model.params, np.arange(model.max_steps)
    if model.single or model.hurdle == 0:
        return np.ones_like(period)
    # A unit of capacity changes a period's profit by at most c1 - c0 when added, c0 when removed.
    left = model.max_steps - period
    gain = np.maximum(
        max(model.shortage_cost - params.overhead_cost, 0) * left - params.expansion_cost,
        params.overhead_cost * left - params.contraction_cost,
    )
    with np.errstate(over="ignore"):
        return np.clip(np.ceil(gain / model.hurdle), 1, period + 1).astype(np.int64)


def backward_induction(
    model: Adjust,
    grid: BeliefGrid,
    maximize: Callable[[Continuations, int, int, np.ndarray], np.ndarray],
) -> Induction:
    """`maximize(continuations, period, count, belief)` gives V on the grid; periods are from 0."""
    continuations: Continuations = {}
    values: list[np.ndarray] = []  # V of the period just solved, for each count.
    counts, states = counts_needed(model), 0

    def step_back(period: int, later: list[np.ndarray]) -> list[np.ndarray]:
        belief, size = grid.beliefs(period), later[-1].size if later else 1
        means = for_each(lambda n: grid.expect(period, belief, later[n]), len(later), size)
        continuations.update({(period, count): mean for count, mean in enumerate(means)})
        return for_each(lambda n: maximize(continuations, period, n, belief), counts[period], size)

    for period in shown(range(model.max_steps)[::-1], "Solving periods"):
        values = step_back(period, values)
        states += sum(table.size for table in values)
    prior = {"running_sum": np.zeros(1), "belief": np.array([model.params.prior])}
    return Induction(continuations, grid.locate(0, prior).read(values[0])[0], states)
