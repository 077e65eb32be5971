"""Validating the lists of outcomes that a model gives."""

from typing import Any

import numpy as np

from capenvs.model import Model

# The most probability that a list of outcomes may leave out.
_UNLISTED = 1e-7


def checked_outcomes(
    model: Model[Any], method: str, outcomes: Any, count: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The chance, a row of probabilities that sum to 1 for each state, and the most left out."""
    if not isinstance(outcomes, tuple) or len(outcomes) != 2:
        raise ValueError(
            f"{type(model).__name__}.{method} gave {outcomes!r:.80}. Return "
            "capenvs.Outcomes(chance, probabilities)."
        )
    name, size = f"{type(model).__name__}.{method}", model.chance_size
    chance, probabilities = (np.ascontiguousarray(part, dtype=float) for part in outcomes)
    shapes = chance.shape[:1], (1, len(chance)), (count, len(chance))
    if chance.shape[1:] != (size,) or probabilities.shape not in shapes:
        raise ValueError(
            f"{name} gave chance of shape {chance.shape} and probabilities of shape "
            f"{probabilities.shape} for {count} states. Give (outcomes, {size}), and either "
            f"(outcomes,) or ({count}, outcomes)."
        )
    totals = probabilities.sum(axis=-1, keepdims=True)
    worst = float(totals.flat[abs(totals - 1).argmax()])
    if not (abs(worst - 1) <= _UNLISTED and probabilities.min() >= 0):
        raise ValueError(
            f"{name} gave probabilities from {probabilities.min():.3g} up that sum to "
            f"{worst:.9g}. Give none below 0, and list outcomes until the sum is within "
            f"{_UNLISTED:g} of 1."
        )
    return chance, np.broadcast_to(probabilities / totals, (count, len(chance))), abs(worst - 1)
