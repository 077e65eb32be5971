"""The best capacities for batches of forecasts, and the expected profit of any capacities."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from capenvs.two_resource.model import TwoResource
from capenvs.two_resource.profit import Market, market_of
from exact.common.threads import in_pieces
from exact.two_resource.search import expected_profits, maximize_in_range, maximize_on_grid

_COARSE_GRID = 32  # On a finer one, the continuous optimum is worth finding as the first guess.
_SEARCH_ENTRIES = 64  # The work of one search, in the entries of a table.


class Plan(NamedTuple):
    """Capacities and their expected outcome: for one case, or with a row for each of several.

    Attributes:
        capacities: Those of the two resources (T1, T2).
        profit: The expected profit (π).
        substitution_rate: The expected share of resource 1 that serves service 2 (S12), or 0 if
            there is no resource 1.
    """

    capacities: np.ndarray
    profit: Any
    substitution_rate: Any


class Planner:
    """Plans in one market. A row of `beliefs` holds two locations, then two scales."""

    def __init__(self, model: TwoResource, market: Market) -> None:
        self.model, self.market = model, market

    def assess(self, beliefs: np.ndarray, capacities: np.ndarray) -> Plan:
        """The expected outcome of these capacities."""
        profit, substituted, _, _ = self._expected_profits(beliefs, capacities)
        first = capacities[:, 0]
        return Plan(capacities, profit, substituted / np.where(first > 0, first, np.inf))

    def slopes(self, beliefs: np.ndarray, capacities: np.ndarray) -> np.ndarray:
        """What one more unit of each resource would add to the expected profit."""
        return self._expected_profits(beliefs, capacities)[2:].T

    def unrestricted(self, beliefs: np.ndarray) -> Plan:
        """The best plans with any capacities from zero up, whatever the action set."""
        ample = 1e3 * (self.model.capacity_range[1].sum() + abs(beliefs).max(initial=0))
        capacities = self._maximize(beliefs, self._guess(beliefs), np.zeros(2), np.full(2, ample))
        return self.assess(beliefs, capacities)

    def act(self, beliefs: np.ndarray) -> np.ndarray:
        """The best action rows of the model's action set."""
        model, size = self.model, self.model.params.grid_size
        capacities = self._guess(beliefs)
        if model.actions == "continuous" or size > _COARSE_GRID:
            capacities = self._maximize(beliefs, capacities, *model.capacity_range)
        if model.actions == "continuous":
            return model.buying(capacities)
        levels, low = model.buying(capacities).astype(np.int64, order="C"), model.capacity_range[0]
        beliefs, steps = _rows(beliefs), model.grid_steps
        in_pieces(
            lambda rows: maximize_on_grid(
                self.market, beliefs[rows], low, steps, size, levels[rows]
            ),
            len(beliefs),
            _SEARCH_ENTRIES,
        )
        return levels.astype(float)

    @cached_property
    def _safety_factors(self) -> np.ndarray:
        """The optimal safety factors under a typical forecast, from which searches start."""
        means, scales = np.array([[p.mean, p.typical_scale] for p in self.model.priors]).T
        best = self._maximize(
            np.hstack([means, scales])[None], means[None], *self.model.capacity_range
        )
        return (best[0] - means) / scales

    def _guess(self, beliefs: np.ndarray) -> np.ndarray:
        return beliefs[:, :2] + self._safety_factors * beliefs[:, 2:]

    def _maximize(
        self, beliefs: np.ndarray, guess: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        beliefs, capacities = _rows(beliefs), _rows(np.clip(guess, low, high))
        in_pieces(
            lambda rows: maximize_in_range(self.market, beliefs[rows], low, high, capacities[rows]),
            len(beliefs),
            _SEARCH_ENTRIES,
        )
        return capacities

    def _expected_profits(self, beliefs: np.ndarray, capacities: np.ndarray) -> np.ndarray:
        if capacities.shape != (len(beliefs), 2):
            raise ValueError(f"Give two capacities for each of the {len(beliefs)} states.")
        return expected_profits(self.market, _rows(beliefs), _rows(capacities))


def normal_planner(model: TwoResource) -> Planner:
    """Plans for normal demands, whose scales are their standard deviations."""
    return Planner(model, market_of(model.params, [math.inf, math.inf]))


def _rows(values: np.ndarray) -> np.ndarray:
    """One layout for the compiled searches, so that each compiles once."""
    return np.require(values, float, ["C", "W"])
