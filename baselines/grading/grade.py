"""How far a policy is from optimal, and in which decisions it loses.

An episode's regret is the sum of `V*(s) - Q*(s, a)` along the policy's own path. Its mean is
exactly the value lost, and it carries none of the noise of demand that all policies share.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

import exact
from baselines.grading.agents.agent import Agent
from baselines.grading.distribution import expectations
from baselines.grading.naive import best_naive_regret, exact_naive_regrets, naive_regrets
from baselines.grading.notices import DriftWarning, warn
from baselines.grading.rollout import (
    USUAL_SEED,
    Seed,
    count_episodes,
    decisions,
    grading_seed,
    in_pieces,
    model_under,
    record,
    sample_chance,
)
from baselines.grading.tally import Tally, warm_up_of
from capenvs.common.lookup import choose
from capenvs.model import Criterion, Model, discount_of
from exact import Solution
from exact.common.threads import all_cores
from exact.registry import solver_of


@dataclass(frozen=True)
class Grade:
    """A policy's result, in uncentered profit.

    Under the average criterion every amount is per period, and not per episode. Under the
    discounted one it is a discounted sum.

    Attributes:
        value: The reference value less the regret: the best estimate of the expected return.
        regret: The mean regret of an episode.
        stderr: Its standard error, which is also that of `value`.
        gap: The regret as a fraction of the reference value; None if that is zero.
        score: `1 - regret / naive regret`. None if no naive policy loses more than the solver's
            error, or if episodes were cut short.
        mean_return: The plain average return, as a cross-check.
        return_stderr: Its standard error.
        infeasible_rate: The share of actions that had to be moved to a feasible one.
        reference: "optimum", or beyond the solver's reach the name of the upper bound that stands
            in. Against a bound the regret overstates the loss, `score` and `agreement` are None,
            and `by_step` and `by_cause` are empty.
        reference_value: The value of that optimum or bound.
        naive: The naive policy that the score is measured from.
        episodes: How many were played. An exact grade plays none, so its `regrets` and `returns`
            are empty and its standard errors are 0.
        by_step: The mean regret of each step of an episode, which sums to `regret`.
        regrets: The regret of each episode.
        returns: The return of each episode.
        by_cause: The mean regret by kind of mistake, which sums to `regret`.
        agreement: The share of decisions that lose nothing.
        criterion: The model's: "total", "average" or "discounted".
        warm_up: The first steps of each episode that a sampled average leaves out.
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
    by_cause: dict[str, float] = field(default_factory=dict, repr=False, compare=False)
    agreement: float | None = None
    criterion: Criterion = "total"
    warm_up: int = 0

    def to_dict(self) -> dict[str, Any]:
        """All but the arrays by episode, in types that JSON can hold."""
        summary = {k: v for k, v in vars(self).items() if k not in ("regrets", "returns")}
        undefined = {k: None for k, v in summary.items() if isinstance(v, float) and math.isnan(v)}
        return summary | undefined | {"by_step": self.by_step.tolist()}


def grade(
    policy: Any,
    env: Any,
    episodes: int = 10_000,
    seed: Seed = USUAL_SEED,
    *,
    wrappers: bool | None = None,
    deterministic: bool = True,
    method: Literal["sample", "exact"] = "sample",
) -> Grade:
    """Grade a policy as a plain loop would play it, from `env.reset(seed=seed)` on.

    Args:
        policy: A built-in policy or its name, an object with Stable-Baselines3's `predict`, a
            torch module, or a function of one observation, which may return `(action, state)`.
            Its `reset()`, if it has one, is called before each episode.
        env: A capenvs environment, single or vector, inside any Gymnasium or Stable-Baselines3
            wrappers. It is left as it was found, and its normalisers hold their statistics.
        episodes: How many episodes to play.
        seed: The seed of the episodes, and of any sampling. "held-out" gives episodes that no
            number gives, from the unseen instances of a transfer task. A task of the suite or of
            transfer is graded on those, unless you give a seed.
        wrappers: Whether to play through the wrappers. By default it does, or warns of each one
            that it leaves out.
        deterministic: With False, the policy samples its actions.
        method: "sample" plays episodes. "exact" carries the distribution of states through a
            policy without memory. It has no sampling error, and ignores `episodes` and `seed`.

    Returns:
        The regret, the score and the rest, in uncentered profit.

    Raises:
        ValueError: The policy does not fit the environment, or gave a bad action.
        exact.UnsolvableError: The instance has neither an optimum nor a bound to grade against.
            Or an exact grade is not possible, and the message says why.
    """
    agent, episodes = Agent(policy, env, wrappers, deterministic), count_episodes(episodes)
    if choose("method", method, ("sample", "exact")) == "exact":
        return _exact_grade(agent)
    seed = grading_seed(seed, env)
    model = model_under(seed, agent.model)
    try:
        solution = exact.solve(model)
    except exact.UnsolvableError:
        if not solver_of(model).episode_bounds and not exact.bounds(model):
            raise
        solution = None
    logged = record(agent, episodes, seed)
    count = episodes if logged is None else len(logged.lengths)
    with all_cores():
        tally = Tally.of(model, decisions(agent, logged, episodes, seed), count, solution)
    if not agent.is_random:
        _warn_unless_long_enough(model, tally)
    if solution is None:
        pieces = (
            sample_chance(model, episodes, seed)
            if logged is None
            else in_pieces(model, logged.chance)
        )
        return _against_bound(model, tally, *_bound(model, pieces))
    # Wrappers that draw random numbers, or reset twice, move the episodes off the seed's own.
    with all_cores():
        if logged is None or np.array_equal(
            logged.chance, np.vstack([*sample_chance(model, count, seed)])
        ):
            naive = best_naive_regret(model, count, seed)
        else:
            naive = naive_regrets(model, logged.chance)
    return against_optimum(model, tally, solution, naive)


