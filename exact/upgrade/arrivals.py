"""The mean of a value table over one period's demand. Periods count from 0.

A table has a row for each total of arrivals so far and a column for each position. Where there is
nothing to learn, or no period left in which to use it, one row stands for all totals.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import fft

from capenvs.common import poisson
from capenvs.engine.compilation import compiled
from capenvs.upgrade.demand import Poisson, RoundedNormal, Table
from capenvs.upgrade.model import Upgrading
from exact.common.lattice import SumLattice
from exact.common.threads import by_rows
from exact.solution import UnsolvableError, check_size
from exact.upgrade.positions import Positions, grid_shape

TAIL = 1e-12


class Arrivals(ABC):
    """The expectation over demand, for one kind of distribution.

    totals: The totals of arrivals that the tables keep after 0, 1, … periods.
    lost_mass: The probability, over a season, that truncation or quadrature misplaces.
    proven: Whether `lost_mass` is an upper bound, and not just an estimate.
    """

    lost_mass = 0.0
    proven = True

    def __init__(self, model: Upgrading) -> None:
        self.model = model
        zeros = np.zeros(model.params.periods + 1)
        self.totals = SumLattice(zeros, zeros)

    @abstractmethod
    def mean(self, period: int, later: np.ndarray) -> np.ndarray:
        """The table before this period's arrivals, from the one after them."""

    def _make_grid(self, widths: np.ndarray, operations: float, scratch: float = 0.0) -> None:
        """Make the grid, unless it is too large. `operations` are a season's, for each position."""
        model = self.model
        size = float(min(math.prod(grid_shape(model)), 10**200))
        states = size * model.seasons * float(widths.sum())
        working = size * (16 * float(widths.max()) + 48 * model.classes) + scratch
        check_size(
            states,
            memory=(7 + model.classes) * states + working,
            operations=size * model.seasons * operations + 2 * model.classes * states,
            reduce=model.size_keywords,
        )
        self.positions = Positions(model)


class PoissonArrivals(Arrivals):
    """Customers come one at a time. Only their number depends on the regime, not their classes."""

    def __init__(self, model: Upgrading, demand: Poisson) -> None:
        super().__init__(model)
        self.demand = demand
        possible = demand.regimes[demand.prior > 0]
        least, most = (
            possible.min() * demand.cumulative_means,
            possible.max() * demand.cumulative_means,
        )
        rates = np.diff(most)
        learning = np.pad(np.full(len(rates) - 1, possible.min() < possible.max()), 1)

        # Rough quantiles come first, so that a refusal is quick.
        widths = 1 + learning * (most - least + 7 * np.sqrt(most) + 7 * np.sqrt(least) + 8)
        counts = rates + 7 * np.sqrt(rates) + 8
        self._make_grid(widths, float(counts @ (2 * widths[:-1] + model.classes * widths[1:])))

        self.counts = poisson.upper_quantile(rates, TAIL)
        low, high = poisson.lower_quantile(least, TAIL), poisson.upper_quantile(most, TAIL)
        self.totals = SumLattice(learning * low, learning * high)
        self.lost_mass = 3 * len(rates) * TAIL
        self._moves = self.positions.moved_by_arrival()

    def mean(self, period: int, later: np.ndarray) -> np.ndarray:
        demand = self.demand
        rate = demand.means[period].sum()
        totals = self.totals.sums(period)
        counts, rates = np.arange(self.counts[period] + 1)[:, None], rate * demand.regimes
        chances = poisson.mass(counts, rates)
        chances[-1] += poisson.above(counts[-1], rates)
        chances = demand.belief(period, totals) @ (chances / chances.sum(axis=0)).T
        shares, strides = demand.means[period] / (rate or 1.0), self.positions.strides
        following = self.totals.index(period + 1, totals[:, None] + counts.T)
        return by_rows(
            lambda rows: _mean_over_counts(
                later, following[rows], chances[rows], shares, strides, self._moves
            ),
            (len(totals), later.shape[1]),
            len(counts) * later.shape[1] // 16,
        )


