"""The running sums that the solver keeps, and expectations over the next period's noise.

Each period keeps the sums that are likely and that leave the regime in doubt. Any other sum is read
as the nearest one kept: either their beliefs agree to within `TAIL`, or it almost never occurs.
"""

import numpy as np

from capenvs.common.poisson import TAIL, lower_limit, upper_limit
from capenvs.engine.compilation import compiled
from capenvs.pricing.model import Pricing
from exact.common.lattice import SumLattice
from exact.common.threads import by_rows


class NoiseSums(SumLattice):
    """The sums of past noise in each period t, counted from 0, and then at the settlement."""

    def __init__(self, model: Pricing) -> None:
        self.noise = noise = model.noise
        seen = np.arange(model.max_steps)
        weakest, strongest = noise.possible_means.min(), noise.possible_means.max()
        likely = lower_limit(seen * weakest), upper_limit(seen * strongest)
        first = last = likely[0]
        if weakest < strongest:
            first = np.clip(np.floor(self._conclusive_sums(weakest, seen).min(axis=1)), *likely)
            last = np.clip(np.ceil(self._conclusive_sums(strongest, seen).max(axis=1)), *likely)
        # The settlement does not depend on the belief, so it keeps a single sum.
        super().__init__(np.append(first, 0), np.append(last, 0))

    def _conclusive_sums(self, mean: float, seen: np.ndarray) -> np.ndarray:
        """By period and other regime, the sum at which its odds against `mean` are negligible."""
        noise, possible = self.noise, np.isfinite(self.noise.log_prior)
        own = np.flatnonzero(possible & (noise.means == mean))[0]
        others = possible & (noise.means != mean)
        log_odds = np.log(others.sum() / TAIL) + noise.log_prior[others] - noise.log_prior[own]
        drift = np.outer(seen, mean - noise.means[others])
        # Means too close for their logarithms to differ are never told apart.
        gaps = np.maximum(abs(noise.log_means[own] - noise.log_means[others]), 1e-100)
        return (log_odds + drift) / np.copysign(gaps, mean - noise.means[others])

    def beliefs(self, t: int) -> np.ndarray:
        """The posterior at each sum kept."""
        return self.noise.belief(t, self.sums(t))

    def expect(self, t: int, future: np.ndarray, stride: int) -> np.ndarray:
        """The expectation of the next period's `future[sum, capacity, column]`, from each sum.

        Each unit of noise adds one to the sum and lowers the column by `stride`, but not below 0.
        """
        values, probabilities = self.noise.distribution()
        next_rows = self.index(t + 1, np.add.outer(self.sums(t), values))
        chances, shifts = self.beliefs(t) @ probabilities, stride * values
        return by_rows(
            lambda rows: _average_over_noise(future, next_rows[rows], chances[rows], shifts),
            (len(chances), *future.shape[1:]),
        )


@compiled
def _average_over_noise(
    future: np.ndarray, next_rows: np.ndarray, probabilities: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    _, capacities, columns = future.shape
    means = np.zeros((len(probabilities), capacities, columns))
    for row in range(len(probabilities)):
        for capacity in range(capacities):
            for noise in range(len(shifts)):
                probability, shift = probabilities[row, noise], min(shifts[noise], columns)
                source = future[next_rows[row, noise], capacity]
                clipped, shifted = means[row, capacity, :shift], means[row, capacity, shift:]
                for column in range(len(clipped)):
                    clipped[column] += probability * source[0]
                for column in range(len(shifted)):
                    shifted[column] += probability * source[column]
    return means
