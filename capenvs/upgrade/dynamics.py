"""One decision of the upgrading models, as compiled kernels. Equation numbers are the paper's.

Throughout the family, `product` is the paper's i and `kind` is its j, a class of customers. Both
count from 0, the best first, and product i is the one that class i asks for.
"""

from typing import NamedTuple

import numpy as np

from capenvs.belief import set_belief
from capenvs.engine.compilation import kernel

SEASON, BUYING, PERIOD, TOTAL_DEMAND, LAST_PROFIT, STOCK = range(6)
REVENUE, USAGE, GOODWILL = range(3)


class Rules(NamedTuple):
    periods: int
    seasons: int
    replenish: bool
    steps: int
    discount: float
    limits: np.ndarray  # The capacities, or the highest order-up-to levels.
    sizes: np.ndarray  # The number of choices in each part of an action.
    revenues: np.ndarray
    goodwill_costs: np.ndarray
    usage_costs: np.ndarray
    capacity_costs: np.ndarray
    holding_costs: np.ndarray
    log_regimes: np.ndarray
    log_offsets: np.ndarray
    # For the centered reward only. `Margins` defines them.
    service_values: np.ndarray
    unit_costs: np.ndarray
    overage: np.ndarray
    stock_values: np.ndarray
    newsvendor_value: float
    # The places of the fields that move with the number of classes.
    backlog_at: int
    demand_at: int
    used_at: int
    belief_at: int
    # The places of the items that exist only with replenishment.
    purchase_at: int = -1
    clearing_at: int = -1
    holding_at: int = -1
    salvage_at: int = -1


@kernel
def start(rules: Rules, state: np.ndarray, chance: np.ndarray) -> None:
    state[SEASON] = 1
    if rules.replenish:
        _await_purchase(rules, state)
    else:
        stock = state[STOCK : STOCK + len(rules.limits)]
        for product in range(len(stock)):
            stock[product] = rules.limits[product]
        _begin_period(rules, state, chance)


@kernel
def step(
    rules: Rules, state: np.ndarray, action: np.ndarray, chance: np.ndarray, items: np.ndarray
) -> bool:
    weight = _discount_factor(rules, state)
    if state[BUYING]:
        _purchase(rules, state, action, items)
    else:
        _allocate(rules, state, action, items)
    season_over = state[PERIOD] == rules.periods
    done = season_over and state[SEASON] == rules.seasons
    if season_over and rules.replenish:
        _end_season(rules, state, items, done)
    else:
        _begin_period(rules, state, chance)
    state[LAST_PROFIT] = 0.0
    for item in range(len(items)):
        items[item] *= weight
        state[LAST_PROFIT] += items[item]
    return done


@kernel
def expect(
    rules: Rules, before: np.ndarray, action: np.ndarray, after: np.ndarray
) -> tuple[float, float]:
    """The expected profit, and the baseline that the centered reward subtracts from it.

    Demand arrives before the decision, so the expected profit is the realized one. What is left
    after the baseline is the action's advantage under a reference policy, which buys newsvendor
    levels and never upgrades. On average, the advantages sum to the gain over that policy.
    """
    stock = before[STOCK : STOCK + len(rules.limits)]
    used = after[_by_class(rules, rules.used_at)]
    gain = -rules.newsvendor_value if before[BUYING] else 0.0
    for kind in range(len(stock)):
        if before[BUYING]:
            level = action[kind]
            gain += _stock_value(rules, before, kind, level) - rules.overage[kind] * level
        else:
            gain += (
                _upgrades(rules, action, kind) * rules.service_values[int(before[PERIOD]) - 1, kind]
            )
            if used[kind]:
                gain -= used[kind] * rules.unit_costs[kind]
                gain -= _stock_value(rules, before, kind, stock[kind])
                gain += _stock_value(rules, before, kind, stock[kind] - used[kind])
    return after[LAST_PROFIT], after[LAST_PROFIT] - _discount_factor(rules, before) * gain


@kernel
def repair(rules: Rules, state: np.ndarray, action: np.ndarray) -> bool:
    """Cut the action to what is feasible. When stock is short, higher classes come first."""
    moved = False
    skipped = len(rules.limits) - len(action)
    for part in range(len(action)):
        least, most = _choices(rules, state, action, part + skipped)
        feasible = min(max(action[part], least), most)
        moved |= feasible != action[part]
        action[part] = feasible
    return moved


@kernel
def mask(rules: Rules, state: np.ndarray, allowed: np.ndarray) -> None:
    entry, skipped = 0, len(rules.limits) - len(rules.sizes)
    for part in range(len(rules.sizes)):
        # An empty action gives the range when no other class is upgraded.
        least, most = _choices(rules, state, state[:0], part + skipped)
        for choice in range(rules.sizes[part]):
            allowed[entry] = least <= choice <= most
            entry += 1


@kernel
def _choices(rules: Rules, state: np.ndarray, action: np.ndarray, kind: int) -> tuple[float, float]:
    """The feasible range of a class's part of the action, given the parts before it."""
    stock = state[STOCK : STOCK + len(rules.limits)]
    if state[BUYING]:
        return stock[kind], rules.limits[kind]
    spare = 0.0
    for higher in range(max(kind - rules.steps, 0), kind):
        spare = max(spare - _upgrades(rules, action, higher), 0.0) + stock[higher]
    return 0.0, min(spare, state[rules.backlog_at + kind])


