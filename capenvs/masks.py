"""Masks over the flat indices of a discrete action."""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np

from capenvs.actions import ActionSpace, choices
from capenvs.common.limits import check_limit
from capenvs.conversion import flat_space
from capenvs.engine.batch import masks
from capenvs.engine.compilation import compiled
from capenvs.model import Kernels, Model


def flat_masks(model: Model[Any], states: np.ndarray) -> np.ndarray:
    """Which flat indices are feasible in each of these whole state rows.

    An action is feasible if `mask` allows each of its parts and `repair` leaves it alone.
    """
    space, states = model.action_space, np.ascontiguousarray(states, dtype=float)
    size = len(states) * int(flat_space(space).n)
    check_limit("batch_bytes", size, f"the number of episodes or {model.size_keywords}")
    allowed = combinations(masks(model, states), space)
    _mask_repaired(model.kernels)(model.rules, states, choices(space), allowed)
    return allowed


def combinations(allowed: np.ndarray, space: ActionSpace) -> np.ndarray:
    """A batch of masks over flat indices, true where each of the action's parts is allowed."""

    def pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        both = first[:, :, None] & second[:, None, :]
        return both.reshape(len(allowed), first.shape[1] * second.shape[1])

    return reduce(pairs, np.split(allowed, np.cumsum(choices(space))[:-1], axis=1))


@cache
def _mask_repaired(kernels: Kernels) -> Callable[..., None]:
    """Compile a loop that masks out every action which the model's `repair` would change."""
    repair = kernels.repair

    def clear(rules: Any, states: np.ndarray, counts: np.ndarray, allowed: np.ndarray) -> None:
        parts, action = np.empty(len(counts)), np.empty(len(counts))
        for index in range(allowed.shape[1]):
            rest = index
            for part in range(len(counts) - 1, -1, -1):
                rest, parts[part] = divmod(rest, counts[part])
            for row in range(len(states)):
                if allowed[row, index]:
                    for part in range(len(counts)):
                        action[part] = parts[part]
                    allowed[row, index] = not repair(rules, states[row], action)

    return compiled(clear, kernels)
