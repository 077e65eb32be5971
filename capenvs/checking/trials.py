"""Episodes of a few simple policies on the same chance, and a test for errors with mean zero."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from capenvs.actions import choices
from capenvs.engine.batch import Batch, EpisodeSampler, episode_bytes
from capenvs.engine.loops import DONE, PROFIT, REWARD
from capenvs.model import Model, step_weights

_STEPS, _MOST_EPISODES, _MOST_BYTES = 40_000, 10_000, 2**26  # For each policy.

# Gives so many action rows, for an action with these `choices`.
Policy = Callable[[np.random.Generator, np.ndarray, int], np.ndarray]


def random_actions(rng: np.random.Generator, counts: np.ndarray, size: int) -> np.ndarray:
    shares = rng.random((size, len(counts)))
    return np.where(counts > 0, np.floor(shares * counts), 2 * shares - 1)


def _lowest(rng: np.random.Generator, counts: np.ndarray, size: int) -> np.ndarray:
    return np.tile(np.where(counts > 0, 0.0, -1.0), (size, 1))


def _highest(rng: np.random.Generator, counts: np.ndarray, size: int) -> np.ndarray:
    return np.tile(np.where(counts > 0, counts - 1.0, 1.0), (size, 1))


def _seldom(rng: np.random.Generator, counts: np.ndarray, size: int) -> np.ndarray:
    acts = rng.random((size, 1)) < 0.2
    return np.where(acts, random_actions(rng, counts, size), _lowest(rng, counts, size))


POLICIES: dict[str, Policy] = {
    "random actions": random_actions,
    "the lowest action": _lowest,
    "the highest action": _highest,
    "an occasional random action": _seldom,
}


class Steps(NamedTuple):
    """Decisions, with a row for each."""

    policy: np.ndarray  # Its place in `POLICIES`.
    episode: np.ndarray
    number: np.ndarray  # Within the episode, from 0.
    before: np.ndarray
    action: np.ndarray  # As carried out.
    after: np.ndarray
    ended: np.ndarray
    profit: np.ndarray
    mean: np.ndarray  # The two results of `expect`.
    center: np.ndarray
    weight: np.ndarray  # The discount on it.

    def take(self, rows: Any) -> "Steps":
        return Steps(*(column[rows] for column in self))

    def sample(self, most: int) -> "Steps":
        return self.take(np.random.default_rng(0).permutation(len(self.profit))[:most])


class Trials(NamedTuple):
    chance: np.ndarray
    steps: Steps


def play_trials(model: Model[Any]) -> Trials:
    rng, counts = np.random.default_rng(0), choices(model.action_space)
    most = min(_MOST_EPISODES, _MOST_BYTES // episode_bytes(model) + 1)
    size = min(max(_STEPS // model.max_steps, 8), most)
    chance = EpisodeSampler(model, rng).sample(size)
    # The loop gives one reward, so `expect`'s two results take two batches.
    expected, centered = Batch(model, size, "expected"), Batch(model, size, "centered")
    arrays, parts = expected.arrays, []
    for place, policy in enumerate(POLICIES.values()):
        for batch in (expected, centered):
            batch.restart(np.arange(size), chance)
        for number in range(model.max_steps):
            if not len(live := np.flatnonzero(arrays.report[DONE] == 0)):
                break
            before, actions = arrays.state[live], policy(rng, counts, size)
            for batch in (expected, centered):
                batch.arrays.action[:] = actions
                batch.advance()
            report, ones = arrays.report[:, live], np.ones(len(live), dtype=np.int64)
            step = Steps(
                policy=place * ones,
                episode=live,
                number=number * ones,
                before=before,
                action=arrays.action[live],
                after=arrays.state[live],
                ended=report[DONE] > 0,
                profit=report[PROFIT],
                mean=report[REWARD],
                center=report[REWARD] - centered.arrays.report[REWARD, live],
                weight=step_weights(model, number, before) * ones,
            )
            parts.append(step)
    return Trials(chance, Steps(*map(np.concatenate, zip(*parts, strict=True))))


def groups_of(model: Model[Any], steps: Steps) -> np.ndarray:
    """Sets of steps that were known before chance acted, with a column for each set.

    They are all steps, each policy's, and those on each side of each entry's median.
    """
    known = np.column_stack([steps.before[:, model.views["belief"].columns], steps.action])
    above = known > np.median(known, axis=0)
    policies = steps.policy[:, None] == np.arange(len(POLICIES))
    return np.column_stack([np.ones(len(known), dtype=bool), policies, above, ~above])


def biased(errors: np.ndarray, groups: np.ndarray, reach: float, slack: float = 0) -> np.ndarray:
    """For each group, whether errors that should have mean zero add up to more than chance allows.

    This is Bernstein's inequality, at a level that chance all but never passes. `reach` is the
    largest error that one step can have, and `slack` the mean that rounding may give it.
    """
    groups = groups.astype(float)
    allowance = 6 * np.sqrt(groups.T @ errors**2) + 12 * reach
    sizes = groups.sum(axis=0).reshape(-1, *[1] * (errors.ndim - 1))
    return abs(groups.T @ errors) > allowance + slack * sizes
