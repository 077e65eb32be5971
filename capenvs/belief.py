"""Bayes' rule over finitely many hidden types, when the data matter only through one running sum.

Up to a constant, the log posterior of each type is then a straight line in that sum:

    log posterior[type] = offsets[type] + slopes[type] * running_sum

`offsets` is the log prior plus the part of the log likelihood that depends only on how many periods
were seen. For Poisson demand with mean μ it is `log prior - seen*μ`, and the slope is `log μ`.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from capenvs.engine.compilation import kernel


def log_prior(prior: Sequence[float]) -> np.ndarray:
    """The logarithm of a prior: minus infinity for a type that it rules out."""
    with np.errstate(divide="ignore"):
        return np.log(np.array(prior, dtype=float))


def draw_types(rng: np.random.Generator, prior: Sequence[float], episodes: int) -> np.ndarray:
    """A hidden type for each episode."""
    edges = np.cumsum(prior)
    return np.searchsorted(edges / edges[-1], rng.random(episodes), side="right")


def posterior(log_weights: np.ndarray) -> np.ndarray:
    """Beliefs from log weights along the last axis."""
    # Types are few, and NumPy is slow along a short last axis.
    weights = np.array(log_weights, dtype=float, order="F")
    weights -= weights.max(axis=-1, keepdims=True)
    np.exp(weights, out=weights)
    weights /= weights.sum(axis=-1, keepdims=True)
    return np.ascontiguousarray(weights)


def belief_from_sum(offsets: np.ndarray, slopes: np.ndarray, running_sum: ArrayLike) -> np.ndarray:
    """The posterior for each running sum, with the types along a new last axis.

    `offsets` is one row for all the sums, or a row for each.
    """
    return posterior(offsets + np.multiply.outer(running_sum, slopes, order="F"))


@kernel
def set_belief(
    belief: np.ndarray, offsets: np.ndarray, slopes: np.ndarray, running_sum: float
) -> None:
    """`belief_from_sum` for one episode, written into `belief`."""
    for index in range(len(belief)):
        belief[index] = offsets[index] + slopes[index] * running_sum
    normalize(belief)


@kernel
def normalize(belief: np.ndarray) -> None:
    """Turn one episode's log weights into its belief, in place."""
    largest, total = -np.inf, 0.0
    for index in range(len(belief)):
        largest = max(largest, belief[index])
    for index in range(len(belief)):
        # Any shift will do. This one avoids exp(0), a special case that the processor mispredicts.
        belief[index] = math.exp(belief[index] - largest - 1)
        total += belief[index]
    for index in range(len(belief)):
        belief[index] /= total
