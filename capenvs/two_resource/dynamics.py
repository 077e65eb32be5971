"""The one decision of the two-resource model, as compiled kernels."""

import math
from typing import NamedTuple

import numpy as np

from capenvs.engine.compilation import kernel
from capenvs.two_resource.prior import Prior, forecast
from capenvs.two_resource.profit import Market, expected_profit

# Where each field begins in the state's row.
DECIDED, BELIEF, SAMPLE_MEAN, SAMPLE_STD, PAST_DEMANDS = 0, 1, 5, 7, 9
LOCATIONS, SCALES, BELIEF_WIDTH = 0, 2, 4  # Within the belief. Each is a pair, by service.
# An episode's random draws: pairs of true means, true standard deviations and demands, then the
# sample of each service.
TRUE_MEANS, TRUE_STDS, DEMANDS, SAMPLES = 0, 2, 4, 6
SALES, SUBSTITUTION, SHORTAGE, CAPACITY = range(4)


class Rules(NamedTuple):
    prices: tuple[float, ...]
    usage_costs: tuple[float, ...]
    market: Market
    priors: tuple[Prior, Prior]
    newsvendor_safety_factors: tuple[float, float]
    lowest: np.ndarray
    highest: np.ndarray
    first_action: float  # The action that buys the lowest capacity.
    last_action: float


@kernel
def start(rules: Rules, state: np.ndarray, chance: np.ndarray) -> None:
    belief = state[BELIEF : BELIEF + BELIEF_WIDTH]
    for service in range(2):
        prior = rules.priors[service]
        # Welford's running mean and sum of squared deviations.
        mean, squares = prior.mean, 0.0
        for seen in range(prior.samples):
            entry = service * prior.samples + seen
            state[PAST_DEMANDS + entry] = demand = chance[SAMPLES + entry]
            surprise = demand - mean
            mean += surprise / (seen + 1)
            squares += surprise**2 * seen / (seen + 1)
        std = math.sqrt(squares / max(prior.samples - 1, 1))
        state[SAMPLE_MEAN + service], state[SAMPLE_STD + service] = mean, std
        belief[LOCATIONS + service], belief[SCALES + service] = forecast(prior, mean, std)


@kernel
def step(
    rules: Rules, state: np.ndarray, action: np.ndarray, chance: np.ndarray, items: np.ndarray
) -> bool:
    """Buy both capacities and serve one demand of each service: `g - h` of equation 1."""
    (price1, price2), (usage1, usage2) = rules.prices, rules.usage_costs
    shortage1, shortage2 = rules.market.shortage_costs
    cost1, cost2 = rules.market.capacity_costs
    capacity1, capacity2 = _capacity(rules, action, 0), _capacity(rules, action, 1)
    demand1, demand2 = chance[DEMANDS], chance[DEMANDS + 1]

    served1, served2 = min(demand1, capacity1), min(demand2, capacity2)
    substituted = min(demand2 - served2, capacity1 - served1)
    items[SALES] += (price1 - usage1) * served1 + (price2 - usage2) * served2
    items[SUBSTITUTION] += (price2 - usage1) * substituted
    items[SHORTAGE] -= shortage1 * (demand1 - served1)
    items[SHORTAGE] -= shortage2 * (demand2 - served2 - substituted)
    items[CAPACITY] -= cost1 * capacity1 + cost2 * capacity2
    state[DECIDED] = 1
    return True


@kernel
def expect(
    rules: Rules, before: np.ndarray, action: np.ndarray, after: np.ndarray
) -> tuple[float, float]:
    """The expected profit, and that of two newsvendors, which the centered reward subtracts."""
    belief = before[BELIEF : BELIEF + BELIEF_WIDTH]
    bought = expected_profit(
        rules.market, belief, _capacity(rules, action, 0), _capacity(rules, action, 1)
    )
    newsvendor = expected_profit(
        rules.market, belief, _newsvendor(rules, belief, 0), _newsvendor(rules, belief, 1)
    )
    return bought.profit, newsvendor.profit


@kernel
def _capacity(rules: Rules, action: np.ndarray, resource: int) -> float:
    share = (action[resource] - rules.first_action) / (rules.last_action - rules.first_action)
    return rules.lowest[resource] + share * (rules.highest[resource] - rules.lowest[resource])


@kernel
def _newsvendor(rules: Rules, belief: np.ndarray, resource: int) -> float:
    safety_factor = rules.newsvendor_safety_factors[resource]
    return max(belief[LOCATIONS + resource] + safety_factor * belief[SCALES + resource], 0.0)
