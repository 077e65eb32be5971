"""One way to call any policy: a name, a baseline, an object with `predict`, or a function."""

import inspect
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from baselines.policies import Baseline, Uniform, make
from capenvs.actions import to_rows
from capenvs.batch import masks
from capenvs.fields import State, pack
from capenvs.loops import loops_for
from capenvs.model import Model, model_of, unwrap
from capenvs.wrappers import FlattenActions, flat_space, flatten_masks, unflatten


def _require_one_argument(function: Any) -> None:
    try:
        inspect.signature(function).bind(None)
    except TypeError as error:
        raise ValueError(f"The policy must take one observation, but: {error}.") from None
    except ValueError:  # A compiled function may have no signature to read.
        pass


class Agent:
    """A policy on one environment, giving checked action rows for batches of observations."""

    def __init__(self, policy: Any, env: Any) -> None:
        self.model: Model[Any] = model_of(env)
        if isinstance(policy, str):
            policy = make(policy, env)
        if inspect.ismethod(policy) and policy.__name__ == "predict":
            policy = policy.__self__
        if isinstance(policy, Baseline) and isinstance(policy.rule, Uniform):
            # Start its stream afresh, so that grading it twice gives one answer.
            policy = make(policy.name, policy.model, seed=policy.rule.seed)
        if not hasattr(policy, "predict") and not callable(policy):
            raise TypeError(
                f"{policy!r:.80} is not a policy. Pass a baseline's name, an object with "
                "predict(observations), or a function of one observation."
            )
        if not hasattr(policy, "predict"):
            _require_one_argument(policy)
        self.policy = policy
        # Baselines read the belief even where an agent would be shown raw data.
        plain = isinstance(policy, Baseline) or isinstance(env, Model)
        self.mode: str = "belief" if plain else unwrap(env).view.mode
        self.memory: Any = None
        self._accepts = inspect.signature(getattr(policy, "predict", lambda: None)).parameters
        self._flat = self._uses_flat_actions(env)
        self._require_same_observations()
        self._warn_of_mismatch(env)
        # A Stable-Baselines3 model trained under VecNormalize expects its inputs normalized.
        self._normalizer = getattr(policy, "get_vec_normalize_env", lambda: None)()

    def _warn_of_mismatch(self, env: Any) -> None:
        own = getattr(self.policy, "model", None)
        if isinstance(own, Model) and own != self.model:
            warnings.warn(
                f"The policy was made for another instance than this {type(self.model).__name__}. "
                "Unless you are testing transfer, make the environment with the policy's keywords.",
                stacklevel=4,
            )
        while isinstance(env, gym.Wrapper) and not isinstance(self.policy, Baseline):
            changes = isinstance(env, gym.ObservationWrapper | gym.ActionWrapper)
            if changes and not isinstance(env, FlattenActions):
                warnings.warn(
                    f"{type(env).__name__} is not applied: the policy meets the plain environment. "
                    "Put the wrapper's work inside the policy.",
                    stacklevel=4,
                )
            env = env.env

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
            f"The policy acts in {own}, and the environment in {space}. Make the environment "
            "with the keywords that the policy was made for; DQN needs actions='discrete'."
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
        if self._normalizer is not None:
            observations = self._normalizer.normalize_obs(observations)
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
