"""Clark and Scarf's decomposition: each echelon's level, and the cost of missing it.

The model's page states the recursion. Here each `G` and `B` is kept less its least value, so that
sums have no terms that cancel.
"""

import numpy as np

from capenvs.common import poisson
from capenvs.engine.compilation import compiled
from capenvs.serial.params import SerialParams
from exact.serial.curves import Curve, Demand
from exact.solution import check_size

_REDUCE = "mean, lead_times or the number of stages"


class Echelon:
    """A stage together with all below it.

    Attributes:
        shortage: The cost that this echelon's stock causes below it by falling short: `B_{j-1}`.
        holding_cost: What holding a unit here costs more than at the supplier: `h_j`.
        level: The best position, `S_j`.
        added_cost: `G_j(S_j)` less `G_{j-1}(S_{j-1})`.
        penalty: The cost that this echelon's supplier causes by falling short: `B_j`.
    """

    def __init__(self, shortage: Curve, holding_cost: float, lead_time: int, mean: float) -> None:
        self.shortage, self.holding_cost, self._mean = shortage, holding_cost, mean
        below = shortage.after(Demand.of(lead_time * mean))
        positions = np.arange(below.first, below.last + 1)
        costs = holding_cost * (positions - (lead_time + 1) * mean) + below.values
        best = int(costs.argmin())
        self.level, self.added_cost = below.first + best, float(costs[best])
        excess, slope = costs - costs[best], below.slope_below + holding_cost
        self._excess = Curve(below.first, excess, slope, holding_cost)
        self.penalty = Curve(below.first, excess[: best + 1], slope, 0.0)
        self._surplus_costs = np.zeros(1)

    def cost_of(self, positions: np.ndarray) -> np.ndarray:
        """`J_j`: all that a position costs more than the level, until demand has worn it down."""
        surplus = np.maximum(positions - self.level, 0)
        return self.penalty(positions) + self._reaching(int(surplus.max(initial=0)))[surplus]

    def _reaching(self, surplus: int) -> np.ndarray:
        """`J_j` from the level up. A poor policy's stock has no limit, so the list grows."""
        costs = self._surplus_costs
        if surplus >= len(costs):
            size, demand = 2 * surplus + 64, Demand.of(self._mean)
            work = size * len(demand.masses)
            check_size(size, memory=48 * size, operations=work, reduce="mean or periods")
            costs = self._excess(self.level + np.arange(size))
            leaves = float(poisson.above(0, self._mean)) if demand.least == 0 else 1.0
            _add_later_periods(costs, demand.least, demand.masses, leaves)
            self._surplus_costs = costs
        return costs


@compiled
def _add_later_periods(costs: np.ndarray, least: int, masses: np.ndarray, leaves: float) -> None:
    """Turn one period's cost of each surplus into its total. `leaves` is P(demand > 0)."""
    for surplus in range(1, len(costs)):
        total = costs[surplus]
        for demand in range(max(least, 1), min(least + len(masses), surplus)):
            total += masses[demand - least] * costs[surplus - demand]
        costs[surplus] = total / leaves


def echelons_of(params: SerialParams) -> list[Echelon]:
    """Each stage's echelon, from stage 1 up."""
    means = params.mean * np.array([1, *params.lead_times])
    spreads = poisson.upper_limit(means) - poisson.lower_limit(means) + 1
    widths = spreads.cumsum()
    check_size(widths.sum(), memory=32 * widths.sum(), operations=widths @ spreads, reduce=_REDUCE)
    backlog = Curve(0, np.zeros(1), -(params.backlog_cost + params.holding_costs[0]), 0.0)
    shortage, found = backlog.after(Demand.of(params.mean)), []
    holding_costs = -np.diff(params.holding_costs, append=0.0)
    for holding_cost, lead_time in zip(holding_costs.tolist(), params.lead_times, strict=True):
        found.append(Echelon(shortage, holding_cost, lead_time, params.mean))
        shortage = found[-1].penalty
    return found
