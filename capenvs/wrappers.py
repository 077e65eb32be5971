"""Wrappers that give an environment another kind of action space, whatever kind of vector it is."""

import sys
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from capenvs import protocol
from capenvs.actions import ActionSpace, mask_size
from capenvs.common.pickling import Portable
from capenvs.conversion import convert, flat_space, grid_space, unit_space
from capenvs.interface import Interface
from capenvs.masks import combinations, flat_masks


def _exact_masks(env: Interface) -> np.ndarray:
    return flat_masks(env.model, env._batch.arrays.state)


def _outer_masks(allowed: np.ndarray, inner: ActionSpace, outer: ActionSpace) -> np.ndarray:
    """A batch of masks of the inner space, as masks of the outer one."""
    if isinstance(inner, spaces.Box) or isinstance(outer, spaces.Box):
        return np.ones((len(allowed), mask_size(outer)), dtype=bool)
    return combinations(allowed, inner)


class _Converted(
    Portable, gym.ActionWrapper[np.ndarray, Any, Any], gym.utils.RecordConstructorArgs
):
    """Given a vector environment of either library, it makes a wrapper of that kind instead."""

    _outer_of: Any

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(env, VectorEnv):
            return _VectorConverted(
                env, cls._outer(env.single_action_space, *arguments, **keywords)
            )
        if hasattr(env, "step_wait"):
            return _vec_env_class()(env, cls._outer(env.action_space, *arguments, **keywords))
        return super().__new__(cls)

    def __init__(self, env: Any, **keywords: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **keywords)
        gym.ActionWrapper.__init__(self, env)
        self._inner = env.action_space
        self.action_space = self._outer(self._inner, **keywords)

    @classmethod
    def _outer(cls, inner: Any, *arguments: Any, **keywords: Any) -> Any:
        if not isinstance(inner, spaces.Discrete | spaces.MultiDiscrete | spaces.Box):
            raise ValueError(f"{cls.__name__} cannot convert {inner}. Wrap a capenvs environment.")
        protocol.note_conversion(outer := cls._outer_of(inner, *arguments, **keywords))
        return outer

    def action(self, action: Any) -> Any:
        return convert(np.asarray(action)[None], self.action_space, self._inner)[0]  # type: ignore[arg-type]

    def action_masks(self) -> np.ndarray:
        """Say which actions are feasible now.

        Returns:
            A boolean for each index, or all true if either space is a Box. The masks of any inner
                wrapper apply too.
        """
        outer: Any = self.action_space
        allowed = _outer_masks(
            self.env.get_wrapper_attr("action_masks")()[None], self._inner, outer
        )
        env = self.env
        while isinstance(env, gym.Wrapper) and not isinstance(env, gym.ActionWrapper):
            env = env.env
        # If an inner wrapper translates actions, our indices are not the model's: skip its masks.
        if isinstance(env, Interface) and _flattens(self._inner, outer):
            allowed &= _exact_masks(env)
        return allowed[0]


def _flattens(inner: ActionSpace, outer: ActionSpace) -> bool:
    return isinstance(inner, spaces.MultiDiscrete) and isinstance(outer, spaces.Discrete)


class FlattenActions(_Converted):
    """Present a MultiDiscrete action space as one Discrete space, as DQN needs.

    Each index stands for one combination of the parts, and the last part varies fastest. A Discrete
    action passes unchanged.

    Args:
        env: An environment with discrete actions: single, a Gymnasium vector, or a
            Stable-Baselines3 `VecEnv`. The result is a wrapper of the same kind.

    Raises:
        ValueError: Its actions are continuous.
        capenvs.LimitError: They have too many combinations.
    """

    _outer_of = staticmethod(flat_space)

    def __init__(self, env: Any) -> None:
        super().__init__(env)


class DiscreteActions(_Converted):
    """Give any environment one Discrete action space, so that DQN can take every task.

    Discrete parts are combined as in `FlattenActions`. Continuous parts first become evenly spaced
    levels from -1 to 1. A grade is still against the optimum of the environment's own actions.

    Args:
        env: As for `FlattenActions`, with any actions.
        levels: The number of levels of each continuous part.

    Raises:
        ValueError: `levels` is not a whole number from 2 up.
        capenvs.LimitError: The parts have too many combinations.
    """

    def __init__(self, env: Any, levels: int = 21) -> None:
        super().__init__(env, levels=levels)

    @staticmethod
    def _outer_of(inner: ActionSpace, levels: int = 21) -> spaces.Discrete:
        if not isinstance(levels, int | np.integer) or levels < 2:
            raise ValueError(f"levels={levels!r}: should be a whole number, at least 2.")
        return (
            grid_space(inner, int(levels)) if isinstance(inner, spaces.Box) else flat_space(inner)
        )


class ContinuousActions(_Converted):
    """Give any environment one Box in [-1, 1], so that SAC can take every task.

    Each discrete part becomes one entry, whose range is shared equally among its choices in their
    order. A Box passes unchanged.

    Args:
        env: As for `FlattenActions`, with any actions.
    """

    _outer_of = staticmethod(unit_space)

    def __init__(self, env: Any) -> None:
        super().__init__(env)


def _vector_masks(env: Any, call: Any, inner: ActionSpace, outer: ActionSpace) -> np.ndarray:
    """`call(name, *arguments)` gives a method's result in each sub-environment."""
    allowed = _outer_masks(np.array(call("action_masks")), inner, outer)
    if _flattens(inner, outer):
        base = env.unwrapped
        native: Any = base if isinstance(base, Interface) else getattr(base, "envs", None)
        whole = isinstance(native, Interface)
        exact = _exact_masks(native) if whole else np.vstack(call("_apply", _exact_masks))
        allowed &= exact if exact.shape == allowed.shape else True
    return allowed


class _VectorConverted(Portable, VectorActionWrapper):
    def __init__(self, env: VectorEnv, outer: ActionSpace) -> None:
        super().__init__(env)
        self._inner: Any = env.single_action_space
        self._outer = self.single_action_space = outer
        self.action_space = batch_space(outer, env.num_envs)

    def actions(self, actions: Any) -> Any:
        return convert(actions, self._outer, self._inner)

    def action_masks(self) -> np.ndarray:
        base: Any = self.unwrapped
        return _vector_masks(self, base.call, self._inner, self._outer)


@cache
def _vec_env_class() -> type:
    """Made on demand: only a user who has a `VecEnv` has the library that defines its base."""
    base: Any = sys.modules["stable_baselines3.common.vec_env"].VecEnvWrapper

    class _VecEnvConverted(base):
        def __init__(self, venv: Any, outer: ActionSpace) -> None:
            super().__init__(venv, action_space=outer)
            self._inner = venv.action_space

        def reset(self) -> Any:
            return self.venv.reset()

        def step_async(self, actions: np.ndarray) -> None:
            self.venv.step_async(convert(actions, self.action_space, self._inner))

        def step_wait(self) -> Any:
            return self.venv.step_wait()

        def action_masks(self) -> np.ndarray:
            return _vector_masks(self, self.venv.env_method, self._inner, self.action_space)

        def env_method(self, method_name: str, *args: Any, indices: Any = None, **more: Any) -> Any:
            if method_name == "action_masks":
                return list(self.action_masks()[list(self._get_indices(indices))])
            return self.venv.env_method(method_name, *args, indices=indices, **more)

    return _VecEnvConverted
