"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from capenvs.vector import CapacityVectorEnv


class Adapter(VecEnv):
    """Wraps an environment whose `autoreset_mode` is disabled, and resets it in the same step."""

    def __init__(self, envs: CapacityVectorEnv) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        seed = self._seeds[0]
        self._reset_seeds()
        return self._shown(self.envs.reset(seed=seed)[0])

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, _, info = self.envs.step(self._actions)
        infos = self._infos(info, observations, ended)
        if ended.any():
            observations = self.envs.reset(options={"reset_mask": ended})[0]
        return self._shown(observations), rewards.astype(np.float32), ended, infos

    def _shown(self, observations: np.ndarray) -> np.ndarray:
        return observations

    def _infos(
        self, info: dict[str, np.ndarray], observations: np.ndarray, ended: np.ndarray
    ) -> list[dict[str, Any]]:
        keys = [key for key in info if not key.startswith("_")]
        rows = zip(*(info[key].tolist() for key in keys), strict=True)
        infos = [dict(zip(keys, row, strict=True)) for row in rows]
        for row in ended.nonzero()[0].tolist():
            infos[row]["terminal_observation"] = observations[row]
        return infos

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        result = getattr(self.envs, method_name)(*args, **keywords)
        each = method_name in ("action_masks", "render") and result is not None
        if each and indices is None:
            return list(result)
        return [result[row] if each else result for row in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if indices is not None:
            raise ValueError("The sub-environments are one object. Set it without indices.")
        setattr(self.envs, attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env_method("render")

    def close(self) -> None:
        self.envs.close()
