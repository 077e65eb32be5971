"""Expected profit (2) and its derivatives, when both demands are normal or Student's t.

With `U = min((T1 - D1)⁺, (D2 - T2)⁺)` the demand that is substituted, the paper's `g - h` is

    (p1 - v1 + c1) min(D1, T1) + (p2 - v2 + c2) min(D2, T2) + (p2 - v1 + c2) U - c·D - G·T.

Only `U` needs an integral.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from capenvs.engine.compilation import kernel
from capenvs.two_resource.params import TwoResourceParams
from capenvs.two_resource.quadrature import SLIVER_NODES, rule_above, sliver_node, tabulate_rules
from capenvs.two_resource.student import look_up, tabulate


class Market(NamedTuple):
    """The costs, and the shape of each service's demand."""

    gains: tuple[float, float]  # p - v + c: what a unit gains by serving its own demand.
    substitution_gain: float  # p2 - v1 + c2
    shortage_costs: tuple[float, ...]
    capacity_costs: tuple[float, ...]
    tables: np.ndarray  # Each service's standardized distribution, for `look_up`.
    quadratures: np.ndarray  # The same, for `rule_above`.


class ExpectedProfit(NamedTuple):
    """The expected profit and substitution of two capacities, and the profit's derivatives."""

    profit: float
    substituted: float
    slopes: tuple[float, float]
    curvatures: tuple[float, float]
    cross_curvature: float


def market_of(params: TwoResourceParams, freedoms: Sequence[float]) -> Market:
    """The market in which demands are t with these degrees of freedom, or normal at infinity."""
    first, second = (p + c for p, c in zip(params.prices, params.shortage_costs, strict=True))
    flexible, dedicated = params.usage_costs
    return Market(
        gains=(max(first - flexible, 0.0), max(second - dedicated, 0.0)),
        substitution_gain=max(second - flexible, 0.0),
        shortage_costs=params.shortage_costs,
        capacity_costs=params.capacity_costs,
        tables=np.stack([tabulate(freedom) for freedom in freedoms]),
        quadratures=np.stack([tabulate_rules(freedom) for freedom in freedoms]),
    )


@kernel
def expected_profit(
    market: Market, belief: np.ndarray, capacity1: float, capacity2: float
) -> ExpectedProfit:
    """Equation 2 and its derivatives. `belief` holds two locations, then two scales."""
    mean1, mean2, scale1, scale2 = belief[0], belief[1], belief[2], belief[3]
    (gain1, gain2), gain12, shortage_costs, (cost1, cost2), tables, _ = market
    excess1, stockout1, density1 = look_up(tables[0], (capacity1 - mean1) / scale1)
    excess2, stockout2, density2 = look_up(tables[1], (capacity2 - mean2) / scale2)
    density1, density2 = density1 / scale1, density2 / scale2

    # U > 0 takes `both` spare room in resource 1 and an overflow of service 2. `room_limits` is
    # the probability of that with the room the smaller, and `tie` the density of their being equal.
    both = (1 - stockout1) * stockout2
    centers, scales = (capacity1 - mean1, mean2 - capacity2), (scale1, scale2)
    narrow = 0 if scale1 <= scale2 else 1
    substituted, narrow_limits, tie = _substitution(market, centers, scales, narrow)
    room_limits = narrow_limits if narrow == 0 else both - narrow_limits

    profit = (
        gain1 * (mean1 - scale1 * excess1)
        + gain2 * (mean2 - scale2 * excess2)
        + gain12 * substituted
        - (shortage_costs[0] * mean1 + shortage_costs[1] * mean2)
        - (cost1 * capacity1 + cost2 * capacity2)
    )
    # Equations 3 and 4 set these to zero.
    slopes = (
        gain1 * stockout1 + gain12 * room_limits - cost1,
        gain2 * stockout2 - gain12 * (both - room_limits) - cost2,
    )
    curvatures = (
        -(gain1 - gain12 * stockout2) * density1 - gain12 * tie,
        -(gain2 - gain12 * (1 - stockout1)) * density2 - gain12 * tie,
    )
    return ExpectedProfit(profit, substituted, slopes, curvatures, -gain12 * tie)


@kernel
def _substitution(
    market: Market, centers: tuple[float, float], scales: tuple[float, float], narrow: int
) -> tuple[float, float, float]:
    """`E[min(A⁺, B⁺)]`, `P(0 < A < B)` and the density of `0 < A = B`.

    A and B are the spare room `T1 - D1` and the overflow `D2 - T2`. A is the one with the smaller
    scale, whose index is `narrow`. Integrating over A keeps B's part smooth at any ratio of scales.
    """
    table_a, center_a, scale_a = market.tables[narrow], centers[narrow], scales[narrow]
    table_b, center_b, scale_b = market.tables[1 - narrow], centers[1 - narrow], scales[1 - narrow]
    offset, ratio = (center_a - center_b) / scale_b, scale_a / scale_b
    whole_excess = look_up(table_b, -center_b / scale_b)[0]
    sliver, rule = rule_above(market.quadratures[narrow], -center_a / scale_a)
    lesser = below = tie = 0.0
    for node in range(SLIVER_NODES + len(rule)):
        if node < SLIVER_NODES:
            z, weight = sliver_node(table_a, sliver, node)
        else:
            z, weight = rule[node - SLIVER_NODES, 0], rule[node - SLIVER_NODES, 1]
            if weight == 0:
                break
        excess, tail, density = look_up(table_b, offset + ratio * z)
        lesser += weight * (whole_excess - excess)
        below += weight * tail
        tie += weight * density
    return lesser * scale_b, below, tie / scale_b
