"""The two stages of flexible investment, as compiled kernels. Equation numbers are the paper's."""

import math
from typing import Any, NamedTuple

import numpy as np

from capenvs.belief import set_belief
from capenvs.engine.compilation import kernel

# Where each field begins in the state's row. The signals follow the belief, at `signals_at`.
STAGE, CAPACITIES, MARKETS, MEAN_SIGNAL, COVERAGE, BELIEF = 0, 1, 3, 5, 6, 9
# An episode's random draws: the hidden regime, both market sizes, then the signals.
REGIME, SIZE_1, SIZE_2, SIGNALS = range(4)
INVESTMENT, REVENUE_1, REVENUE_2 = range(3)
INVESTING, PRICING, OVER = 1, 2, 3
# Half the choke price is best with ample capacity (3.7), and scarcity only raises it.
LOWEST_SHARE = 0.5


class Rules(NamedTuple):
    signals: int
    signals_at: int
    action_low: float
    action_span: float
    slope_1: float
    slope_2: float
    flexible_cost: float
    dedicated_cost: float
    flexible_limit: float
    dedicated_limit: float
    total_market: float  # Zero for none.
    scales: np.ndarray  # The exponentials' means, by regime and product.
    belief_offsets: np.ndarray
    belief_slopes: np.ndarray
    decentralized_profits: np.ndarray  # By regime.


@kernel
def start(rules: Rules, state: np.ndarray, chance: np.ndarray) -> None:
    state[STAGE] = INVESTING
    for signal in range(rules.signals):
        state[rules.signals_at + signal] = chance[SIGNALS + signal]
        state[MEAN_SIGNAL] += chance[SIGNALS + signal] / rules.signals
    belief = state[BELIEF : BELIEF + len(rules.belief_slopes)]
    set_belief(belief, rules.belief_offsets, rules.belief_slopes, state[MEAN_SIGNAL])


@kernel
def step(
    rules: Rules, state: np.ndarray, action: np.ndarray, chance: np.ndarray, items: np.ndarray
) -> bool:
    if state[STAGE] == INVESTING:
        # 1. Buy capacity (P1), then see the markets.
        flexible = _fraction(rules, action[0]) * rules.flexible_limit
        dedicated = _fraction(rules, action[1]) * rules.dedicated_limit
        market_1, market_2 = chance[SIZE_1], chance[SIZE_2]
        items[INVESTMENT] -= _cost(rules, flexible, dedicated)
        state[CAPACITIES], state[CAPACITIES + 1] = flexible, dedicated
        state[MARKETS], state[MARKETS + 1] = market_1, market_2
        state[COVERAGE] = coverage(flexible, market_1)
        state[COVERAGE + 1] = coverage(dedicated, market_2)
        state[COVERAGE + 2] = coverage(flexible + dedicated, market_1 + market_2)
    else:
        # 2. Set prices, and sell (P2).
        items[REVENUE_1], items[REVENUE_2] = _revenues(rules, state, action)
    state[STAGE] += 1
    return state[STAGE] == OVER


@kernel
def expect(
    rules: Rules, before: np.ndarray, action: np.ndarray, after: np.ndarray
) -> tuple[float, float]:
    """The step's expected reward, and the amount that the centered reward subtracts from it.

    That amount is a control variate: the revenue if each product had to itself all the capacity
    that can make it. Stage 2 subtracts this revenue, and stage 1 adds its mean. Stage 1 also
    subtracts the profit of a decentralized firm that knows the regime.
    """
    flexible, dedicated = after[CAPACITIES], after[CAPACITIES + 1]
    if before[STAGE] == PRICING:
        revenue_1, revenue_2 = _revenues(rules, before, action)
        alone = _revenue_alone(before[MARKETS], flexible) / rules.slope_1
        alone += _revenue_alone(before[MARKETS + 1], flexible + dedicated) / rules.slope_2
        return revenue_1 + revenue_2, alone
    center = 0.0
    for regime in range(len(rules.scales)):
        alone = _mean_alone(rules, regime, flexible, flexible + dedicated)
        center += before[BELIEF + regime] * (rules.decentralized_profits[regime] - alone)
    return -_cost(rules, flexible, dedicated), center


def decentralized_profit(rules: Rules, regime: int, own_1: float, own_2: float) -> float:
    """The mean profit in one regime of two separate firms with these capacities."""
    return _mean_alone(rules, regime, own_1, own_2) - _cost(rules, own_1, own_2)


@kernel
def _sell(
    flexible: float,
    dedicated: float,
    price_1: float,
    price_2: float,
    demand_1: float,
    demand_2: float,
) -> tuple[float, float]:
    """Sales within the capacities (3.10 to 3.12). The dearer product is served first."""
    total = flexible + dedicated
    reserved = (price_2 > price_1) * min(demand_2, total)
    sales_1 = min(demand_1, flexible, total - reserved)
    return sales_1, min(demand_2, total - sales_1)


@kernel
def coverage(capacity: Any, market: Any) -> Any:
    """The share of a market that a capacity could serve. Takes numbers or arrays."""
    return capacity / np.maximum(np.maximum(market, capacity), 1e-300)


@kernel
def _fraction(rules: Rules, entry: float) -> float:
    """An action's entry as a share of its range."""
    return (entry - rules.action_low) / rules.action_span


@kernel
def _cost(rules: Rules, flexible: float, dedicated: float) -> float:
    return rules.flexible_cost * flexible + rules.dedicated_cost * dedicated


@kernel
def _revenues(rules: Rules, state: np.ndarray, action: np.ndarray) -> tuple[float, float]:
    flexible, dedicated = state[CAPACITIES], state[CAPACITIES + 1]
    market_1, market_2 = state[MARKETS], state[MARKETS + 1]
    share_1 = LOWEST_SHARE + (1 - LOWEST_SHARE) * _fraction(rules, action[0])
    share_2 = LOWEST_SHARE + (1 - LOWEST_SHARE) * _fraction(rules, action[1])
    price_1, price_2 = share_1 * market_1 / rules.slope_1, share_2 * market_2 / rules.slope_2
    demand_1, demand_2 = (1 - share_1) * market_1, (1 - share_2) * market_2
    sales_1, sales_2 = _sell(flexible, dedicated, price_1, price_2, demand_1, demand_2)
    return price_1 * sales_1, price_2 * sales_2


@kernel
def _revenue_alone(market: float, capacity: float) -> float:
    """Equation 3.7: the revenue of a product with a capacity to itself, times its slope."""
    sales = min(market / 2, capacity)
    return sales * (market - sales)


@kernel
def _mean_alone(rules: Rules, regime: int, capacity_1: float, capacity_2: float) -> float:
    """The mean revenue in one regime if each product had a capacity to itself."""
    scale_1, scale_2 = rules.scales[regime, 0], rules.scales[regime, 1]
    second = -(scale_2**2) * math.expm1(-2 * capacity_2 / scale_2)
    if rules.total_market:
        room = max(rules.total_market - 2 * capacity_1, 0.0)
        first = _half_square(rules.total_market, scale_2) - _half_square(room, scale_2)
    else:
        first = -(scale_1**2) * math.expm1(-2 * capacity_1 / scale_1)
    return first / (2 * rules.slope_1) + second / (2 * rules.slope_2)


@kernel
def _half_square(room: float, scale: float) -> float:
    """Half the mean square of `(room - ξ2)+`."""
    return room**2 / 2 - scale * room - scale**2 * math.expm1(-room / scale)
