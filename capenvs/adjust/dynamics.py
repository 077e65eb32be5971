"""One period of capacity adjustment, as compiled kernels. Equation numbers are the paper's."""

import math
from typing import NamedTuple

import numpy as np

from capenvs.belief import normalize
from capenvs.jit import kernel
from capenvs.special import gammaincc, ndtr

DEMAND_KINDS = ("gamma", "poisson", "normal")
GAMMA, POISSON, NORMAL = range(3)
# The state's row. The belief has an entry for each type, and the pipeline follows it.
PERIOD, POSITION, ADJUSTMENTS, RUNNING_SUM, MEAN_DEMAND, LAST_DEMAND, BELIEF = range(7)
# The chance's row: the hidden type, then each period's demand.
HIDDEN_TYPE, DEMANDS = range(2)
MARGIN, OUTSOURCING, OVERHEAD, ADJUSTMENT = range(4)


class Rules(NamedTuple):
    periods: int
    lead_time: int
    single: bool
    continuous: bool
    demand_kind: int
    dispersion: float
    margin: float
    outsourcing_cost: float
    overhead_cost: float
    expansion_cost: float
    contraction_cost: float
    expansion_fixed_cost: float
    contraction_fixed_cost: float
    hurdle: float
    initial_capacity: float
    resolution: float  # A smaller move is staying put.
    levels: np.ndarray
    means: np.ndarray
    seasons: np.ndarray
    seasons_so_far: np.ndarray
    slopes: np.ndarray
    offsets: np.ndarray


@kernel
def start(rules: Rules, state: np.ndarray, chance: np.ndarray) -> None:
    state[PERIOD] = 1
    state[POSITION] = rules.initial_capacity
    _update_belief(rules, state, 0)
    for entry in range(BELIEF + len(rules.means), len(state)):
        state[entry] = rules.initial_capacity


@kernel
def step(
    rules: Rules, state: np.ndarray, action: np.ndarray, chance: np.ndarray, items: np.ndarray
) -> bool:
    now, position = int(state[PERIOD]) - 1, state[POSITION]

    # 1. Stay put or move the capacity position.
    target = _target(rules, position, action)
    moved = target != position
    items[ADJUSTMENT] -= _adjustment_cost(rules, position, target, state[ADJUSTMENTS])
    state[POSITION] = target
    state[ADJUSTMENTS] += moved
    done = (moved and rules.single) or now + 1 == rules.periods - rules.lead_time

    # 2. Meet demand (3). With no decision left, settle all the periods to come.
    for period in range(now, rules.periods if done else now + 1):
        demand = _demand(rules, chance[DEMANDS + period])
        capacity = _capacity(rules, state, period - now, target)
        items[MARGIN] += rules.margin * demand
        items[OUTSOURCING] -= rules.outsourcing_cost * max(demand - capacity, 0.0)
        items[OVERHEAD] -= rules.overhead_cost * capacity
    pipeline = BELIEF + len(rules.means)
    for ahead in range(rules.lead_time):
        state[pipeline + ahead] = _capacity(rules, state, ahead + 1, target)

    # 3. Learn from this period's demand (1).
    draw, season = chance[DEMANDS + now], rules.seasons[now]
    demand = _demand(rules, draw)
    state[PERIOD] += 1
    state[LAST_DEMAND] = demand
    state[MEAN_DEMAND] += (demand - season * state[MEAN_DEMAND]) / rules.seasons_so_far[now]
    state[RUNNING_SUM] += _evidence(rules, draw, season)
    _update_belief(rules, state, now + 1)
    return done


@kernel
def expect(
    rules: Rules, before: np.ndarray, action: np.ndarray, after: np.ndarray
) -> tuple[float, float]:
    """The center is the profit of a firm that knows its type and holds that mean as capacity."""
    now, target = int(before[PERIOD]) - 1, after[POSITION]
    done = (rules.single and target != before[POSITION]) or (
        now + 1 == rules.periods - rules.lead_time
    )
    mean = -_adjustment_cost(rules, before[POSITION], target, before[ADJUSTMENTS])
    center = profit = yardstick = 0.0
    last_season = last_capacity = -1.0
    for period in range(now, rules.periods if done else now + 1):
        season, capacity = rules.seasons[period], _capacity(rules, before, period - now, target)
        if season != last_season or capacity != last_capacity:
            last_season, last_capacity = season, capacity
            profit = yardstick = 0.0
            for kind in range(len(rules.means)):
                share, level = before[BELIEF + kind], rules.means[kind]
                move = _adjustment_cost(rules, rules.initial_capacity, level, 0.0)
                profit += share * _mean_profit(rules, season * level, capacity)
                yardstick += share * _mean_profit(rules, season * level, level)
                yardstick -= share * move / rules.periods
        mean += profit
        center += yardstick
    return mean, center


@kernel
def _target(rules: Rules, position: float, action: np.ndarray) -> float:
    if rules.continuous:
        gate, share = action[0], (action[1] + 1) / 2
        level = rules.levels[0] + share * (rules.levels[-1] - rules.levels[0])
        return level if gate > 0 and abs(level - position) > rules.resolution else position
    return rules.levels[int(action[0]) - 1] if action[0] > 0 else position


@kernel
def _adjustment_cost(rules: Rules, position: float, target: float, adjustments: float) -> float:
    """Equations 4 and EC.44."""
    hurdle = rules.hurdle * adjustments
    up, down = max(target - position, 0.0), max(position - target, 0.0)
    return (
        (rules.expansion_cost + hurdle) * up
        + (rules.contraction_cost + hurdle) * down
        + rules.expansion_fixed_cost * (up > 0)
        + rules.contraction_fixed_cost * (down > 0)
    )


@kernel
def _capacity(rules: Rules, state: np.ndarray, ahead: int, target: float) -> float:
    """The capacity in place `ahead` periods from now, if the position stays at `target`."""
    return state[BELIEF + len(rules.means) + ahead] if ahead < rules.lead_time else target


@kernel
def _demand(rules: Rules, draw: float) -> float:
    """A negative gamma draw is the logarithm of a demand too small for a float."""
    return 0.0 if draw < 0 and rules.demand_kind == GAMMA else draw


@kernel
def _evidence(rules: Rules, draw: float, season: float) -> float:
    if rules.demand_kind == GAMMA:
        return season * (math.log(draw) if draw > 0 else draw)
    return draw if rules.demand_kind == POISSON else draw * draw / season


@kernel
def _update_belief(rules: Rules, state: np.ndarray, seen: int) -> None:
    belief = state[BELIEF : BELIEF + len(rules.means)]
    for kind in range(len(belief)):
        belief[kind] = rules.offsets[seen, kind] + rules.slopes[kind] * state[RUNNING_SUM]
    normalize(belief)


@kernel
def _mean_profit(rules: Rules, mean: float, capacity: float) -> float:
    """One type's term of equation 3."""
    if rules.demand_kind == GAMMA:
        shape, point = mean / rules.dispersion, capacity / rules.dispersion
        excess = mean * gammaincc(shape + 1, point) - capacity * gammaincc(shape, point)
    elif rules.demand_kind == POISSON:
        whole = np.floor(capacity)
        at_least = 1 - gammaincc(whole, mean) if whole > 0 else 1.0
        excess = mean * at_least - capacity * (1 - gammaincc(whole + 1, mean))
    else:
        spread = math.sqrt(rules.dispersion * mean)
        z = (capacity - mean) / spread
        excess = spread * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))
    return rules.margin * mean - rules.outsourcing_cost * excess - rules.overhead_cost * capacity
