"""Statistics over training seeds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Loads `scipy.stats` at its first use, which most commands never make.

_RESAMPLES = 10_000
_UNSEEN = 1.5  # Runs. Enough to cover any rate of failure that goes unseen one time in ten.


def interquartile_mean(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The mean of the middle half."""
    return scipy.stats.trim_mean(values, 0.25, axis=axis)


class Estimate(NamedTuple):
    """A mean over seeds and, given several, its 95% interval."""

    center: float
    interval: tuple[float, float] | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        """The interquartile mean, with a percentile bootstrap."""
        sample = np.sort(values)  # So that the order of the seeds cannot move the interval.
        center = float(interquartile_mean(sample))
        if len(sample) == 1:
            return cls(center, None)
        low, high = scipy.stats.bootstrap(
            (sample,),
            interquartile_mean,
            n_resamples=_RESAMPLES,
            method="percentile",
            random_state=np.random.default_rng(0),
        ).confidence_interval
        return cls(center, (float(low), float(high)))

    @classmethod
    def weighted(cls, tasks: Sequence[Sequence[float]], weights: Sequence[float]) -> "Estimate":
        """The weighted mean of several tasks' mean scores in [0, 1], with Welch's interval.

        A few seeds can all miss an outcome that is not rare, such as a failed run. So each end
        also allows for the variance that such runs would add, had they scored 0 or 1.
        """
        counts, weight = np.array(list(map(len, tasks))), np.array(weights)
        center = float(weight @ [np.mean(runs) for runs in tasks])
        if counts.min() == 1:
            return cls(center, None)
        variances = weight**2 * np.array([np.var(runs, ddof=1) for runs in tasks]) / counts
        ends = []
        for extreme in (0, 1):
            total = variances.sum() + _UNSEEN * ((extreme - center) * (weight / counts).max()) ** 2
            freedom = total**2 / ((variances**2 / (counts - 1)).sum() + 1e-300)
            width = scipy.special.stdtrit(np.clip(freedom, 1, 1e6), 0.975) * np.sqrt(total)
            ends.append(float(np.clip(center + (2 * extreme - 1) * width, 0, 1)))
        return cls(center, (ends[0], ends[1]))

    def __str__(self) -> str:
        interval = " [{:.3f}, {:.3f}]".format(*self.interval) if self.interval else ""
        return f"{self.center:.3f}{interval}"
