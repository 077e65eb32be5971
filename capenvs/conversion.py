"""Actions of one kind of space as those of another. The two spaces alone fix the conversion."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from capenvs.actions import ActionSpace, choices, from_rows, to_rows
from capenvs.common.limits import check_limit


def _indices(count: int, reduce: str) -> spaces.Discrete:
    check_limit("flat_actions", count, f"{reduce}, or use an agent that takes the parts apart")
    return spaces.Discrete(count)


def flat_space(space: ActionSpace) -> spaces.Discrete:
    """One index for each combination of a discrete action's parts."""
    if isinstance(space, spaces.Box):
        raise ValueError(
            "Continuous actions have no index. Pass actions='discrete', or wrap the environment "
            "in capenvs.DiscreteActions."
        )
    if isinstance(space, spaces.Discrete):
        return spaces.Discrete(space.n)
    return _indices(math.prod(choices(space).tolist()), "the number of choices")


def grid_space(space: spaces.Box, levels: int) -> spaces.Discrete:
    """One index for each point of a grid with so many levels along each part."""
    return _indices(levels ** len(choices(space)), "levels")


def unit_space(space: ActionSpace) -> spaces.Box:
    """An entry in [-1, 1] for each part."""
    return spaces.Box(-1, 1, (len(choices(space)),), np.float32)


def unflatten(indices: np.ndarray, space: ActionSpace) -> np.ndarray:
    """The actions that a batch of flat indices stands for; the last part varies fastest."""
    return convert(indices, flat_space(space), space)


def convert(actions: Any, source: ActionSpace, target: ActionSpace) -> np.ndarray:
    """A batch of actions in `source`, which a function above made of `target`, or the reverse."""
    rows, counts = to_rows(actions, source, np.shape(actions)[:1]), choices(target)
    if isinstance(source, spaces.Box):
        if isinstance(target, spaces.Box):
            return from_rows(rows, target)
        # Each choice has an equal share of the range.
        return from_rows(np.minimum(np.floor((rows + 1) / 2 * counts), counts - 1), target)
    indices = np.ravel_multi_index(tuple(rows.T.astype(np.int64)), choices(source).tolist())
    if not isinstance(target, spaces.Box):
        return from_rows(np.column_stack(np.unravel_index(indices, counts.tolist())), target)
    levels = round(choices(source)[0] ** (1 / len(counts)))
    points = np.column_stack(np.unravel_index(indices, [levels] * len(counts)))
    return from_rows(2 * points / (levels - 1) - 1, target)
