"""Costs as functions of a whole position, and their means after Poisson demand."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from capenvs.common import poisson


class Demand(NamedTuple):
    """The probability of each demand from `least` up. The two ends take their tails as well."""

    least: int
    masses: np.ndarray

    @classmethod
    def of(cls, mean: float) -> Self:
        if not mean:
            return cls(0, np.ones(1))
        least, most = int(poisson.lower_limit(mean)), int(poisson.upper_limit(mean))
        # Each tail is accurate in its own direction.
        middle = min(int(mean), most)
        lower = np.diff(poisson.at_most(np.arange(least, middle + 1), mean), prepend=0.0)
        upper = -np.diff(poisson.above(np.arange(middle, most + 1), mean))
        masses = np.append(lower, upper)
        masses[-1] += poisson.above(most, mean)
        return cls(least, masses)


class Curve(NamedTuple):
    """A function that is listed from `first` on, and is linear on either side of its list."""

    first: int
    values: np.ndarray
    slope_below: float
    slope_above: float

    @property
    def last(self) -> int:
        return self.first + len(self.values) - 1

    def __call__(self, positions: ArrayLike) -> np.ndarray:
        listed = np.clip(positions, self.first, self.last)
        beyond = positions - listed
        slopes = np.where(beyond < 0, self.slope_below, self.slope_above)
        return self.values[listed - self.first] + slopes * beyond

    def after(self, demand: Demand) -> Self:
        """The mean of this function at a position less the demand."""
        spread = len(demand.masses) - 1
        padded = self(np.arange(self.first - spread, self.last + spread + 1))
        means = np.convolve(padded, demand.masses, "valid")
        return self._replace(first=self.first + demand.least, values=means)
