"""The exact average costs of the dual-sourcing heuristics, and their best parameters.

Each heuristic expedites up to one level of stock, and then places a capped regular order up to one
level of the position. Raising both levels by a unit raises the stock by a unit in every period. So
one stationary distribution serves all levels with the same gap, and the best is a newsvendor's
fractile of it (Veeraraghavan and Scheller-Wolf 2008).
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from baselines.inventory.search import descend
from capenvs.inventory.model import DualSourcing
from exact.solution import TooLargeError, check_size

_GRID = 41  # A search tries every value of a parameter that has no more than this many.
_TOLERANCE = 1e-11


class Tuned(NamedTuple):
    """A heuristic's average cost and parameters. An infinite level is never reached."""

    cost: float
    expedited_level: float
    regular_level: float
    cap: int


class _Stationary(NamedTuple):
    lowest: int  # The least stock that meets demand, relative to the level.
    masses: np.ndarray  # The probability of each such stock, from the least.
    expedited: float  # The mean expedited order.


def _excursion(model: DualSourcing, drift: float) -> int:
    """How far demand can push a walk against this drift, but for a chance of about 1e-13."""
    most = model.params.max_demand
    return math.ceil(15 * most * (most + 2) / 12 / drift)


def _stationary(
    model: DualSourcing, lead_time: int, gap: int, cap: int, most_expedited: int
) -> _Stationary:
    """The long run of the policy whose levels are 0 and `gap`."""
    most, spare = model.params.max_demand, cap + most_expedited
    low = -most - (0 if spare >= most else _excursion(model, spare - most / 2))
    high, columns = max(gap, (lead_time - 1) * cap), (cap + 1) ** (lead_time - 1)
    count = (high - low + 1) * columns
    memory = count * (64 * (most + 1) + 16 * lead_time)
    check_size(count, memory=memory, operations=1000 * count * most, reduce=model.size_keywords)

    positions, pipelines = np.divmod(np.arange(count), columns)
    positions += low
    waiting = sum(pipelines // (cap + 1) ** place % (cap + 1) for place in range(lead_time - 1))
    expedited = np.clip(waiting - positions, 0, most_expedited)
    regular = np.clip(gap - positions - expedited, 0, cap)
    after = (positions + expedited + regular)[:, None] - np.arange(most + 1)
    following = (pipelines * (cap + 1) + regular) % columns
    successors = (np.maximum(after, low) - low) * columns + following[:, None]
    rows = (most + 1) * np.arange(count + 1)
    moves = sparse.csr_matrix((np.tile(model.masses, count), successors.ravel(), rows), [count] * 2)
    moves.sum_duplicates()

    met = np.sort(csgraph.breadth_first_order(moves, (gap - low) * columns)[0])
    masses = _balance(moves[met][:, met].T, direct=lead_time == 1)
    stocks = (positions - waiting + expedited)[met]
    lowest = int(stocks.min())
    return _Stationary(lowest, np.bincount(stocks - lowest, masses), masses @ expedited[met])


def _balance(inflows: sparse.spmatrix, direct: bool) -> np.ndarray:
    """The stationary distribution. Only a chain on a line is sparse enough for elimination."""
    count = inflows.shape[0]
    if direct:
        equations = sparse.vstack([(inflows - sparse.identity(count))[:-1], np.ones((1, count))])
        return linalg.spsolve(equations.tocsc(), np.arange(count) == count - 1)
    masses, change, work = np.full(count, 1 / count), 1.0, 0.0
    while change > _TOLERANCE:
        work += 2 * inflows.nnz + 10**4
        check_size(count, memory=0, operations=work, reduce=DualSourcing.size_keywords)
        moved = inflows @ masses - masses
        masses, change = masses + 0.85 * moved, abs(moved).sum()
    return masses


def _at_best_level(model: DualSourcing, found: _Stationary) -> tuple[float, int]:
    """The least average cost over all levels, and that level."""
    params = model.params
    closing = np.convolve(found.masses, model.masses)
    critical = params.holding_cost / (params.holding_cost + params.backlog_cost)
    below = int((np.cumsum(closing)[:-1] <= critical * (1 + 1e-9)).sum())
    level = params.max_demand - found.lowest - below
    costs = model.costs(level + found.lowest + np.arange(len(found.masses)))
    return float(found.masses @ costs + params.expedite_cost * found.expedited), level


def _keeps_up(model: DualSourcing, supply: int) -> bool:
    return supply > model.params.max_demand / 2


def _search(tuned: Callable[[int], Tuned], low: int, high: int) -> Tuned:
    """The best from `low` to `high`: of all if they are few, or else by refining a grid."""
    while True:
        grid = np.unique(np.linspace(low, high, _GRID).round().astype(int)).tolist()
        costs = np.array([tuned(value).cost for value in grid])
        best = int(np.argmax(costs <= costs.min() * (1 + 1e-8)))
        if len(grid) == high - low + 1:
            return tuned(grid[best])
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]


