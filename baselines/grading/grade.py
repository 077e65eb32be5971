"""How far a policy is from optimal, and in which decisions it loses.

An episode's regret is the sum of `V*(s) - Q*(s, a)` along the policy's own path. Its mean is
exactly the value lost, and it carries none of the noise of demand that all policies share.
"""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Literal

import numpy as np

import exact
from baselines.grading import cross_check
from baselines.grading.agents.agent import Agent
from baselines.grading.agents.recording import Episodes
from baselines.grading.backtest import paths_of, play_paths
from baselines.grading.distribution import expectations
from baselines.grading.naive import (
    best_naive_episodes,
    exact_naive_regrets,
    naive_regrets,
    settled_naive_regrets,
)
from baselines.grading.notices import remarks_only
from baselines.grading.result import Grade, unscored
from baselines.grading.rollout import (
    HELD_OUT,
    Seed,
    count_episodes,
    decisions,
    grading_seed,
    in_pieces,
    model_under,
    record,
    sample_chance,
)
from baselines.grading.settling import long_run
from baselines.grading.summary import against_bound, against_optimum, of_replay, score_of
from baselines.grading.totals import Totals
from capenvs import protocol
from capenvs.common.lookup import choose, whole_option
from capenvs.model import Model
from exact.common.threads import all_cores
from exact.registry import solver_of


def grade(
    policy: Any,
    env: Any,
    episodes: int = 10_000,
    seed: Seed | None = None,
    *,
    wrappers: bool | None = None,
    deterministic: bool = True,
    method: Literal["sample", "exact"] = "sample",
) -> Grade:
    """Grade a policy as a plain loop would play it, from `env.reset(seed=seed)` on.

    The grade checks itself. If its value and its mean return disagree, or if a continuing task has
    no long-run average under the policy, there is a warning and no score. So it is on a replay of
    given demand, which is for `backtest`.

    Args:
        policy: A built-in policy or its name, an object with Stable-Baselines3's `predict`, a
            torch module, or a function of one observation, which may return `(action, state)`.
            Its `reset()`, if it has one, is called before each episode.
        env: A function that makes the environment, with the wrappers that the policy needs. Or the
            environment itself, which is left as it was found. It may be single or vector, inside
            any Gymnasium or Stable-Baselines3 wrappers. Normalizers hold their statistics.
        episodes: How many episodes to play.
        seed: The seed of the episodes, and of any sampling. "held-out" uses test episodes that no
            integer seed can produce. On a transfer task those come from the unseen instances, and
            an integer's come from the training ones. None means "held-out" on a transfer task or a
            task of the suite, and 0 elsewhere.
        wrappers: Whether to play through the wrappers. With a function it does. With an
            environment it does by default, or warns of each one that it leaves out.
        deterministic: With False, the policy samples its actions.
        method: "sample" plays episodes. "exact" carries the distribution of states through a
            policy without memory. It has no sampling error, and ignores `episodes` and `seed`.

    Returns:
        The regret, the score and the rest, in uncentered profit.

    Raises:
        ValueError: The policy does not fit the environment, or gave a bad action.
        exact.UnsolvableError: The instance has neither an optimum nor a bound to grade against.
            Or an exact grade is not possible, and the message says why.

    Example:
        grade = baselines.grade(lambda obs: 0, lambda: gym.make("SingleAdjust-v0"), episodes=100)
        print(grade.score, grade.by_cause)
    """
    protocol.note_call("the solver")
    agent, episodes = Agent(policy, env, wrappers, deterministic), count_episodes(episodes)
    choose("method", method, ("sample", "exact"))
    if paths := paths_of(agent.env):
        played = play_paths(
            agent, paths, 0 if seed in (None, HELD_OUT) else whole_option("seed", seed, 0)
        )
        steps = agent.model.max_steps if agent.model.criterion == "average" else 1
        return of_replay(agent.model, played.returns / steps, played.infeasible_rate)
    if method == "exact":
        return _exact_grade(agent)
    # Nobody expects random play to settle, so only its remark says that it does not.
    quiet = agent.is_random and agent.model.criterion == "average"
    with remarks_only() if quiet else nullcontext():
        return _sampled_grade(agent, episodes, grading_seed(seed, agent.env))


