"""One period of capacity, production and pricing, as compiled kernels.

Equation numbers are the paper's. `t` is the period counted from 0; the state counts it from 1.
"""

import math
from typing import NamedTuple

import numpy as np

from capenvs.belief import set_belief
from capenvs.engine.compilation import kernel
from capenvs.engine.special import gammaincc

# The state's row. The belief has an entry for each regime.
PERIOD, INTERCEPT, CAPACITY, INVENTORY, PRICE = range(5)
RUNNING_SUM, LAST_DEMAND, LAST_NOISE, BELIEF = range(5, 9)
# The action's row: capacity and production in lattice steps, and the index of a price.
NEW_CAPACITY, QUANTITY, PRICE_INDEX = range(3)
# The chance's row: the hidden regime, then each period's noise.
HIDDEN_REGIME, NOISES = range(2)
REVENUE, PRODUCTION, STOCK, OVERHEAD, ADJUSTMENT, SETTLEMENT = range(6)


class Rules(NamedTuple):
    periods: int
    carries_stock: bool
    flexible: bool
    steps_per_unit: float
    holding_cost: float
    backlog_cost: float
    quadratic_cost: float
    capacity_price: float
    capacity_resale: float
    overhead_cost: float
    initial_capacity: float
    initial_inventory: float
    intercepts: np.ndarray
    slopes: np.ndarray
    unit_costs: np.ndarray
    prices: np.ndarray
    weights: np.ndarray  # discount ** t, for t from 0 to T.
    noise_means: np.ndarray
    log_means: np.ndarray
    belief_offsets: np.ndarray  # By the number of periods seen, and regime.
    # P(noise > n) and P(noise = n), by regime and n. Higher n are worked out when needed.
    noise_tails: np.ndarray
    noise_masses: np.ndarray
    # For the centered reward: see `shaping.py`.
    capacity_book_values: np.ndarray
    stock_book_values: np.ndarray
    reward_baselines: np.ndarray


@kernel
def start(rules: Rules, state: np.ndarray, chance: np.ndarray) -> None:
    state[PERIOD] = 1
    state[INTERCEPT] = rules.intercepts[0]
    state[CAPACITY] = rules.initial_capacity
    state[INVENTORY] = rules.initial_inventory
    state[PRICE] = rules.prices[-1]
    _update_belief(rules, state, 0)


@kernel
def step(
    rules: Rules, state: np.ndarray, action: np.ndarray, chance: np.ndarray, items: np.ndarray
) -> bool:
    t = int(state[PERIOD]) - 1
    weight, done = rules.weights[t], t + 1 == rules.periods
    capacity, production, price = _decision(rules, action)

    # 1. Set capacity and produce.
    items[ADJUSTMENT] -= weight * _adjustment_cost(rules, capacity - state[CAPACITY])
    items[OVERHEAD] -= weight * rules.overhead_cost * capacity
    items[PRODUCTION] -= weight * rules.unit_costs[t] * production

    # 2. Sell to all demand (equation 1).
    noise = chance[NOISES + t]
    demand = _base_demand(rules, t, price) + noise
    items[REVENUE] += weight * price * demand

    # 3. Pay for the closing stock, and settle after the last period.
    closing = _on_lattice(rules, state[INVENTORY] + production - demand)
    cost = _stock_cost(rules, max(closing, 0.0), max(-closing, 0.0), closing * closing)
    items[STOCK] -= weight * cost
    if done:
        items[SETTLEMENT] += _settlement(rules, capacity, cost)

    # 4. Learn from the noise.
    state[PERIOD] += 1
    state[INTERCEPT] = rules.intercepts[t if done else t + 1]
    state[CAPACITY], state[PRICE] = capacity, price
    state[INVENTORY] = closing if rules.carries_stock else 0.0
    state[LAST_DEMAND], state[LAST_NOISE] = demand, noise
    state[RUNNING_SUM] += noise
    _update_belief(rules, state, t + 1)
    return done


@kernel
def expect(
    rules: Rules, before: np.ndarray, action: np.ndarray, after: np.ndarray
) -> tuple[float, float]:
    """The expected reward, and its center: a baseline less the expected rise in book value."""
    t = int(before[PERIOD]) - 1
    capacity, production, price = _decision(rules, action)
    base_demand = _base_demand(rules, t, price)
    spare = _on_lattice(rules, before[INVENTORY] + production - base_demand)
    mean_noise = cost = baseline = 0.0
    for regime in range(len(rules.noise_means)):
        share = before[BELIEF + regime]
        mean_noise += share * rules.noise_means[regime]
        cost += share * _mean_stock_cost(rules, regime, spare)
        baseline += share * rules.reward_baselines[t, regime]
    mean = rules.weights[t] * (
        price * (base_demand + mean_noise)
        - rules.unit_costs[t] * production
        - cost
        - rules.overhead_cost * capacity
        - _adjustment_cost(rules, capacity - before[CAPACITY])
    )
    if t + 1 == rules.periods:
        mean += _settlement(rules, capacity, cost)
    opening = _book_value(rules, t, before[CAPACITY], before[INVENTORY])
    closing = _book_value(rules, t + 1, capacity, spare - mean_noise)
    return mean, baseline + opening - closing


