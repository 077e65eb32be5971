"""The built-in policies, by name."""

import inspect
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import exact
from baselines.family import Heuristic, Rule, family_of
from capenvs.actions import choices, from_rows
from capenvs.batch import masks
from capenvs.fields import State, pack
from capenvs.lookup import choose
from capenvs.model import Model, model_of


class Baseline:
    """A rule on belief observations, with Stable-Baselines3's `predict`."""

    def __init__(self, name: str, model: Model[Any], rule: Rule, **options: Any) -> None:
        self.name, self.model, self.rule, self._options = name, model, rule, options
        self.observation_space = model.views["belief"].space()
        self.action_space = model.action_space

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[Any, None]:
        """The action for one belief observation, or the actions for a batch."""
        rows = self.rule(self.model.views["belief"].read(observation))
        actions = from_rows(rows, self.model.action_space)
        return (actions if np.ndim(observation) == 2 else actions[0]), None

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(make, **self._options), (self.name, self.model)

    def __repr__(self) -> str:
        return f"<{self.name!r} policy of {type(self.model).__name__}>"


class Uniform:
    """Each feasible choice with equal probability; continuous parts uniform in [-1, 1]."""

    def __init__(self, model: Model[Any], seed: int = 0) -> None:
        self.model, self.seed = model, seed
        # A stream of its own, or its choices would follow episodes drawn from the same seed.
        self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))

    def __call__(self, state: State) -> np.ndarray:
        allowed = masks(self.model, pack(self.model.fields, state))
        if self.model.actions == "continuous":
            return self.rng.uniform(-1, 1, allowed.shape)
        parts = np.split(allowed, np.cumsum(choices(self.model.action_space))[:-1], axis=1)
        ranks = [self.rng.integers(part.sum(axis=1)) for part in parts]
        return np.column_stack(
            [
                (part.cumsum(axis=1) > rank[:, None]).argmax(axis=1)
                for part, rank in zip(parts, ranks, strict=True)
            ]
        )


_GENERIC = (
    Heuristic("optimal", "The solver's policy.", lambda model: exact.solve(model).act),
    Heuristic("random", "A feasible action, uniformly at random.", Uniform),
)


def catalogue(model: Model[Any]) -> dict[str, Heuristic]:
    return {entry.name: entry for entry in (*_GENERIC, *family_of(model).heuristics)}


def names(env: Any) -> list[str]:
    """The policies that `make` offers for an environment."""
    return list(catalogue(model_of(env)))


def make(name: str, env: Any, **options: Any) -> Baseline:
    """A built-in policy for an environment. It acts on belief observations."""
    model = model_of(env)
    known = catalogue(model)
    build = known[choose("policy", name, known)].build
    for option in options:
        choose(f"option of {name!r}:", option, list(inspect.signature(build).parameters)[1:])
    return Baseline(name, model, build(model, **options), **options)


def available(env: Any) -> list[str]:
    """`names`, less any policy that needs a solver which refuses this instance."""
    found = []
    for name in names(env):
        with suppress(exact.UnsolvableError):
            found.append(make(name, env).name)
    return found


def whole_option(name: str, value: Any, least: int) -> int:
    """For a heuristic's `build`: refuse an option that is not a whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name}={value!r}: should be a whole number, at least {least}.")
    return int(value)
