"""Section 4, where only a ceiling p̄ on the price carries over.

R is expected revenue and d is demand before noise.

W_t(s, z, p) = E[α·f_{t+1}(s + ε, z, p)]
g_t(s, z, p) = R_t(s, p) + max over q ≤ z of -c_t·q - E[h(q - d_t(p) - ε)]
Γ_t(s, z, p̄) = max over p ≤ p̄ of g_t(s, z, p) + W_t(s, z, p) - h_c·z
"""

from functools import cached_property

import numpy as np

from capenvs.actions import nearest
from capenvs.fields import State
from capenvs.pricing.model import Pricing
from exact.pricing.costs import mean_stock_costs
from exact.pricing.induction import Tables


class MarkdownTables(Tables):
    """A column is the index of a price."""

    def __init__(self, model: Pricing, flexible: bool) -> None:
        steps = model.steps_per_unit
        demands = steps * model.base_demand(model.prices[[0, -1]])
        self.most_demand, self.most_noise = round(demands.max()), steps * model.noise.span[1]
        self.most_stock = max(self.most_demand + self.most_noise, model.level_count - 1)
        self.most_spare = self.most_stock - min(round(demands.min()), 0)
        self.stock_costs: dict[int, np.ndarray] = {}
        columns = np.full(model.max_steps, len(model.prices))
        super().__init__(model, flexible, columns, spares=self.most_demand + self.most_spare + 1)

    @cached_property
    def _stock_costs_by_regime(self) -> np.ndarray:
        return mean_stock_costs(self.model, np.arange(-self.most_demand, self.most_spare + 1))

    def _settlement(self) -> np.ndarray:
        sale = self.model.params.capacity_resale * self.model.levels
        return np.outer(sale, np.ones(len(self.model.prices)))[None]

    def _step_back(self, now: int, future: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        onward = self.sums.expect(now, future, stride=0)
        self.stock_costs[now] = self.sums.beliefs(now) @ self._stock_costs_by_regime
        production = np.arange(self.model.level_count)[:, None]
        stock = self.stock_costs[now][:, self.most_demand + production - self.demands[now]]
        least_cost = np.minimum.accumulate(self.step_costs[now] * production + stock, axis=1)
        priced = self.revenues[now][:, None] - least_cost + onward
        return onward, np.maximum.accumulate(priced, axis=2)

    def _after_selling(
        self, now: int, place: np.ndarray, spare: np.ndarray, choice: np.ndarray
    ) -> np.ndarray:
        row, capacity, ceiling = place
        stock = self.stock_costs[now][row, self.most_demand + spare]
        return np.where(choice <= ceiling, self.onward[now][row, capacity, choice] - stock, -np.inf)

    def columns(self, now: int, state: State) -> np.ndarray:
        return nearest(self.model.prices, state["price"])

    def base_stocks(self, now: int) -> np.ndarray:
        return np.arange(self.most_stock + 1)

    def farthest_stocks(self) -> np.ndarray:
        return np.array([-self.most_demand - self.most_noise, self.most_spare])
