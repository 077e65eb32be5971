"""Stage 1 with discrete actions: the mean revenue of the best grid prices, for each capacity.

Along a ray, prices and demands grow with the radius `t`, and the same product stays the dearer.
So one pair of prices earns `t * sum(gain * min(t, kink))` over four terms: `t` times a concave,
piecewise linear function. The best pair follows the upper envelope of these functions.
"""

import numpy as np

from capenvs.flex.model import FlexInvest
from capenvs.jit import compiled, kernel
from exact.flex.fan import Fan, fans
from exact.flex.pricing import grid_actions

_CLOSE = 1e-3  # Of the stakes: far more than a rough table is off by.


@kernel
def _set_terms(
    gains: np.ndarray,
    kinks: np.ndarray,
    prices: np.ndarray,
    demands: np.ndarray,
    flexible: float,
    total: float,
) -> None:
    """Every sale earns the lower price, and the dearer product's sales earn the difference too."""
    for pair in range(len(prices)):
        price_1, price_2 = prices[pair, 0], prices[pair, 1]
        demand_1, demand_2 = demands[pair, 0], demands[pair, 1]
        lower = min(price_1, price_2)
        sold_out = max(total / (demand_1 + demand_2), (total - flexible) / demand_2)
        gains[0, pair], kinks[0, pair] = (price_1 - lower) * demand_1, flexible / demand_1
        gains[1, pair], kinks[1, pair] = (price_2 - lower) * demand_2, total / demand_2
        gains[2, pair], kinks[2, pair] = lower * demand_1, min(flexible / demand_1, sold_out)
        gains[3, pair], kinks[3, pair] = lower * demand_2, sold_out


@compiled
def _integrate(
    fan: Fan, slopes: np.ndarray, shares: np.ndarray, capacities: np.ndarray
) -> np.ndarray:
    """One regime's mean revenue for each row of capacities."""
    directions, radii, sums = fan
    result = np.zeros(len(capacities))
    gains, kinks = np.empty((4, len(shares))), np.empty((4, len(shares)))
    heights, rises = np.empty(len(shares)), np.empty(len(shares))
    for ray in range(len(directions)):
        line, prices = radii[ray], shares * directions[ray] / slopes
        demands = np.maximum((1 - shares) * directions[ray], 1e-100)
        for row in range(len(capacities)):
            _set_terms(gains, kinks, prices, demands, capacities[row, 0], capacities[row].sum())
            start = 0
            while start < len(line):
                radius = line[start]
                for pair in range(len(shares)):
                    height = rise = 0.0
                    for term in range(4):
                        height += gains[term, pair] * min(radius, kinks[term, pair])
                        rise += gains[term, pair] * (radius < kinks[term, pair])
                    heights[pair], rises[pair] = height, rise
                best = heights.argmax()
                height, rise = heights[best], rises[best]

                # It stays best until it bends, or meets a tangent that bounds another pair.
                reach = line[-1] - radius
                for term in range(4):
                    if radius < kinks[term, best]:
                        reach = min(reach, kinks[term, best] - radius)
                for pair in range(len(shares)):
                    if (rises[pair] - rise) * reach > height - heights[pair]:
                        reach = (height - heights[pair]) / (rises[pair] - rise)
                stop = int(np.searchsorted(line, radius + reach, side="right"))
                result[row] += (height - rise * radius) * (sums[ray, stop, 1] - sums[ray, start, 1])
                result[row] += rise * (sums[ray, stop, 2] - sums[ray, start, 2])
                start = stop
    return result


class GridInvestor:
    """Profits and best capacities, for a row of beliefs each.

    `table` has a row for each regime and a column for each action. It starts as rough as the
    fineness given, and `refine` improves the columns that matter.
    """

    def __init__(self, model: FlexInvest, fineness: int) -> None:
        self.model = model
        self.options = model.capacities(grid_actions(model))
        self.table = self._profits(self.options, fineness)

    def refine(self, fineness: int, beliefs: np.ndarray) -> None:
        """Recompute the capacities that come close to the best at any of `beliefs`."""
        profits = beliefs @ self.table
        margin = _CLOSE * beliefs @ self.model.markets.stakes[:, None]
        close = (profits >= profits.max(axis=1, keepdims=True) - margin).any(axis=0)
        self.table[:, close] = self._profits(self.options[close], fineness)

    def _profits(self, capacities: np.ndarray, fineness: int) -> np.ndarray:
        model = self.model
        shares = model.price_shares(grid_actions(model))
        revenues = np.array(
            [
                _integrate(fan, model.markets.slopes, shares, capacities)
                for fan in fans(model.markets, fineness)
            ]
        )
        return revenues - capacities @ model.params.capacity_costs

    def profit(self, beliefs: np.ndarray, capacities: np.ndarray) -> np.ndarray:
        columns = self.model.buying(capacities).astype(int) @ (self.model.params.grid, 1)
        return (beliefs * self.table.T[columns]).sum(axis=1)

    def best(
        self, beliefs: np.ndarray, flexible: bool = True, dedicated: bool = True
    ) -> np.ndarray:
        """The best grid capacities, among the resources allowed."""
        allowed = ((self.options == 0) | (flexible, dedicated)).all(axis=1)
        return self.options[allowed][(beliefs @ self.table[:, allowed]).argmax(axis=1)]
