"""The step of the induction where stock carries over: the paper's equation 7.

x is the opening stock, y the stock after production and u = y - d what is left to meet the noise ε.
R is the expected revenue, d the demand before noise and h the cost of the closing stock.

W_t(s, z, u) = E[α·f_{t+1}(s + ε, z, u - ε) - h(u - ε)]
A_t(s, z, y) = max over p of R_t(s, p) + W_t(s, z, y - d_t(p))
Γ_t(s, z, x) = max over x ≤ y ≤ x + z of A_t(s, z, y) - c_t·(y - x) - h_c·z
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from capenvs.common.poisson import upper_limit
from capenvs.fields import State
from capenvs.pricing.model import Pricing
from exact.common.threads import by_rows
from exact.pricing.costs import stock_cost
from exact.pricing.induction import Tables


class InventoryTables(Tables):
    """Column j of period t is the stock `lowest[t] + j`, and W has the next period's columns.

    The columns include every stock that any policy reaches from an initial stock between `low` and
    `high`. A stock that noise pushes below the first column is clipped to it, so the values in the
    first `margin` columns are not exact, and are never read as results.
    """

    def __init__(self, model: Pricing, flexible: bool, low: int, high: int) -> None:
        self.low, self.high = low, high
        mean, steps = model.noise.possible_means.max(), model.steps_per_unit
        # By Doob's inequality, the noise's sum almost surely stays within this above its mean.
        total = model.max_steps * mean
        self.margin = steps * int(np.ceil(upper_limit(total) - total))
        largest, smallest = np.rint(steps * model.base_demand(model.prices[[0, -1]])).T
        falls, rises = largest + np.ceil(steps * mean), model.level_count - 1.0 - smallest
        # A second margin keeps every reachable stock out of the first.
        self.lowest = low - 2.0 * self.margin - np.append(0, falls.cumsum())
        self.highest = high + np.append(0, rises.cumsum())
        super().__init__(model, flexible, (self.highest - self.lowest + 1)[1:], spares=0)

    def _stocks(self, t: int) -> np.ndarray:
        return np.arange(self.lowest[t], self.highest[t] + 1)

    def _settlement(self) -> np.ndarray:
        model = self.model
        sale = model.params.capacity_resale * model.levels
        return np.subtract.outer(sale, stock_cost(model, self._stocks(model.max_steps)))[None]

    def _step_back(self, t: int, future: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model = self.model
        closing = future - stock_cost(model, self._stocks(t + 1))
        continuation = self.sums.expect(t, closing, stride=model.steps_per_unit)
        return continuation, by_rows(
            lambda rows: self._best_operation(t, self.revenues[t][rows], continuation[rows]),
            (len(continuation), model.level_count, len(self._stocks(t))),
        )

    def _best_operation(self, t: int, revenues: np.ndarray, continuation: np.ndarray) -> np.ndarray:
        """Γ before overhead, from the same rows of R and W."""
        # The best price for each stock after production.
        model, opening = self.model, len(self._stocks(t))
        stocked = opening + model.level_count - 1
        best = np.full((len(continuation), model.level_count, stocked), -np.inf)
        for price_index, first in enumerate(self._column_shift(t) - self.demands[t]):
            revenue = revenues[:, price_index, None, None]
            np.maximum(best, revenue + continuation[..., first : first + stocked], out=best)

        # The best stock within reach of each capacity: a maximum over a sliding window.
        production_costs = self.step_costs[t] * np.arange(stocked)
        best -= production_costs
        for capacity in range(1, model.level_count):
            window = capacity + 1
            best[:, capacity] = maximum_filter1d(best[:, capacity], window, origin=-(window // 2))
        return best[..., :opening] + production_costs[:opening]

    def _column_shift(self, t: int) -> int:
        """How many columns further right the same stock lies in the next period."""
        return int(self.lowest[t] - self.lowest[t + 1])

    def _value_after_sales(
        self, t: int, index: np.ndarray, spare: np.ndarray, price_index: np.ndarray
    ) -> np.ndarray:
        row, capacity, column = index
        return self.continuation[t][row, capacity, column + spare + self._column_shift(t)]

    def columns(self, t: int, state: State) -> np.ndarray:
        return self.model.to_steps(state["inventory"]) - int(self.lowest[t])

    def base_stock_candidates(self, t: int) -> np.ndarray:
        """From more backlog than the periods left can clear, to more stock than they can sell."""
        model, left = self.model, self.model.max_steps - t
        noise = model.steps_per_unit * int(upper_limit(left * model.noise.possible_means.max()))
        sold, returned = np.maximum(self.demands[t:, [0, -1]] * [1, -1], 0).sum(axis=0)
        reach = max(sold + noise, left * model.level_count + returned)
        return np.arange(-reach, reach + 1)

    def covering(self, t: int, stocks: np.ndarray) -> Tables:
        below = int(self.lowest[t] + self.margin - stocks.min())
        above = int(stocks.max() - self.highest[t])
        if below <= 0 and above <= 0:
            return self
        # Widen by twice what is missing, so that a drifting stock seldom needs a new solve.
        low, high = self.low - 2 * max(below, 0), self.high + 2 * max(above, 0)
        return InventoryTables(self.model, self.flexible, low, high)

    def extreme_stocks(self) -> np.ndarray:
        return np.array([self.lowest.min(), self.highest.max()])
