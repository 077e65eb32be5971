"""Actions that are chosen once and then replayed, so that the policy's own time does not count."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

import baselines
import capenvs
from capenvs.model import model_of

IDS = [*capenvs.ids(), *capenvs.suite("transfer")]
_LEAST_STEPS, _LONGEST_CYCLE = 74, 201


class Replay:
    """Each call plays the same episodes, from a seeded reset.

    `size` is None for a single environment. `length` is the number of actions: by default, enough
    for some whole episodes. `steps` and `resets` are a call's, in all sub-environments.
    """

    def __init__(
        self,
        env_id: str,
        size: int | None,
        policy: str,
        length: int | None = None,
        like: "Replay | None" = None,
        **keywords: Any,
    ) -> None:
        self.size, self.actions, self.resets = size, [], size or 1
        self.env: Any = (
            gym.make_vec(env_id, size, **keywords) if size else gym.make(env_id, **keywords)
        )
        if like:
            self.actions, self.resets = like.actions, like.resets
        else:
            self._record(policy, length or self._whole_episodes())
        self.steps = (len(self.actions) + bool(size)) * (size or 1)

    def _whole_episodes(self) -> int:
        cycle = min(model_of(self.env).max_steps + 1, _LONGEST_CYCLE)  # A reset takes a step.
        return cycle * math.ceil(_LEAST_STEPS / cycle) - 1

    def _record(self, policy: str, length: int) -> None:
        env = self.env
        agent = None if policy == "random" else baselines.make(policy, env)
        env.action_space.seed(0)
        observation, ended = env.reset(seed=0)[0], False
        for _ in range(length):
            self.resets += int(np.sum(ended))
            self.actions.append(
                agent.predict(observation)[0] if agent else env.action_space.sample()
            )
            observation, _, terminated, truncated, _ = env.step(self.actions[-1])
            ended = terminated | truncated
            if not self.size and ended:
                observation = env.reset()[0]

    def __call__(self) -> None:
        env, single = self.env, not self.size
        env.reset(seed=0)
        for action in self.actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()
