"""One way to call any policy: a name, a baseline, an object with `predict`, or a function."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from baselines.policies import Baseline, Uniform, make
from capenvs.actions import to_rows
from capenvs.batch import masks
from capenvs.fields import State, pack
from capenvs.loops import loops_for
from capenvs.model import Model, model_of
from capenvs.wrappers import flat_space, flatten_masks, unflatten


class Agent:
    """A policy on one environment, giving checked action rows for batches of observations."""

    def __init__(self, policy: Any, env: Any) -> None:
        self.model: Model[Any] = model_of(env)
        if isinstance(policy, str):
            policy = make(policy, env)
        if isinstance(policy, Baseline) and isinstance(policy.rule, Uniform):
            # Start its stream afresh, so that grading it twice gives one answer.
            policy = make(policy.name, env, seed=policy.rule.seed)
        if not hasattr(policy, "predict") and not callable(policy):
            raise TypeError(
                f"{policy!r:.80} is not a policy. Pass a baseline's name, an object with "
                "predict(observations), or a function of one observation."
            )
        self.policy = policy
        # Baselines read the belief even where an agent would be shown raw data.
        plain = isinstance(policy, Baseline) or isinstance(env, Model)
        self.mode: str = "belief" if plain else env.unwrapped.view.mode
        self.memory: Any = None
        self._accepts = inspect.signature(getattr(policy, "predict", lambda: None)).parameters
        self._flat = self._uses_flat_actions(env)
        self._require_same_observations()

    def _uses_flat_actions(self, env: Any) -> bool:
        """Whether the policy was trained, or is shown the environment, through FlattenActions."""
        space = self.model.action_space
        own = getattr(self.policy, "action_space", None)
        if own is None and isinstance(env, gym.Env):
            own = env.action_space
        if own is None or own == space:
            return False
        if isinstance(space, spaces.MultiDiscrete) and own == flat_space(space):
            return True
        raise ValueError(
            f"The policy acts in {own}, and the environment in {space}. "
            "Make the environment with the keywords that the policy was made for."
        )

    def _require_same_observations(self) -> None:
        own = getattr(self.policy, "observation_space", None)
        space = self.model.views[self.mode].space()
        if own is not None and own != space:
            raise ValueError(
                f"The policy observes {own}, and the environment shows {space}. Observations are "
                "scaled by the parameters: make the environment with the keywords that the policy "
                "was made for, and put any wrapper's work inside the policy."
            )

    def act(self, observations: np.ndarray, states: np.ndarray, first: bool = True) -> np.ndarray:
        """The policy's actions. `states` are rows to make masks from; `first` begins episodes."""
        space = self.model.action_space
        if first:
            self.memory = None
        if hasattr(self.policy, "predict"):
            offered = {
                "state": self.memory,
                "episode_start": np.full(len(observations), first),
                "deterministic": True,
            }
            if "action_masks" in self._accepts and not isinstance(space, spaces.Box):
                allowed = masks(self.model, states)
                offered["action_masks"] = flatten_masks(allowed, space) if self._flat else allowed
            keywords = {name: value for name, value in offered.items() if name in self._accepts}
            actions = self.policy.predict(observations, **keywords)
            if isinstance(actions, tuple):
                actions, self.memory = actions
        else:
            actions = [self.policy(observation) for observation in observations]
        try:
            actions = unflatten(actions, space) if self._flat else actions
            return to_rows(actions, space, (len(observations),))
        except ValueError as error:
            raise ValueError(
                f"The policy's actions for {len(observations)} observations are bad. {error}"
            ) from None

    def rule(self, state: State) -> np.ndarray:
        """What the environment would carry out if the policy met these states."""
        states = pack(self.model.fields, state)
        actions = self.act(self.model.views[self.mode].observe(states), states)
        loops_for(self.model.kernels).repair(self.model.rules, states, actions)
        return actions