def _sampled_grade(agent: Agent, episodes: int, seed: Seed) -> Grade:
    model = model_under(seed, agent.model)
    try:
        solution = exact.solve(model)
    except exact.UnsolvableError:
        if not solver_of(model).episode_bounds and not exact.bounds(model):
            raise
        solution = None
    logs: dict[int, Episodes | None] = {}  # By the length of an episode.

    def play(player: Agent, count: int) -> Totals:
        logged = logs[player.model.max_steps] = record(player, count, seed)
        steps = decisions(player, logged, count, seed)
        with all_cores():
            count = count if logged is None else len(logged.lengths)
            return Totals.of(model_under(seed, player.model), steps, count, solution)

    def play_longer(longer: Model[Any], count: int) -> Totals | None:
        try:
            return play(agent.lengthened(longer), count)
        except Exception:  # It was written for episodes of the usual length.
            return None

    first = play(agent, episodes)
    run = long_run(agent.model, first, play_longer)
    run = run._replace(model=model_under(seed, run.model))
    if solution is None:
        logged, count = logs[run.model.max_steps], len(run.totals.returns)
        pieces = (
            sample_chance(run.model, count, seed)
            if logged is None
            else in_pieces(run.model, logged.chance)
        )
        return against_bound(model, run, pieces)
    logged, count = logs[model.max_steps], len(first.returns)
    # Wrappers that draw random numbers, or reset twice, move the episodes off the seed's own.
    as_seeded = logged is None or np.array_equal(
        logged.chance, np.vstack([*sample_chance(model, count, seed)])
    )
    with all_cores():
        if logged is None or as_seeded:
            naive = settled_naive_regrets(model, count, seed)
        else:
            naive = naive_regrets(model, logged.chance)
    result = against_optimum(model, run, solution, naive)
    if result.split == "test" and result.score is not None and as_seeded:
        zero = best_naive_episodes(model, count, seed)
        result = replace(result, by_split=_by_split(model, run.totals, first.instances, zero))
    return result


def _by_split(
    model: Model[Any], totals: Totals, instances: np.ndarray, zero: np.ndarray
) -> dict[str, float]:
    """`zero` holds the naive regret of episodes on these `instances`."""
    first_beyond, scores = model.params.instances + model.params.test_instances, {}
    for name, beyond in (("inside", False), ("beyond", True)):
        own = totals.regrets[(totals.instances >= first_beyond) == beyond]
        naive = zero[(instances >= first_beyond) == beyond]
        if len(own) and naive.any():
            scores[name] = float(1 - own.mean() / naive.mean())
    return scores


def _exact_grade(agent: Agent) -> Grade:
    model, solution = agent.model, exact.solve(agent.model)
    means, optimum = expectations(agent, solution), float(solution.value)
    regret = float(means.by_step.sum())
    name, score = score_of(regret, solution, exact_naive_regrets(model))
    grade = Grade(
        value=optimum - regret,
        regret=regret,
        stderr=0.0,
        gap=regret / abs(optimum) if optimum else None,
        score=score,
        mean_return=means.profit,
        return_stderr=0.0,
        infeasible_rate=means.infeasible / means.decisions,
        reference="optimum",
        reference_value=optimum,
        naive=name,
        episodes=0,
        by_step=means.by_step,
        regrets=np.zeros(0),
        returns=np.zeros(0),
        by_cause=means.by_cause,
        agreement=max(1 - means.mistakes / means.decisions, 0.0),
        criterion=model.criterion,
    )
    if abs(grade.value - grade.mean_return) > cross_check.allowance(solution, means.profit):
        return unscored(grade, cross_check.disagreement(model, grade.value, grade.mean_return))
    return grade
