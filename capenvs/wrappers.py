"""MultiDiscrete actions as one index, for DQN."""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from capenvs.actions import ActionSpace, choices, from_rows, to_rows
from capenvs.common.limits import check_limit
from capenvs.common.pickling import Portable
from capenvs.engine.batch import masks
from capenvs.engine.compilation import compiled
from capenvs.interface import Interface
from capenvs.model import Kernels, Model


def flat_space(space: ActionSpace) -> spaces.Discrete:
    """One index for each combination of a discrete action's parts."""
    if isinstance(space, spaces.Box):
        raise ValueError("Continuous actions have no index. Pass actions='discrete'.")
    return spaces.Discrete(int(np.prod(choices(space))))


def unflatten(indices: np.ndarray, space: ActionSpace) -> np.ndarray:
    """The actions that a batch of flat indices stands for; the last part varies fastest."""
    checked = to_rows(indices, flat_space(space), np.shape(indices)[:1])[:, 0].astype(np.int64)
    return from_rows(np.column_stack(np.unravel_index(checked, choices(space).tolist())), space)


def flat_masks(model: Model[Any], states: np.ndarray) -> np.ndarray:
    """Which flat indices are feasible in each of these whole state rows.

    An action is feasible if `mask` allows each of its parts and `repair` leaves it alone.
    """
    space, states = model.action_space, np.ascontiguousarray(states, dtype=float)
    size = len(states) * int(flat_space(space).n)
    check_limit("batch_bytes", size, f"the number of episodes or {model.size_keywords}")
    allowed = _combinations(masks(model, states), space)
    _mask_repaired(model.kernels)(model.rules, states, choices(space), allowed)
    return allowed


def _combinations(allowed: np.ndarray, space: ActionSpace) -> np.ndarray:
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


class FlattenActions(
    Portable, gym.ActionWrapper[np.ndarray, Any, Any], gym.utils.RecordConstructorArgs
):
    """Present a MultiDiscrete action space as one Discrete space, as DQN needs.

    Each index stands for one combination of the parts, and the last part varies fastest. A Discrete
    action passes unchanged.

    Args:
        env: An environment with discrete actions.

    Raises:
        ValueError: Its actions are continuous.
    """

    def __init__(self, env: gym.Env[np.ndarray, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._inner = cast(ActionSpace, env.action_space)
        self.action_space = flat_space(self._inner)

    def action(self, action: Any) -> Any:
        return unflatten(np.asarray(action)[None], self._inner)[0]

    def action_masks(self) -> np.ndarray:
        """Say which actions are feasible now.

        Returns:
            A boolean for each index. The masks of any inner wrapper apply too.
        """
        allowed = _combinations(self.env.get_wrapper_attr("action_masks")()[None], self._inner)
        env = self.env
        while isinstance(env, gym.Wrapper) and not isinstance(env, gym.ActionWrapper):
            env = env.env
        # If an inner wrapper translates actions, our indices are not the model's: skip its masks.
        if isinstance(env, Interface):
            allowed &= flat_masks(env.model, env._batch.arrays.state)
        return allowed[0]
