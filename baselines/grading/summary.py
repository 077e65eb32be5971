"""From the totals of played episodes to a grade, against the optimum, a bound or nothing."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import exact
from baselines.grading import cross_check
from baselines.grading.correlated import stderr
from baselines.grading.notices import NO_REGRET_ON_REPLAY
from baselines.grading.result import Grade, remarked, unscored
from baselines.grading.settling import LongRun
from baselines.grading.totals import Totals, warm_up_of
from capenvs.model import Model, discount_of
from exact import Solution
from exact.registry import solver_of


def against_optimum(
    model: Model[Any], run: LongRun, solution: Solution, naive: Mapping[str, float]
) -> Grade:
    """The grade, given each naive policy's mean regret on the same episodes."""
    name, score = score_of(float(run.totals.regrets.mean()), solution, naive)
    summary = _summary(run.model, run.totals, "optimum", float(solution.value), name, score)
    return _checked(summary, model, run, solution)


def against_bound(model: Model[Any], run: LongRun, pieces: Iterable[np.ndarray]) -> Grade:
    """The grade where the solver cannot reach. `pieces` are the chance of the run's episodes."""
    name, ceiling = _bound(run.model, pieces)
    shortfall = run.totals._replace(regrets=ceiling - run.totals.returns)
    summary = _summary(run.model, shortfall, name, float(ceiling.mean()), None, None)
    return _checked(summary, model, run)


def of_replay(model: Model[Any], returns: np.ndarray, infeasible_rate: float) -> Grade:
    """What a policy earned on given demand, where no optimum is known."""
    grade = Grade(
        value=float(returns.mean()),
        regret=math.nan,
        stderr=stderr(returns),
        gap=None,
        score=None,
        mean_return=float(returns.mean()),
        return_stderr=stderr(returns),
        infeasible_rate=infeasible_rate,
        reference="none",
        reference_value=math.nan,
        naive=None,
        episodes=len(returns),
        by_step=np.zeros(0),
        regrets=np.zeros(0),
        returns=returns,
        criterion=model.criterion,
    )
    return remarked(grade, NO_REGRET_ON_REPLAY)


def score_of(
    regret: float, solution: Solution, naive: Mapping[str, float]
) -> tuple[str | None, float | None]:
    """The best naive policy, and the score that is measured from it."""
    name = min(naive, key=naive.__getitem__, default=None)
    zero = naive[name] if name else 0.0
    return name, 1 - regret / zero if zero > solution.error + 1e-12 * abs(solution.value) else None


def _summary(
    model: Model[Any],
    totals: Totals,
    reference: str,
    reference_value: float,
    naive: str | None,
    score: float | None,
) -> Grade:
    decided = totals.decisions or math.nan  # Every episode may be cut within the warm-up.
    episodes, regret = len(totals.returns), float(totals.regrets.mean())
    split = model.params.split if len(model._instances) > 1 else None
    return Grade(
        value=reference_value - regret,
        regret=regret,
        stderr=_stderr(totals.regrets),
        gap=regret / abs(reference_value) if reference_value else None,
        score=score,
        mean_return=float(totals.returns.mean()),
        return_stderr=_stderr(totals.returns),
        infeasible_rate=totals.infeasible / decided,
        reference=reference,
        reference_value=reference_value,
        naive=naive,
        episodes=episodes,
        by_step=totals.by_step / episodes,
        regrets=totals.regrets,
        returns=totals.returns,
        by_cause={cause: total / episodes for cause, total in totals.by_cause.items()},
        agreement=1 - totals.mistakes / decided if reference == "optimum" else None,
        criterion=model.criterion,
        warm_up=warm_up_of(model),
        split=split,
        instance_stderr=_instance_stderr(totals) if split else None,
    )


def _checked(
    grade: Grade, model: Model[Any], run: LongRun, solution: Solution | None = None
) -> Grade:
    """The grade, with a warning if it is not what was asked for, and no score if it is wrong."""
    totals, steps = run.totals, model.max_steps
    rest = discount_of(model) ** steps * (model.criterion == "discounted")
    if cut := int((~totals.whole).sum()):
        return unscored(
            grade,
            f"A wrapper cut {cut} of {grade.episodes} episodes short, and the optimum is that of "
            "whole ones. The regret and value do not count the decisions that were never made. "
            "Remove the wrapper that cuts them, such as a time limit.",
        )
    if run.fault:
        return unscored(
            grade,
            f"{run.fault} These figures are of episodes of {steps} steps, and are not the "
            "long-run average, which may not exist.",
        )
    sound = solution is None or cross_check.agrees(model, totals, solution)
    if rest > cross_check.NEGLIGIBLE_WEIGHT:
        return (remarked if sound else unscored)(
            grade,
            f"An episode of {steps} steps leaves out {rest:.1%} of the discounted weight, so the "
            "regret and the return are too small in size. Make episodes longer, or pass "
            "method='exact'.",
        )
    if not sound:
        return unscored(grade, cross_check.disagreement(model, grade.value, grade.mean_return))
    if run.model.max_steps > steps:
        return remarked(
            replace(grade, stderr=math.hypot(grade.stderr, run.error)),
            f"The policy has not settled within an episode of {steps} steps. To find its long-run "
            f"average, this grade played {grade.episodes} episodes of {run.model.max_steps:,}.",
        )
    return grade


def _bound(model: Model[Any], pieces: Iterable[np.ndarray]) -> tuple[str, np.ndarray]:
    """The upper bound that stands in for the optimum, for each episode."""
    for name, of_chance in solver_of(model).episode_bounds.items():
        return name, np.concatenate([of_chance(model, chance) for chance in pieces])
    bounds = exact.bounds(model)
    name = min(bounds, key=bounds.__getitem__)
    return name, np.full(sum(map(len, pieces)), bounds[name])


def _instance_stderr(totals: Totals) -> float:
    """The standard error of the mean regret, with each instance's episodes as one cluster."""
    _, which = np.unique(totals.instances, return_inverse=True)
    sums = np.bincount(which, totals.regrets - totals.regrets.mean())
    return _stderr(sums) * len(sums) / len(which)


def _stderr(samples: np.ndarray) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples))) if len(samples) > 1 else math.nan
