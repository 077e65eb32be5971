"""The exact average costs of the lost-sales heuristics, and their best parameters."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from baselines.inventory.search import descend
from capenvs.inventory.model import LostSales
from exact.inventory.lost_sales import order_limits
from exact.inventory.region import BEST, Region
from exact.solution import check_size

_TOLERANCE = 1e-8  # The relative error of a cost.


class Tuned(NamedTuple):
    """The policy that orders up to `level`, but at most `cap`, and its average cost."""

    cost: float
    level: int
    cap: int


def constant_order_cost(model: LostSales, order: int, ceiling: float = math.inf) -> float:
    """The cost of one order in every period, or some figure above `ceiling` if the cost is.

    The stock left over is a random walk that is reflected at 0. By Spitzer's identity its mean is
    the sum over n of `E max(n * order - demand of n periods, 0) / n`.
    """
    params = model.params
    if order >= params.mean:
        return math.inf
    cost, first = params.shortage_cost * (params.mean - order), 1
    while cost <= ceiling:
        check_size(first, memory=64.0 * first, operations=1e4 * first, reduce="the order")
        periods = np.arange(first, 2 * first + 64)
        added = float((model.demand.leftover(periods * order, periods) / periods).sum())
        cost, first = cost + params.holding_cost * added, int(periods[-1]) + 1
        if params.holding_cost * added <= 1e-12 * cost:
            break
    return cost


@lru_cache(maxsize=256)
def best_constant_order(model: LostSales) -> int:
    """The cost is convex in the order."""
    ceiling = constant_order_cost(model, 0)
    cost = cache(lambda order: constant_order_cost(model, order, ceiling))
    return descend(cost, int(0.8 * model.params.mean), 0, model.max_order)


def capped_cost(model: LostSales, level: int, cap: int, ceiling: float = math.inf) -> float:
    """The cost of ordering up to `level`, but at most `cap`. It is rough if above `ceiling`."""
    region = Region(model, [level] * (model.params.lead_time + 1), cap)
    orders = np.minimum(level - region.entries.sum(axis=1), cap)
    return region.average(orders, tolerance=_TOLERANCE, ceiling=ceiling)[0].cost


@lru_cache(maxsize=1024)
def best_level(model: LostSales, cap: int) -> Tuned:
    """With no cap the cost is convex in the level."""
    params, costs = model.params, dict[int, float]()

    def cost(level: int) -> float:
        if level not in costs:
            costs[level] = capped_cost(model, level, cap, min(costs.values(), default=math.inf))
        return costs[level]

    # A first guess: the newsvendor of a lead time and a period, whose leftovers are held that long.
    periods = params.lead_time + 1
    holding = periods * params.holding_cost
    guess = model.demand.quantile(holding / (holding + params.shortage_cost), periods)
    level = descend(cost, guess, 0, math.inf)
    return Tuned(cost(level), level, cap)


@lru_cache(maxsize=256)
def best_capped(model: LostSales, level: int | None = None) -> Tuned:
    """The best cap for a level, or the best pair."""

    @cache
    def tuned(cap: int) -> Tuned:
        if level is None:
            return best_level(model, cap)
        return Tuned(capped_cost(model, level, cap), level, cap)

    # Not from the mean: with dear shortages such a cap needs a huge level, which is slow to find.
    guess = round((model.params.mean + model.fractile(1)) / 2)
    return tuned(descend(lambda cap: tuned(cap).cost, guess, 1, model.max_order))


@lru_cache(maxsize=4)
def myopic_orders(model: LostSales) -> tuple[Region, np.ndarray]:
    """The orders that minimize the mean cost of the period in which they arrive.

    Like the optimal ones, they are 0 outside the region.
    """
    region = Region(model, order_limits(model), model.max_order)
    costs, orders = region.costs, np.zeros(region.count, dtype=np.int64)
    # Each pass looks one period further ahead. Only in the last does the order arrive in time.
    for _ in range(model.params.lead_time - 1):
        costs = region.least_next(costs, np.zeros_like(orders), orders)
    region.least_next(costs, np.full_like(orders, BEST), orders)
    return region, orders


def myopic_cost(model: LostSales) -> float:
    region, orders = myopic_orders(model)
    return region.average(orders, tolerance=_TOLERANCE)[0].cost
