"""Capacity adjustment by searching the whole tree of decisions and demands.

It shares nothing with the solver: no running sum, no grid of beliefs, no table, and each period's
profit is counted when it falls due. Continuous demand is observed in narrow cells.
"""

from functools import cache

import numpy as np
from scipy import integrate, stats

SMALL = {
    "periods": 4,
    "demand": "poisson",
    "means": (1, 2.5, 4),
    "prior": (0.3, 0.4, 0.3),
    "margin": 6,
    "outsourcing_cost": 5,
    "overhead_cost": 2,
    "expansion_cost": 0.6,
    "contraction_cost": 0.2,
    "initial_capacity": 2.5,
    "capacity_levels": (0, 1, 3, 5),
}


def distribution(params, means):
    b = params.dispersion
    if params.demand == "poisson":
        return stats.poisson(means)
    if params.demand == "gamma":
        return stats.gamma(means / b, scale=b)
    return stats.norm(means, np.sqrt(b * means))


def brute_force(env, cells=200, levels=None):
    model = env.unwrapped.model
    params = model.params
    seasons = params.seasonality or [1] * params.periods
    levels = params.capacity_levels if levels is None else levels
    up = params.lead_time
    down = up if params.contraction_lead_time is None else params.contraction_lead_time

    @cache
    def demand(season):
        return distribution(params, season * np.array(params.means))

    @cache
    def profit(season, capacity):
        """By type."""
        law = demand(season)
        if params.demand == "poisson":
            counts = np.arange(200)[:, None]
            short = (law.pmf(counts) * np.maximum(counts - capacity, 0)).sum(axis=0)
        else:
            short = integrate.fixed_quad(
                lambda root: 2 * root * law.sf(capacity + root[:, None] ** 2).T, 0, 10, n=200
            )[0]
        cost = params.margin if params.censored else params.outsourcing_cost
        return params.margin * law.mean() - cost * short - params.overhead_cost * capacity

    @cache
    def outcomes(season, limit):
        """The probability of each observation, by type. All demand from `limit` up is one."""
        law = demand(season)
        if params.demand == "poisson":
            edges = np.arange(law.isf(1e-9).max()) + 0.5
        else:
            edges = np.unique(law.ppf(stats.norm.cdf(np.linspace(-4.5, 4.5, cells // 3))[:, None]))
        if limit < np.inf:
            last = np.ceil(limit) - 0.5 if params.demand == "poisson" else limit
            edges = np.append(edges[edges < last], last)
        return np.diff(law.cdf(np.r_[-np.inf, edges, np.inf][:, None]), axis=0)

    def options(period, path, moves):
        """Each choice's cost, capacity in every period, and count of moves."""
        yield 0, path, moves
        installed = max(path[period - 1], 0) if period else params.initial_capacity
        for level in levels:
            change = round(level - path[-1], 9)
            lead = up if change > 0 else down
            if params.limit_contraction and -change > installed:
                continue
            if change == 0 or period + lead >= params.periods or (model.single and moves):
                continue
            if change > 0:
                cost = params.expansion_cost * change + params.expansion_fixed_cost
            else:
                cost = params.contraction_cost * -change + params.contraction_fixed_cost
            cost += getattr(params, "hurdle", 0) * moves * abs(change)
            later = [round(capacity + change, 9) for capacity in path[period + lead :]]
            yield cost, path[: period + lead] + later, moves + 1

    def value(period, weights, path, moves):
        """Each row of `weights` is the joint probability of one history and each type."""
        best = np.full(len(weights), -np.inf)
        for cost, after, count in options(period, path, moves):
            gains = [profit(seasons[t], max(after[t], 0)) for t in range(period, params.periods)]
            if period + 1 + min(up, down) >= params.periods or (model.single and count):
                total = weights @ (sum(gains) - cost)
            else:
                limit = max(after[period], 0) if params.censored else np.inf
                seen = weights[:, None] * outcomes(seasons[period], limit)
                later = value(period + 1, seen.reshape(-1, weights.shape[1]), after, count)
                total = weights @ (gains[0] - cost) + later.reshape(len(weights), -1).sum(axis=1)
            best = np.maximum(best, total)
        return best

    return value(0, np.array([params.prior]), [params.initial_capacity] * params.periods, 0)[0]
