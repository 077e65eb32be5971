"""Two of our models for QuantEcon's `DiscreteDP`, in its sparse state-action form.

It gets every fair advantage: reachable states only, the running sum in place of the belief, and a
program for each period, so that no sweep visits another period's states.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse
from scipy.stats import poisson

# (period, states) -> rewards by state and action, the next states if demand is 0, and P(demand).
Period = Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def _induct(period: Period, periods: int, start: int, stride: int) -> float:
    """States are integer codes, and each unit of demand adds `stride` to the next one."""
    states = [np.array([start])]
    for now in range(periods - 1):
        _, bases, chances = period(now, states[-1])
        states.append(np.unique(np.unique(bases)[:, None] + stride * np.arange(chances.shape[1])))
    values = np.zeros(1)
    for now in reversed(range(periods)):
        rewards, bases, chances = period(now, states[now])
        (count, actions), later = rewards.shape, len(values)
        if now == periods - 1:
            columns, chances = np.zeros((rewards.size, 1), np.int32), np.ones((count, 1))
        else:
            distinct, which = np.unique(bases, return_inverse=True)
            codes = distinct[:, None] + stride * np.arange(chances.shape[1])
            columns = np.searchsorted(states[now + 1], codes).astype(np.int32)[which.ravel()]
        rows = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        entries = chances.repeat(actions, axis=0).ravel(), columns.ravel() + count, rows
        moves = sparse.csr_matrix(entries, shape=(rewards.size, count + later))
        # The next period's states follow this one's, and absorb.
        moves = sparse.vstack([moves, sparse.eye(later, count + later, count, format="csr")])
        program = DiscreteDP(
            np.append(rewards, np.zeros(later)),
            moves,
            1 - 1e-15,  # At exactly 1 it warns that infinite horizons are unavailable.
            np.append(np.arange(count).repeat(actions), count + np.arange(later)),
            np.append(np.tile(np.arange(actions), count), np.zeros(later, int)),
        )
        values = backward_induction(program, 1, np.append(np.zeros(count), values))[0][0, :count]
    return float(values[0])


def _predictive(means: Any, prior: Any, seen: int, sums: np.ndarray) -> np.ndarray:
    column = np.array(means)[:, None]
    weights = np.array(prior)[:, None] * poisson.pmf(sums, seen * column)
    demands = np.arange(poisson.isf(1e-10, column.max()) + 1)
    return (weights / weights.sum(axis=0)).T @ poisson.pmf(demands, column)


def adjust(p: Any) -> float:
    """Poisson `MultiAdjust-v0` from a level, with no lead time. A code is (sum, level)."""
    levels = np.array(p.capacity_levels)
    change = levels - levels[:, None]
    moving = np.where(change > 0, p.expansion_cost, -p.contraction_cost) * change

    def period(now: int, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sums, position = np.divmod(states, len(levels))
        chances = _predictive(p.means, p.prior, now, sums)
        demand = np.arange(chances.shape[1])[:, None]
        profit = p.margin * demand - p.outsourcing_cost * np.maximum(demand - levels, 0)
        rewards = chances @ profit - p.overhead_cost * levels - moving[position]
        return rewards, sums[:, None] * len(levels) + np.arange(len(levels)), chances

    return _induct(period, p.periods, p.capacity_levels.index(p.initial_capacity), len(levels))


def pricing(p: Any) -> float:
    """`PriceInventory-v0` on whole numbers, from nothing. A code is (sum, capacity, stock)."""
    size, zero, periods = 1024, 512, len(p.intercepts)
    units = range(int(p.max_capacity) + 1)
    feasible = [action for action in product(units, units, p.prices) if action[1] <= action[0]]
    target, made, price = np.array(feasible, dtype=int).T

    def period(now: int, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sums, capacity, stock = (x[:, None] for x in np.unravel_index(states, (size,) * 3))
        chances = _predictive(p.noise_means, p.prior, now, sums[:, 0])
        noise = np.arange(chances.shape[1])
        sold = (p.intercepts[now] - p.slopes[now] * price).astype(int)
        spare = stock + made - sold
        closing = np.arange(spare.min(), spare.max() + 1) - zero - noise[:, None]
        costs = chances @ (np.where(closing > 0, p.holding_cost, -p.backlog_cost) * closing)
        cost = np.take_along_axis(costs, spare - spare.min(), axis=1)
        moving = np.where(target > capacity, p.capacity_price, p.capacity_resale) * (
            target - capacity
        )
        rewards = price * (sold + (chances @ noise)[:, None]) - cost - moving
        rewards -= p.unit_costs[now] * made + p.overhead_cost * target
        if now == periods - 1:
            rewards += p.discount * (p.capacity_resale * target - cost)
        return p.discount**now * rewards, (sums * size + target) * size + spare, chances

    return _induct(period, periods, zero, size * size - 1)