@lru_cache(maxsize=256)
def best_single_source(model: DualSourcing, regular: bool) -> Tuned:
    """The best base-stock policy of one supplier."""
    params, largest = model.params, model.max_regular if regular else model.max_expedited
    delay = params.lead_time if regular else 0
    cost, level = math.inf, (delay + 1) * params.max_demand
    if _keeps_up(model, largest):
        # The position moves as the stock of the fast supplier would, and then meets more demand.
        lowest, masses, mean_order = _stationary(model, 1, 0, 0, largest)
        for _ in range(delay):
            lowest, masses = lowest - params.max_demand, np.convolve(masses, model.masses)
        cost, level = _at_best_level(model, _Stationary(lowest, masses, mean_order * (not regular)))
    return Tuned(cost, -math.inf, level, largest) if regular else Tuned(cost, level, -math.inf, 0)


@lru_cache(maxsize=4096)
def with_gap(model: DualSourcing, gap: int, cap: int) -> Tuned:
    """The best capped dual-index policy whose regular level is `gap` above the expedited one."""
    cost, level = math.inf, model.params.max_demand
    if _keeps_up(model, cap + model.max_expedited):
        found = _stationary(model, model.params.lead_time, gap, cap, model.max_expedited)
        cost, level = _at_best_level(model, found)
    return Tuned(cost, level, level + gap, cap)


def _widest_gap(model: DualSourcing) -> int:
    """With this gap and no cap, nothing is ever expedited."""
    return (model.params.lead_time + 1) * model.params.max_demand


def _check_search(model: DualSourcing, cap: int, policies: int) -> None:
    """Refuse at once a search through so many policies, if it would take too long."""
    params = model.params
    states = _widest_gap(model) * (cap + 1) ** (params.lead_time - 1)
    work = 50 * states * params.max_demand * policies
    check_size(states, memory=0, operations=work, reduce=model.size_keywords)


def _gaps_tried(model: DualSourcing) -> int:
    return min(_widest_gap(model), 2 * _GRID)


@lru_cache(maxsize=1024)
def best_dual_index(model: DualSourcing, cap: int) -> Tuned:
    """Under a cap the position can lag far behind its level, so a wider gap may still pay."""
    _check_search(model, cap, _gaps_tried(model))
    low, high = 0, _widest_gap(model)
    while True:
        best = _search(lambda gap: with_gap(model, gap, cap), low, high)
        if best.regular_level - best.expedited_level < high:
            return best
        low, high = high, 2 * high


@lru_cache(maxsize=1024)
def with_standing_order(model: DualSourcing, order: int) -> Tuned:
    """The best tailored base-surge policy with this regular order. The lead time has no effect."""
    drift, cost, level = model.params.max_demand / 2 - order, math.inf, model.params.max_demand
    if drift > 0 and _keeps_up(model, order + model.max_expedited):
        gap = order + _excursion(model, drift) * (order > 0)
        cost, level = _at_best_level(model, _stationary(model, 1, gap, order, model.max_expedited))
    return Tuned(cost, level, math.inf, order)


def best_base_surge(model: DualSourcing) -> Tuned:
    largest = min((model.params.max_demand - 1) // 2, model.max_regular)
    return _search(lambda order: with_standing_order(model, order), 0, largest)


@lru_cache(maxsize=256)
def best_capped_dual_index(model: DualSourcing) -> Tuned:
    """A standing order is the limit of an ever wider gap, so it is a candidate too."""
    largest = min(model.params.max_demand, model.max_regular)
    try:
        _check_search(model, largest, _gaps_tried(model) * min(largest, 2 * _GRID))
    except TooLargeError:
        capped = _descend_from_the_mean(model, largest)
    else:
        capped = _search(lambda cap: best_dual_index(model, cap), 0, largest)
    return min(capped, best_base_surge(model))


def _descend_from_the_mean(model: DualSourcing, largest: int) -> Tuned:
    """Where there are too many to try: a cap and a gap that no neighboring pair improves on."""
    most = model.params.max_demand
    first, gaps = min(most // 2 + 1, largest), [_widest_gap(model) // 2]
    _check_search(model, first, _GRID)

    @cache
    def tuned(cap: int) -> Tuned:
        gaps.append(descend(lambda gap: with_gap(model, gap, cap).cost, gaps[-1], 0, math.inf))
        return with_gap(model, gaps[-1], cap)

    return tuned(descend(lambda cap: tuned(cap).cost, first, 0, largest))
