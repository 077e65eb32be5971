"""How far a policy is from optimal, and in which decisions it loses.

An episode's regret is the sum of `V*(s) - Q*(s, a)` along the policy's own path. Its mean is
exactly the value lost, and it carries none of the noise of demand that all policies share.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

import exact
from baselines.agents import Agent
from baselines.family import family_of
from baselines.rollout import count_episodes, deal, play
from capenvs.model import Model
from exact.solvers import solver_of


@dataclass(frozen=True)
class Grade:
    """A policy's result, in uncentered profit.

    value: The reference value less the regret: the best estimate of the expected return.
    regret, stderr: The mean regret of an episode, and its standard error, which is also `value`'s.
    gap: The regret as a fraction of the reference value; None if that is zero.
    score: `1 - regret / naive regret`. None if no naive policy loses more than the solver's error.
    by_step: The mean regret of each step of an episode, which sums to `regret`.
    mean_return, return_stderr: The plain average return, as a cross-check.
    infeasible_rate: The share of actions that had to be moved to a feasible one.
    reference: "optimum", or beyond the solver's reach the name of the upper bound that stands in.
        Against a bound the regret overstates the loss, `score` is None and `by_step` is empty.
    naive: The naive policy that the score is measured from.
    regrets, returns: Those of each episode.
    """

    value: float
    regret: float
    stderr: float
    gap: float | None
    score: float | None
    mean_return: float
    return_stderr: float
    infeasible_rate: float
    reference: str
    reference_value: float
    naive: str | None
    episodes: int
    by_step: np.ndarray = field(repr=False, compare=False)
    regrets: np.ndarray = field(repr=False, compare=False)
    returns: np.ndarray = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """All but the arrays by episode, in types that JSON can hold."""
        summary = {k: v for k, v in vars(self).items() if k not in ("regrets", "returns")}
        undefined = {k: None for k, v in summary.items() if isinstance(v, float) and math.isnan(v)}
        return summary | undefined | {"by_step": self.by_step.tolist()}


def grade(policy: Any, env: Any, episodes: int = 10_000, seed: int = 0) -> Grade:
    """Grade a policy on the episodes that follow `env.reset(seed=seed)`.

    The policy is a baseline or its name, anything with Stable-Baselines3's `predict` (called on
    batches, deterministically, with masks if it takes them), or a function of one observation.
    Episodes run side by side, so a policy keeps any memory in the `state` that `predict` returns.
    """
    agent, episodes = Agent(policy, env), count_episodes(episodes)
    model = agent.model
    try:
        solution = exact.solve(model)
    except exact.UnsolvableError as refusal:
        solution, (reference, ceiling) = None, _bound(model, episodes, seed, refusal)
    returns, regrets, by_step, infeasible_rate = _tally(agent, solution, episodes, seed)
    naive, score = None, None
    if solution is None:
        reference_value, regrets = float(ceiling.mean()), ceiling - returns
    else:
        reference, reference_value = "optimum", float(solution.value)
        naive, naive_regret = _best_naive(model, episodes, seed)
        if naive_regret > solution.error + 1e-12 * abs(solution.value):
            score = 1 - float(regrets.mean()) / naive_regret
    regret = float(regrets.mean())
    return Grade(
        value=reference_value - regret,
        regret=regret,
        stderr=_stderr(regrets),
        gap=regret / abs(reference_value) if reference_value else None,
        score=score,
        mean_return=float(returns.mean()),
        return_stderr=_stderr(returns),
        infeasible_rate=infeasible_rate,
        reference=reference,
        reference_value=reference_value,
        naive=naive,
        episodes=episodes,
        by_step=by_step,
        regrets=regrets,
        returns=returns,
    )


def _tally(
    agent: Agent, solution: exact.Solution | None, episodes: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Returns and regrets by episode, regret by step, and the share of infeasible actions."""
    returns, regrets = np.zeros(episodes), np.zeros(episodes)
    by_step: dict[int, float] = {}
    infeasible = decisions = 0
    for step in play(agent, episodes, seed):
        returns[step.episodes] += step.profits
        infeasible += int(step.infeasible.sum())
        decisions += len(step.episodes)
        if solution is not None:
            lost = solution.regret(step.state, step.actions)
            regrets[step.episodes] += lost
            by_step[step.step] = by_step.get(step.step, 0.0) + lost.sum() / episodes
    return returns, regrets, np.array(list(by_step.values())), infeasible / decisions


@lru_cache(maxsize=256)
def _best_naive(model: Model[Any], episodes: int, seed: int) -> tuple[str | None, float]:
    """The naive policy with the least regret on the same episodes, and that regret."""
    solution = exact.solve(model)
    regrets = {
        entry.name: float(_tally(Agent(entry.name, model), solution, episodes, seed)[1].mean())
        for entry in family_of(model).heuristics
        if entry.naive
    }
    return min(regrets.items(), key=lambda pair: pair[1]) if regrets else (None, 0.0)


def _bound(
    model: Model[Any], episodes: int, seed: int, refusal: Exception
) -> tuple[str, np.ndarray]:
    """The upper bound that stands in for the optimum, for each episode."""
    for name, of_chance in solver_of(model).episode_bounds.items():
        pieces = [of_chance(model, chance) for chance in deal(model, episodes, seed)]
        return name, np.concatenate(pieces)
    bounds = exact.bounds(model)
    if not bounds:
        raise refusal
    name = min(bounds, key=bounds.__getitem__)
    return name, np.full(episodes, bounds[name])


def _stderr(samples: np.ndarray) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples))) if len(samples) > 1 else math.nan