def against_optimum(
    model: Model[Any], tally: Tally, solution: Solution, naive: Mapping[str, float]
) -> Grade:
    """The grade, given each naive policy's mean regret on the same episodes."""
    name, score = _score(float(tally.regrets.mean()), solution, naive)
    score = score if tally.whole.all() else None
    return _summary(model, tally, "optimum", float(solution.value), name, score)


def _score(
    regret: float, solution: Solution, naive: Mapping[str, float]
) -> tuple[str | None, float | None]:
    """The best naive policy, and the score that is measured from it."""
    name = min(naive, key=naive.__getitem__, default=None)
    zero = naive[name] if name else 0.0
    return name, 1 - regret / zero if zero > solution.error + 1e-12 * abs(solution.value) else None


def _exact_grade(agent: Agent) -> Grade:
    model, solution = agent.model, exact.solve(agent.model)
    means, optimum = expectations(agent, solution), float(solution.value)
    regret = float(means.by_step.sum())
    name, score = _score(regret, solution, exact_naive_regrets(model))
    return Grade(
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


def _warn_unless_long_enough(model: Model[Any], tally: Tally) -> None:
    """An episode of a continuing task has to stand for an endless one."""
    steps, remedy = model.max_steps, "Make episodes longer, or pass method='exact'."
    if model.criterion == "discounted" and (rest := discount_of(model) ** steps) > 1e-3:
        warn(
            f"An episode of {steps} steps leaves out {rest:.1%} of the discounted weight, so the "
            f"regret and the return are too small in size. {remedy}"
        )
    counted = tally.by_step[warm_up_of(model) :]
    if model.criterion == "average" and tally.whole.all() and len(counted) >= 2:
        early, late = (part.mean() * len(counted) for part in np.array_split(counted, 2))
        drift, regret = abs(late - early) / len(tally.regrets), tally.regrets.mean()
        if drift > 0.05 * regret + 8 * _stderr(tally.regrets):
            warn(
                f"The regret of a period is still {'rising' if late > early else 'falling'} after "
                f"the warm-up, so its mean over {steps} steps is not the long-run average. "
                + remedy,
                DriftWarning,
            )


def _against_bound(model: Model[Any], tally: Tally, name: str, ceiling: np.ndarray) -> Grade:
    shortfall = tally._replace(regrets=ceiling - tally.returns)
    return _summary(model, shortfall, name, float(ceiling.mean()), None, None)


def _summary(
    model: Model[Any],
    tally: Tally,
    reference: str,
    reference_value: float,
    naive: str | None,
    score: float | None,
) -> Grade:
    decided = tally.decisions or math.nan  # Every episode may be cut within the warm-up.
    episodes, regret = len(tally.returns), float(tally.regrets.mean())
    if cut := int((~tally.whole).sum()):
        warn(
            f"A wrapper cut {cut} of {episodes} episodes short, and the optimum is that of whole "
            "ones. So there is no score, and the regret and value do not count the decisions that "
            "were never made. Remove the wrapper that cuts them, such as a time limit."
        )
    return Grade(
        value=reference_value - regret,
        regret=regret,
        stderr=_stderr(tally.regrets),
        gap=regret / abs(reference_value) if reference_value else None,
        score=score,
        mean_return=float(tally.returns.mean()),
        return_stderr=_stderr(tally.returns),
        infeasible_rate=tally.infeasible / decided,
        reference=reference,
        reference_value=reference_value,
        naive=naive,
        episodes=episodes,
        by_step=tally.by_step / episodes,
        regrets=tally.regrets,
        returns=tally.returns,
        by_cause={cause: total / episodes for cause, total in tally.by_cause.items()},
        agreement=1 - tally.mistakes / decided if reference == "optimum" else None,
        criterion=model.criterion,
        warm_up=warm_up_of(model),
    )


def _bound(model: Model[Any], pieces: Iterable[np.ndarray]) -> tuple[str, np.ndarray]:
    """The upper bound that stands in for the optimum, for each episode."""
    for name, of_chance in solver_of(model).episode_bounds.items():
        return name, np.concatenate([of_chance(model, chance) for chance in pieces])
    bounds = exact.bounds(model)
    name = min(bounds, key=bounds.__getitem__)
    return name, np.full(sum(map(len, pieces)), bounds[name])


def _stderr(samples: np.ndarray) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples))) if len(samples) > 1 else math.nan
