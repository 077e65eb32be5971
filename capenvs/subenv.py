"""One row of the native vector environment, for `call`, `get_attr` and `set_attr`."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from gymnasium.envs.registration import EnvSpec

from capenvs.engine.batch import masks
from capenvs.interface import METADATA

if TYPE_CHECKING:
    from capenvs.vector import CapacityVectorEnv

USE_SYNC = 'Pass vectorization_mode="sync" to gym.make_vec for separate environments.'
_VECTOR_KEYWORDS = ("num_envs", "vectorization_mode", "autoreset_mode")


class SubEnv:
    """Answers as a single environment would. What all rows share comes from the vector."""

    metadata = METADATA

    def __init__(self, envs: CapacityVectorEnv, row: int) -> None:
        self.metadata = dict(METADATA)
        self._envs, self._row = envs, row
        self.observation_space = envs.single_observation_space
        self.action_space = envs.single_action_space

    @property
    def spec(self) -> EnvSpec | None:
        if (spec := self._envs.spec) is None:
            return None
        keywords = {k: v for k, v in spec.kwargs.items() if k not in _VECTOR_KEYWORDS}
        return dataclasses.replace(spec, kwargs=keywords)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        return self._envs._reset_rows([self._row], seed=seed, options=options)[0]

    def step(self, action: Any) -> NoReturn:
        raise ValueError(f"These sub-environments only step together. {USE_SYNC}")

    def action_masks(self) -> np.ndarray:
        self._envs._require_reset()
        return masks(self._envs.model, self._envs._batch.arrays.state[[self._row]])[0]

    def reveal(self) -> dict[str, Any]:
        return self._envs._revealed_in(self._row)

    def render(self) -> Any:
        self._envs._require_reset()
        return self._envs._frame(self._row)

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(self, name)

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def __getattr__(self, name: str) -> Any:
        envs = object.__getattribute__(self, "_envs")  # Absent while a copy is being built.
        if (self._row, name) in envs._user_attributes:
            return envs._user_attributes[self._row, name]
        return getattr(envs, name)
