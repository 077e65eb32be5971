"""The step of the induction where stock carries over: the paper's equation 7.

x is the opening stock, y the stock after production and u = y - d what is left to meet the noise ε.
R is the expected revenue, d the demand before noise and h the cost of the closing stock.

W_t(s, z, u) = E[α·f_{t+1}(s + ε, z, u - ε) - h(u - ε)]
A_t(s, z, y) = max over p of R_t(s, p) + W_t(s, z, y - d_t(p))
Γ_t(s, z, x) = max over x ≤ y ≤ x + z of A_t(s, z, y) - c_t·(y - x) - h_c·z
"""

import numpy as np

from capenvs.common.poisson import upper_limit
from capenvs.engine.compilation import compiled, kernel
from capenvs.fields import State
from capenvs.pricing.model import Pricing
from exact.common.threads import by_rows
from exact.pricing.costs import stock_cost
from exact.pricing.induction import Tables


@kernel
def _raise_to(best: np.ndarray, values: np.ndarray, gain: float) -> None:
    for column in range(len(best)):
        best[column] = max(best[column], gain + values[column])


@compiled
def _best_operation(
    revenues: np.ndarray, continuation: np.ndarray, firsts: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """Γ before overhead, from the same rows of R and W.

    `costs` is c·y by column, and `firsts` the column of W that each price leads to from the first.
    """
    rows, capacities, _ = continuation.shape
    values = np.empty((rows, capacities, len(costs) - capacities + 1))
    best, spare = np.empty(len(costs)), np.empty(len(costs))
    for row in range(rows):
        for capacity in range(capacities):
            # The best price for each stock after production.
            best[:] = -np.inf
            for price in range(len(firsts)):
                _raise_to(best, continuation[row, capacity, firsts[price] :], revenues[row, price])
            for column in range(len(costs)):
                best[column] -= costs[column]
            # The best stock within reach: a maximum over a sliding window, which doubles.
            window = 1
            while window <= capacity:
                shift = min(window, capacity + 1 - window)
                for column in range(len(costs)):
                    spare[column] = best[column]
                _raise_to(best[:-shift], spare[shift:], 0.0)
                window += shift
            for column in range(values.shape[2]):
                values[row, capacity, column] = best[column] + costs[column]
    return values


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
        revenues, opening = self.revenues[t], len(self._stocks(t))
        firsts = (self._column_shift(t) - self.demands[t]).astype(np.int64)
        costs = self.step_costs[t] * np.arange(opening + model.level_count - 1.0)
        return continuation, by_rows(
            lambda rows: _best_operation(revenues[rows], continuation[rows], firsts, costs),
            (len(continuation), model.level_count, opening),
        )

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
