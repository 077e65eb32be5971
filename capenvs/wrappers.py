"""MultiDiscrete actions as one index, for DQN."""

from functools import reduce
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from capenvs.actions import ActionSpace, choices, from_rows, to_rows


def flat_space(space: ActionSpace) -> spaces.Discrete:
    """One index for each combination of a discrete action's parts."""
    if isinstance(space, spaces.Box):
        raise ValueError("Continuous actions have no index. Pass actions='discrete'.")
    return spaces.Discrete(int(np.prod(choices(space))))


def unflatten(indices: np.ndarray, space: ActionSpace) -> np.ndarray:
    """The actions that a batch of flat indices stands for; the last part varies fastest."""
    checked = to_rows(indices, flat_space(space), np.shape(indices)[:1])[:, 0].astype(np.int64)
    return from_rows(np.column_stack(np.unravel_index(checked, choices(space).tolist())), space)


def flatten_masks(masks: np.ndarray, space: ActionSpace) -> np.ndarray:
    """A batch of masks over flat indices: a combination is allowed if all its parts are."""
    parts = np.split(masks, np.cumsum(choices(space))[:-1], axis=1)
    return reduce(lambda a, b: (a[:, :, None] & b[:, None, :]).reshape(len(masks), -1), parts)


class FlattenActions(gym.ActionWrapper[np.ndarray, Any, Any], gym.utils.RecordConstructorArgs):
    """Present a MultiDiscrete action as a Discrete one. A Discrete action passes unchanged."""

    def __init__(self, env: gym.Env[np.ndarray, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._inner = cast(ActionSpace, env.action_space)
        self.action_space = flat_space(self._inner)

    def action(self, action: Any) -> Any:
        return unflatten(np.asarray(action)[None], self._inner)[0]

    def action_masks(self) -> np.ndarray:
        return flatten_masks(self.env.get_wrapper_attr("action_masks")()[None], self._inner)[0]
