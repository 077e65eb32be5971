"""Backward induction for both pricing models, one decision at a time.

With running sum s and capacity z, the paper's equation 6 is

    f_t(s, z, ·) = max over z' of Γ_t(s, z', ·) - C(z' - z).

The dot is the rest of the state: the stock, or the previous price. C is the cost of adjustment, and
Γ_t is the value of holding z' with the best production and price. `inventory.py` and `markdown.py`
each compute their Γ_t from a continuation value W_t. Nothing is assumed to be concave, since a
lattice can break that. Quantities are in lattice steps, and the period t counts from 0.
"""

from abc import ABC, abstractmethod

import numpy as np

from capenvs.fields import State
from capenvs.pricing.model import Pricing
from exact.common.progress import shown
from exact.common.threads import by_rows
from exact.pricing.sums import NoiseSums
from exact.solution import check_size


class Tables(ABC):
    """Each period's Γ (`holding_values`) and W (`continuation`).

    Both have three axes: a row for each running sum, the capacity, and a column for each stock or
    previous price. An `index` is three arrays, one for each axis.
    """

    def __init__(self, model: Pricing, flexible: bool, columns: np.ndarray, spares: float) -> None:
        """Run the induction, unless it is too large.

        `columns` is the number of columns in each period's W. `spares` is the number of stocks
        whose expected cost is tabulated.
        """
        self.model, self.flexible, self.sums = model, flexible, NoiseSums(model)
        self._check_size(columns, spares)
        params = model.params
        self.demands = model.to_steps(model.base_demand(model.prices))
        self.step_costs = np.array(params.unit_costs) / model.steps_per_unit  # Of making one step.
        self.overheads = params.overhead_cost * model.levels
        self.revenues = [self._revenues(t) for t in range(model.max_steps)]
        self.continuation: dict[int, np.ndarray] = {}
        self.holding_values: dict[int, np.ndarray] = {}
        future = params.discount * self._settlement()
        for t in shown(range(model.max_steps)[::-1], "Solving periods"):
            future = self._solve_period(t, future)

    def _solve_period(self, t: int, future: np.ndarray) -> np.ndarray:
        """Fill this period's W and Γ from the next period's discounted f, and return its own."""
        self.continuation[t], values = self._step_back(t, future)
        self.holding_values[t] = values

        def best(rows: slice) -> np.ndarray:
            values[rows] -= self.overheads[:, None]
            adjusted = self._after_best_adjustment(values[rows]) if self.flexible else values[rows]
            return self.model.params.discount * adjusted

        return by_rows(best, values.shape)

    def _check_size(self, columns: np.ndarray, spares: float) -> None:
        model, rows = self.model, self.sums.sizes[:-1].astype(float)
        lowest, highest = model.noise.span
        noises, prices = highest - lowest + 1.0, len(model.prices)
        entries = rows * model.level_count * columns
        scratch = entries.max() + noises * (rows.max() + len(model.params.prior) + spares)
        check_size(
            2 * entries.sum(),
            memory=8 * (2 * entries.sum() + rows.sum() * (prices + spares) + 8 * scratch),
            operations=entries.sum() * (noises + 30 + 3 * prices * model.carries_stock),
            reduce=model.size_keywords,
        )

    def _revenues(self, t: int) -> np.ndarray:
        """The expected revenue R, by running sum and price."""
        model = self.model
        noise = self.sums.beliefs(t) @ model.noise.means
        return model.prices * np.add.outer(noise, self.demands[t] / model.steps_per_unit)

    def _after_best_adjustment(self, holding_values: np.ndarray) -> np.ndarray:
        """f from Γ. The cost is linear each way, so two running maxima find the best move."""
        levels, params = self.model.levels[:, None], self.model.params
        paid, returned = params.capacity_price * levels, params.capacity_resale * levels
        upward, downward = holding_values - paid, holding_values - returned
        for level in range(1, len(levels)):
            np.maximum(upward[:, -level - 1], upward[:, -level], out=upward[:, -level - 1])
            np.maximum(downward[:, level], downward[:, level - 1], out=downward[:, level])
        return np.maximum(upward + paid, downward + returned)

    def operating_values(
        self, t: int, index: np.ndarray, production: np.ndarray, price_index: np.ndarray
    ) -> np.ndarray:
        """The value of a production and a price, at the capacity held after adjustment."""
        row, capacity, _ = index
        profit = self.revenues[t][row, price_index] - self.step_costs[t] * production
        spare = production - self.demands[t, price_index]
        return (
            profit
            - self.overheads[capacity]
            + self._value_after_sales(t, index, spare, price_index)
        )

    @abstractmethod
    def columns(self, t: int, state: State) -> np.ndarray:
        """The column that holds each state's stock or previous price."""

    @abstractmethod
    def base_stock_candidates(self, t: int) -> np.ndarray:
        """The stocks among which the base stock lies."""

    def covering(self, t: int, stocks: np.ndarray) -> "Tables":
        """These tables if they include `stocks` in period t, and otherwise wider ones that do."""
        return self

    @abstractmethod
    def extreme_stocks(self) -> np.ndarray:
        """The lowest and the highest closing stock."""

    @abstractmethod
    def _settlement(self) -> np.ndarray:
        """f after the last period."""

    @abstractmethod
    def _step_back(self, t: int, future: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W, and Γ before overhead, from the next period's discounted f."""

    @abstractmethod
    def _value_after_sales(
        self, t: int, index: np.ndarray, spare: np.ndarray, price_index: np.ndarray
    ) -> np.ndarray:
        """Future profit less the stock cost. `spare` is production less demand before noise."""