@compiled
def _mean_over_counts(
    table: np.ndarray,
    following: np.ndarray,
    chances: np.ndarray,
    shares: np.ndarray,
    strides: np.ndarray,
    moves: np.ndarray,
) -> np.ndarray:
    """Average `table` over the number of arrivals, which has `chances[total, count]`.

    With P the mean after one more customer, whose class has the probabilities `shares`, that is

        Σ over counts c of  chances[total, c] · P^c table[following[total, c]].

    Horner's rule applies P once for each count, to a line that stays in the processor's cache.
    """
    size, margin = table.shape[1], strides[0]
    means = np.empty((len(chances), size))
    padded = np.zeros(margin + size)  # The margin lets every position look a stride back.
    for total in range(len(means)):
        mean, rest = means[total], padded[margin:]
        rest[:] = 0.0
        for count in range(chances.shape[1] - 1, -1, -1):
            chance, later = chances[total, count], table[following[total, count]]
            for position in range(size):
                mean[position] = chance * later[position]
            for kind in range(len(shares)):
                share, lower = shares[kind], padded[margin - strides[kind] :]
                for position in range(size):
                    moved, stayed = lower[position], rest[position]
                    mean[position] += share * (moved if moves[kind, position] else stayed)
            for position in range(size):
                rest[position] = mean[position]
    return means


class TableArrivals(Arrivals):
    """A plain sum over the listed outcomes."""

    def __init__(self, model: Upgrading, demand: Table) -> None:
        super().__init__(model)
        self.demand = demand
        self._make_grid(self.totals.sizes, 20.0 * model.classes * np.count_nonzero(demand.chances))

    def mean(self, period: int, later: np.ndarray) -> np.ndarray:
        positions, mean = self.positions, np.zeros_like(later)
        outcomes, chances = self.demand.outcomes[period], self.demand.chances[period]
        for outcome, chance in zip(outcomes[chances > 0], chances[chances > 0], strict=True):
            mean += chance * later[:, positions.index(positions.net_stock - outcome)]
        return mean


class NormalArrivals(Arrivals):
    """The mean over a period's joint arrivals is a convolution, done by FFT."""

    def __init__(self, model: Upgrading, demand: RoundedNormal) -> None:
        super().__init__(model)
        self.demand, correlation = demand, demand.correlation
        if (factors := demand.common_factors()) is None:
            raise UnsolvableError(
                f"correlation={correlation:g} ties the classes' demand almost rigidly, which the "
                "solver does not cover. Move it towards 0. The environment still simulates."
            )

        # Larger demands lead to the same position, the longest queue, so they are lumped together.
        shape = np.array(grid_shape(model))
        self._most = np.minimum(demand.most, shape - 1)
        reach = self._most.max(axis=0)
        padded, outcomes = (math.prod(map(float, reach + more)) for more in (shape, 1))
        periods, size = model.params.periods, math.prod(map(float, shape))
        work = periods * (200 * padded + 8 * len(factors) * outcomes)
        self._make_grid(
            self.totals.sizes, min(work / size, 1e200), 64 * padded + 8 * periods * outcomes
        )

        self._chances, errors = zip(*map(demand.joint, range(periods), self._most), strict=True)
        self.lost_mass, self.proven = sum(errors) + periods * TAIL, not correlation

    def mean(self, period: int, later: np.ndarray) -> np.ndarray:
        most = self._most[period]
        padded = np.pad(later.reshape(self.positions.shape), [(m, 0) for m in most], mode="edge")
        size = [fft.next_fast_len(length, real=True) for length in padded.shape]
        mean = fft.irfftn(fft.rfftn(padded, size) * fft.rfftn(self._chances[period], size), size)
        return mean[tuple(map(slice, most, padded.shape))].reshape(1, -1).copy()


_BY_KIND = {"poisson": PoissonArrivals, "normal": NormalArrivals, "table": TableArrivals}


def arrivals_of(model: Upgrading) -> Arrivals:
    """Raises `UnsolvableError`, before allocating, for an instance beyond reach."""
    return _BY_KIND[model.params.demand](model, model.demand)