@kernel
def repair(rules: Rules, state: np.ndarray, action: np.ndarray) -> bool:
    capacity, production, price_index = action[NEW_CAPACITY], action[QUANTITY], action[PRICE_INDEX]
    if _capacity_is_fixed(rules, state):
        action[NEW_CAPACITY] = np.rint(state[CAPACITY] * rules.steps_per_unit)
    action[QUANTITY] = min(production, action[NEW_CAPACITY])
    if not rules.carries_stock:
        action[PRICE_INDEX] = min(price_index, _price_ceiling(rules, state))
    return (
        action[NEW_CAPACITY] != capacity
        or action[QUANTITY] != production
        or action[PRICE_INDEX] != price_index
    )


@kernel
def mask_markdown(rules: Rules, state: np.ndarray, allowed: np.ndarray) -> None:
    """`allowed` lists the capacities, then the amounts to produce, then the prices."""
    levels = (len(allowed) - len(rules.prices)) // 2
    if _capacity_is_fixed(rules, state):
        held = np.rint(state[CAPACITY] * rules.steps_per_unit)
        for level in range(levels):
            allowed[level], allowed[levels + level] = level == held, level <= held
    for price_index in range(_price_ceiling(rules, state) + 1, len(rules.prices)):
        allowed[2 * levels + price_index] = False


@kernel
def _capacity_is_fixed(rules: Rules, state: np.ndarray) -> bool:
    return not rules.flexible and state[PERIOD] > 1


@kernel
def _price_ceiling(rules: Rules, state: np.ndarray) -> int:
    """The index of the previous price: the nearest one, as an observation rounds it to float32."""
    price_index = len(rules.prices) - 1
    while (
        price_index > 0
        and 2 * state[PRICE] <= rules.prices[price_index - 1] + rules.prices[price_index]
    ):
        price_index -= 1
    return price_index


@kernel
def _decision(rules: Rules, action: np.ndarray) -> tuple[float, float, float]:
    """Capacity, production and price, in natural units."""
    steps = rules.steps_per_unit
    return (
        action[NEW_CAPACITY] / steps,
        action[QUANTITY] / steps,
        rules.prices[int(action[PRICE_INDEX])],
    )


@kernel
def _on_lattice(rules: Rules, quantity: float) -> float:
    return np.rint(quantity * rules.steps_per_unit) / rules.steps_per_unit


@kernel
def _base_demand(rules: Rules, t: int, price: float) -> float:
    return _on_lattice(rules, rules.intercepts[t] - rules.slopes[t] * price)


@kernel
def _adjustment_cost(rules: Rules, change: float) -> float:
    """The cost of changing capacity (equation 5)."""
    return (rules.capacity_price if change > 0 else rules.capacity_resale) * change


@kernel
def _stock_cost(rules: Rules, left: float, short: float, square: float) -> float:
    return rules.holding_cost * left + rules.backlog_cost * short + rules.quadratic_cost * square


@kernel
def _mean_stock_cost(rules: Rules, regime: int, spare: float) -> float:
    """The expected stock cost in one regime (equation 2), with `spare` units to meet the noise."""
    mean = rules.noise_means[regime]
    short = mean - spare
    if spare > 0:
        whole = np.floor(spare)
        if whole < rules.noise_tails.shape[1]:
            tail = rules.noise_tails[regime, int(whole)]
            mass = rules.noise_masses[regime, int(whole)]
        else:
            tail = 1 - gammaincc(whole + 1, mean)
            mass = math.exp(whole * rules.log_means[regime] - mean - math.lgamma(whole + 1))
        short = short * tail + mean * mass
    return _stock_cost(rules, spare - mean + short, short, (spare - mean) ** 2 + mean)


@kernel
def _settlement(rules: Rules, capacity: float, stock_cost: float) -> float:
    """The sale of capacity after the last period, less a second charge on stock that carries."""
    charge = stock_cost if rules.carries_stock else 0.0
    return rules.weights[rules.periods] * (rules.capacity_resale * capacity - charge)


@kernel
def _book_value(rules: Rules, t: int, capacity: float, inventory: float) -> float:
    return rules.capacity_book_values[t] * capacity + rules.stock_book_values[t] * inventory


@kernel
def _update_belief(rules: Rules, state: np.ndarray, seen: int) -> None:
    belief = state[BELIEF : BELIEF + len(rules.log_means)]
    set_belief(belief, rules.belief_offsets[seen], rules.log_means, state[RUNNING_SUM])
