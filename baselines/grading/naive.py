"""The regret of the naive policies, the least of which is a score's zero."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

import exact
from baselines.family import naive_names, registered
from baselines.grading.agents.agent import Agent
from baselines.grading.distribution import UnsettledError, expectations
from baselines.grading.rollout import Seed, in_pieces, sample_chance, side_by_side
from baselines.grading.settling import SURE, drift, long_run
from baselines.grading.totals import Stretches, Totals, step_weight
from capenvs.model import Model
from exact.registry import solver_of


class _Race(NamedTuple):
    winner: str | None
    regrets: np.ndarray  # The winner's, by episode.
    drifts: bool


def exact_naive_regrets(model: Model[Any]) -> dict[str, float]:
    """Each naive policy's expected regret, with no sampling."""
    return _exact_naive_regrets(model, _makers(model))


def naive_regrets(model: Model[Any], chance: np.ndarray) -> dict[str, float]:
    """Each naive policy's mean regret on the episodes with this chance."""
    regrets = {name: np.zeros(len(chance)) for name in naive_names(model)}
    for name, lost in regrets.items():
        list(_losses(model, name, in_pieces(model, chance), lost, Stretches(model, len(lost))))
    return {name: float(lost.mean()) for name, lost in regrets.items()}


def best_naive_regret(model: Model[Any], episodes: int, seed: Seed) -> dict[str, float]:
    """As `naive_regrets`, on a seed's episodes, but with an entry for the best policy alone."""
    race = _race(model, episodes, seed, _makers(model))
    return {race.winner: float(race.regrets.mean())} if race.winner else {}


def best_naive_episodes(model: Model[Any], episodes: int, seed: Seed) -> np.ndarray:
    """That policy's regret on each episode."""
    return _race(model, episodes, seed, _makers(model)).regrets


def settled_naive_regrets(model: Model[Any], episodes: int, seed: Seed) -> dict[str, float]:
    """`best_naive_regret`; but if that drifts, the long-run regret of each policy that has one."""
    if _race(model, episodes, seed, _makers(model)).drifts:
        return _long_run_regrets(model, episodes, seed, _makers(model))
    return best_naive_regret(model, episodes, seed)


def _makers(model: Model[Any]) -> object:
    """A further key for caches, so that a family registered anew is graded anew."""
    return registered(model.family), solver_of(model).solve


@lru_cache(maxsize=256)
def _exact_naive_regrets(model: Model[Any], makers: object) -> dict[str, float]:
    solution = exact.solve(model)
    regrets = {}
    for name in naive_names(model):
        with suppress(UnsettledError):  # Then it is not the best of them.
            means = expectations(Agent(name, model), solution, explain=False)
            regrets[name] = float(means.by_step.sum())
    return regrets


@lru_cache(maxsize=256)
def _race(model: Model[Any], episodes: int, seed: Seed, makers: object) -> _Race:
    """Regret only adds up. So step whichever policy has lost least, and the first to end wins."""
    regrets = {name: np.zeros(episodes) for name in naive_names(model)}
    late = {name: Stretches(model, episodes) for name in regrets}
    plays = {
        name: _losses(model, name, sample_chance(model, episodes, seed), lost, late[name])
        for name, lost in regrets.items()
    }
    totals = dict.fromkeys(plays, 0.0)
    while totals:
        leader = min(totals, key=totals.__getitem__)
        if (lost := next(plays[leader], None)) is None:
            drifts = drift(late[leader].means, exact.solve(model).error) > SURE
            return _Race(leader, regrets[leader], drifts)
        totals[leader] += lost
    return _Race(None, np.zeros(0), False)


@lru_cache(maxsize=256)
def _long_run_regrets(
    model: Model[Any], episodes: int, seed: Seed, makers: object
) -> dict[str, float]:
    def play(agent: Agent, longer: Model[Any], count: int) -> Totals:
        steps = side_by_side(agent.lengthened(longer), sample_chance(longer, count, seed))
        return Totals.of(longer, steps, count, exact.solve(model))

    plays = {name: partial(play, Agent(name, model)) for name in naive_names(model)}
    runs = {name: long_run(model, one(model, episodes), one) for name, one in plays.items()}
    return {name: float(run.totals.regrets.mean()) for name, run in runs.items() if not run.fault}


def _losses(
    model: Model[Any], name: str, pieces: Iterable[np.ndarray], regrets: np.ndarray, late: Stretches
) -> Iterator[float]:
    """Play a policy, add to each episode's entry of `regrets`, and yield each step's total."""
    solution = exact.solve(model)
    for step in side_by_side(Agent(name, model), pieces):
        lost = solution.regret(step.state, step.actions)
        late.add(step, lost)
        lost = step_weight(model, step) * lost
        regrets[step.episodes] += lost
        yield float(lost.sum())