@kernel
def _begin_period(rules: Rules, state: np.ndarray, chance: np.ndarray) -> None:
    """Demand arrives, unless the season is over, and each class is served from its own stock."""
    stock = state[STOCK : STOCK + len(rules.limits)]
    backlog = state[_by_class(rules, rules.backlog_at)]
    demand, period = state[_by_class(rules, rules.demand_at)], int(state[PERIOD])
    # For each season, `chance` holds its hidden regime and then its demand by period and class.
    first = (int(state[SEASON]) - 1) * (1 + rules.periods * len(stock)) + 1 + period * len(stock)
    for kind in range(len(stock)):
        demand[kind] = chance[first + kind] if period < rules.periods else 0.0
        sales = min(stock[kind], demand[kind])
        stock[kind] -= sales
        backlog[kind] += demand[kind] - sales
        state[TOTAL_DEMAND] += demand[kind]
    state[PERIOD] += 1
    _update_belief(rules, state, min(period + 1, rules.periods))


@kernel
def _allocate(rules: Rules, state: np.ndarray, action: np.ndarray, items: np.ndarray) -> None:
    """Carry out the upgrades and count the period's profit: equations 3 to 5."""
    stock = state[STOCK : STOCK + len(rules.limits)]
    backlog = state[_by_class(rules, rules.backlog_at)]
    demand = state[_by_class(rules, rules.demand_at)]
    used = state[_by_class(rules, rules.used_at)]
    for kind in range(len(stock)):
        own_sales = max(demand[kind] - backlog[kind], 0.0)
        upgrades = _upgrades(rules, action, kind)
        backlog[kind] -= upgrades
        items[REVENUE] += rules.revenues[kind] * (own_sales + upgrades)
        items[USAGE] -= rules.usage_costs[kind] * own_sales
        items[GOODWILL] -= rules.goodwill_costs[kind] * backlog[kind]
        used[kind] = 0.0
        for product in range(kind - 1, -1, -1):
            units = min(upgrades, stock[product])
            upgrades -= units
            stock[product] -= units
            used[product] += units
            items[USAGE] -= rules.usage_costs[product] * units


@kernel
def _purchase(rules: Rules, state: np.ndarray, levels: np.ndarray, items: np.ndarray) -> None:
    stock = state[STOCK : STOCK + len(rules.limits)]
    backlog = state[_by_class(rules, rules.backlog_at)]
    for kind in range(len(stock)):
        items[rules.purchase_at] -= rules.capacity_costs[kind] * (levels[kind] - stock[kind])
        items[rules.clearing_at] += _clearing_margin(rules, kind) * backlog[kind]
        stock[kind], backlog[kind] = levels[kind], 0.0
    state[BUYING] = 0


@kernel
def _end_season(rules: Rules, state: np.ndarray, items: np.ndarray, last: bool) -> None:
    """Leftovers pay for holding. After the last season, the rest of terminal value (10) is due."""
    stock = state[STOCK : STOCK + len(rules.limits)]
    backlog = state[_by_class(rules, rules.backlog_at)]
    for kind in range(len(stock)):
        items[rules.holding_at] -= rules.holding_costs[kind] * stock[kind]
        if last:
            items[rules.salvage_at] += rules.discount * rules.capacity_costs[kind] * stock[kind]
            items[rules.clearing_at] += (
                rules.discount * _clearing_margin(rules, kind) * backlog[kind]
            )
    state[SEASON] += 1
    _await_purchase(rules, state)


@kernel
def _await_purchase(rules: Rules, state: np.ndarray) -> None:
    state[BUYING], state[PERIOD], state[TOTAL_DEMAND] = 1, 0, 0
    demand = state[_by_class(rules, rules.demand_at)]
    for kind in range(len(demand)):
        demand[kind] = 0.0
    _update_belief(rules, state, 0)


@kernel
def _update_belief(rules: Rules, state: np.ndarray, seen: int) -> None:
    belief = state[rules.belief_at : rules.belief_at + len(rules.log_regimes)]
    set_belief(belief, rules.log_offsets[seen], rules.log_regimes, state[TOTAL_DEMAND])


@kernel
def _stock_value(rules: Rules, state: np.ndarray, kind: int, units: float) -> float:
    """What these units are expected to add by serving their own class alone, under the belief."""
    belief = state[rules.belief_at : rules.belief_at + len(rules.log_regimes)]
    seen, column = int(state[PERIOD]), min(int(units), rules.stock_values.shape[3] - 1)
    value = 0.0
    for regime in range(len(belief)):
        value += belief[regime] * rules.stock_values[seen, regime, kind, column]
    return value


@kernel
def _clearing_margin(rules: Rules, kind: int) -> float:
    """The profit from serving a waiting customer with a newly bought unit: α_jj - c_j."""
    alpha = rules.revenues[kind] + rules.goodwill_costs[kind] - rules.usage_costs[kind]
    return alpha - rules.capacity_costs[kind]


@kernel
def _discount_factor(rules: Rules, state: np.ndarray) -> float:
    return rules.discount ** (int(state[SEASON]) - 1)


@kernel
def _upgrades(rules: Rules, action: np.ndarray, kind: int) -> float:
    """The upgrades that an action gives to a class. Actions may leave out the first class."""
    part = kind + len(action) - len(rules.limits)
    return action[part] if part >= 0 else 0.0


@kernel
def _by_class(rules: Rules, place: int) -> slice:
    """The span of a field with an entry for each class. A kernel cannot return the view itself."""
    return slice(place, place + len(rules.limits))
