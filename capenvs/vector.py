"""The native vector environment of any model."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from capenvs.actions import numeric
from capenvs.batch import Deck, masks
from capenvs.interface import METADATA, Interface
from capenvs.lookup import choose
from capenvs.loops import DONE, INFEASIBLE, PROFIT, REWARD
from capenvs.model import Model


class CapacityVectorEnv(Interface, VectorEnv):
    """Many episodes in one compiled loop. Make it with `gym.make_vec`.

    One seed starts one stream of episodes, dealt to sub-environments as they need them. It is
    the stream that a single environment with that seed plays one after another.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        model: type[Model[Any]] | str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise ValueError(f"num_envs={num_envs!r}: should be a whole number, at least 1.")
        self.num_envs = int(num_envs)
        super().__init__(model, self.num_envs, **keywords)
        if not isinstance(autoreset_mode, AutoresetMode):
            names = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(choose("autoreset_mode", autoreset_mode, names))
        self.autoreset_mode = autoreset_mode
        self.metadata = METADATA | {"autoreset_mode": autoreset_mode}
        self.single_observation_space = self.view.space()
        self.single_action_space = self.model.make_action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ended = np.ones(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin new episodes everywhere, or where `options["reset_mask"]` is true."""
        if not isinstance(seed, int | np.integer | None):
            raise ValueError(f"seed={seed!r:.80}: give one whole number for all sub-environments.")
        which = np.ones(self.num_envs, dtype=bool)
        for option, value in (options or {}).items():
            choose("reset option", option, ["reset_mask"])
            self._require_reset()
            which = np.asarray(value)
            if which.dtype != bool or which.shape != (self.num_envs,):
                raise ValueError(f"reset_mask={value!r:.80}: give {self.num_envs} booleans.")
        super().reset(seed=None if seed is None else int(seed))
        self._restart(which)
        self._ended &= ~which
        return self._batch.arrays.observation.copy(), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        self._require_reset()
        arrays, ended = self._batch.arrays, self._ended
        if self.autoreset_mode is AutoresetMode.DISABLED and ended.any():
            raise gym.error.ResetNeeded(
                f"Sub-environment {ended.argmax()} has ended. "
                "Call reset(options={'reset_mask': terminated}) before step()."
            )
        given = numeric(actions, self.action_space.shape or (), self.model.action_space)
        arrays.action[:] = given.reshape(arrays.action.shape)
        self._batch.advance()
        self._restart(ended)
        report = arrays.report.copy()
        terminated = report[DONE] > 0
        info = self._info(report, ~ended)
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = terminated.copy()
        elif terminated.any():
            final = np.full(self.num_envs, None)
            final[terminated] = np.fromiter(arrays.observation[terminated], dtype=object)
            info = self._info(report * ~terminated, ~terminated) | {
                "final_obs": final,
                "_final_obs": terminated.copy(),
                "final_info": self._info(report * terminated, terminated),
                "_final_info": terminated.copy(),
            }
            self._restart(terminated)
        truncated = np.zeros(self.num_envs, dtype=bool)
        return arrays.observation.copy(), report[REWARD], terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """Which choices are feasible now, a row for each sub-environment."""
        self._require_reset()
        return masks(self.model, self._batch.arrays.state)

    def render(self) -> Any:
        self._require_reset()
        return self.render_mode and tuple(map(self._frame, range(self.num_envs)))

    def _restart(self, which: np.ndarray) -> None:
        if self._deck is None or self._deck.rng is not self._np_random:
            self._deck = Deck(self.model, self.np_random)
        rows = which.nonzero()[0]
        if len(rows):
            self._batch.restart(rows, self._deck.deal(len(rows)))

    def _info(self, report: np.ndarray, present: np.ndarray) -> dict[str, Any]:
        info = dict(zip(("profit", *self.model.items), report[PROFIT:], strict=True))
        info["infeasible"] = report[INFEASIBLE] > 0
        return info | {f"_{key}": present.copy() for key in info}
