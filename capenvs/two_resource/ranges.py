"""The capacities on offer: closed-form limits on the optimum, over all but the rarest samples.

Write `S` for the chance that a service's demand exceeds its capacity, `a` for the gains and `s`
for the gain of substitution. At an optimum, equations 3 and 4 imply

    S1 ≤ G1/a1,   S2 ≥ G2/a2,   S2 (a2 - s + s S1) ≤ G2 - G1 + a1 S1,
    G1 ≤ a1 S1 + s P(D1 + D2 > T1 + T2).

A safety factor is the number of scales by which a capacity exceeds its forecast's location.
"""

import math

import numpy as np

from capenvs.two_resource.prior import Prior
from capenvs.two_resource.profit import Market
from capenvs.two_resource.student import upper_quantile

_RARE = 1e-6


def newsvendor_safety_factors(market: Market, priors: tuple[Prior, Prior]) -> tuple[float, float]:
    """The optimal safety factors if there were no substitution."""
    first, second = map(_safety_factor, priors, market.capacity_costs, market.gains)
    return first, second


def least_safety_factors(market: Market, priors: tuple[Prior, Prior]) -> tuple[float, float]:
    """Lower limits on the optimal safety factors: minus infinity if a resource may not pay."""
    (gain1, gain2), gain12, _, (cost1, cost2), *_ = market
    if cost1 >= gain1:
        return -math.inf, -math.inf
    # The limit on S2 is monotone in S1, so its extreme is at one end.
    second = min(
        _safety_factor(
            priors[1], cost2 - cost1 + gain1 * stockout, gain2 - gain12 + gain12 * stockout
        )
        for stockout in (0.0, cost1 / gain1)
    )
    return _safety_factor(priors[0], cost1, gain1), second


def capacity_range(market: Market, priors: tuple[Prior, Prior]) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest capacity of each resource."""
    least, (first, second) = least_safety_factors(market, priors), priors
    low1 = _rare_value(-1, (first, 1, least[0])) if math.isfinite(least[0]) else 0.0
    low2 = _rare_value(-1, (second, 1, least[1])) if low1 > 0 and math.isfinite(least[1]) else 0.0

    gains = market.gains[0] + 2 * market.substitution_gain
    own, other = (
        max(_safety_factor(prior, market.capacity_costs[0], gains), 0) for prior in priors
    )
    # Resource 1 covers what resource 2 leaves of service 2, which may be all of it.
    left = (second, 0, max(other - least[1], 0)) if math.isfinite(least[1]) else (second, 1, other)
    high1 = _rare_value(1, (first, 1, own), left)
    high2 = _rare_value(1, (second, 1, max(newsvendor_safety_factors(market, priors)[1], 0)))
    return np.maximum([low1, low2], 0.0), np.array([high1, high2])


def _safety_factor(prior: Prior, cost: float, gain: float) -> float:
    """The standardized capacity that demand exceeds with the chance `cost / gain`."""
    if cost <= 0:
        return math.inf
    return float(upper_quantile(prior.freedom, cost / gain)) if cost < gain else -math.inf


def _rare_value(side: int, *terms: tuple[Prior, int, float]) -> float:
    """A value of `Σ count * location + safety_factor * scale` that few samples go beyond.

    Each term is a service's `(prior, count, safety_factor)`. `side` is 1 for high and -1 for low.
    """
    typical, swings = 0.0, [terms[0][0].typical_scale]
    for prior, count, safety_factor in terms:
        scale = prior.scale_exceeded(_RARE) if side * safety_factor > 0 else prior.least_scale
        typical += count * prior.mean + safety_factor * prior.typical_scale
        swings += [
            count * prior.location_rise(_RARE),
            safety_factor * (scale - prior.typical_scale),
        ]
    return typical + side * math.hypot(*swings)
