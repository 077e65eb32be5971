"""Backward induction for both pricing models, one decision at a time.

With running sum s and capacity z, equation 6 is

    f_t(s, z, ·) = max over z' of Γ_t(s, z', ·) - C(z' - z),

where the dot is what else carries over, and Γ_t is the value of holding z' with the best
production and price. `inventory.py` and `markdown.py` each give their Γ. Nothing is assumed to be
concave, since a lattice can break that. Quantities are in lattice steps; periods count from 0.
"""

from abc import ABC, abstractmethod

import numpy as np

from capenvs.fields import State
from capenvs.pricing.model import Pricing
from exact.pricing.sums import Sums
from exact.solution import check_size


class Tables(ABC):
    """For each period, arrays by sum, capacity and column: Γ is `held`, and W is `onward`."""

    def __init__(self, model: Pricing, flexible: bool, columns: np.ndarray, spares: float) -> None:
        """`columns` counts those of each period's W, and `spares` the stocks with a mean cost."""
        self.model, self.flexible, self.sums = model, flexible, Sums(model)
        self._check_size(columns, spares)
        params = model.params
        self.demands = model.to_steps(model.base_demand(model.prices))
        self.step_costs = np.array(params.unit_costs) / model.steps_per_unit
        self.overheads = params.overhead_cost * model.levels
        self.revenues = [self._revenues(now) for now in range(model.max_steps)]
        self.onward: dict[int, np.ndarray] = {}
        self.held: dict[int, np.ndarray] = {}
        future = self._settlement()
        for now in reversed(range(model.max_steps)):
            self.onward[now], held = self._step_back(now, params.discount * future)
            self.held[now] = held - self.overheads[:, None]
            future = self._adjusted(self.held[now]) if flexible else self.held[now]

    def _check_size(self, columns: np.ndarray, spares: float) -> None:
        model, rows = self.model, self.sums.counts[:-1].astype(float)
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

    def _revenues(self, now: int) -> np.ndarray:
        """R, by sum and price."""
        model = self.model
        noise = self.sums.beliefs(now) @ model.noise.means
        return model.prices * np.add.outer(noise, self.demands[now] / model.steps_per_unit)

    def _adjusted(self, held: np.ndarray) -> np.ndarray:
        """Equation 6. Costs are linear each way, so two running maxima find the best move."""
        levels, params = self.model.levels[:, None], self.model.params
        paid, returned = params.capacity_price * levels, params.capacity_resale * levels
        upward, downward = held - paid, held - returned
        for level in range(1, len(levels)):
            np.maximum(upward[:, -level - 1], upward[:, -level], out=upward[:, -level - 1])
            np.maximum(downward[:, level], downward[:, level - 1], out=downward[:, level])
        return np.maximum(upward + paid, downward + returned)

    def operating(
        self, now: int, place: np.ndarray, production: np.ndarray, choice: np.ndarray
    ) -> np.ndarray:
        """The value of any production and price, at a `place`: a row, capacity and column."""
        row, capacity, _ = place
        profit = self.revenues[now][row, choice] - self.step_costs[now] * production
        spare = production - self.demands[now, choice]
        return profit - self.overheads[capacity] + self._after_selling(now, place, spare, choice)

    @abstractmethod
    def columns(self, now: int, state: State) -> np.ndarray:
        """The column of each state."""

    @abstractmethod
    def base_stocks(self, now: int) -> np.ndarray:
        """The stocks among which the base stock lies."""

    def covering(self, now: int, stocks: np.ndarray) -> "Tables":
        """Tables that hold these stocks: these, if they do."""
        return self

    @abstractmethod
    def farthest_stocks(self) -> np.ndarray:
        """The lowest and the highest closing stock."""

    @abstractmethod
    def _settlement(self) -> np.ndarray:
        """f after the last period."""

    @abstractmethod
    def _step_back(self, now: int, future: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W, and Γ before overhead, from the next period's discounted f."""

    @abstractmethod
    def _after_selling(
        self, now: int, place: np.ndarray, spare: np.ndarray, choice: np.ndarray
    ) -> np.ndarray:
        """The value of all that follows, when production exceeds demand before noise by `spare`."""
