"""Whether the episodes of an average-cost task stand for its long run, and longer ones if not.

The periods after the warm-up are cut into stretches. Once a policy has settled, an early stretch
costs as much as a late one on average, one stretch says little about the next, and no episode
climbs away from the others for good.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from baselines.grading.totals import STRETCHES, Totals
from capenvs.model import Model

# In standard deviations of a normal. A suspicion only costs a longer run, so its bar is low.
SUSPECT, SURE, _APART = 2.5, 4.5, 3.0
_LONGER, _MOST_STEPS, _FEWEST_EPISODES = 4, 2**16, 32
_ROUNDING = 1e-7  # Of a period's cost.
# Neighboring stretches correlate this much if a shock takes about a warm-up to fade.
_PERSISTENT = 0.1
# Long runs have so little noise that a policy which cycles would never pass without some slack.
_CLOSE = 0.01


class LongRun(NamedTuple):
    """The episodes to report. `fault` says why they are not the long run, if they are not.

    `error` is what their last lengthening suggests is still left of the start's effect.
    """

    totals: Totals
    model: Model[Any]
    fault: str | None = None
    error: float = 0.0


def surprise(samples: np.ndarray, slack: float = 0.0, least_spread: float = 0.0) -> float:
    """How far the mean is from 0, beyond `slack`, as the normal deviate that is just as rare."""
    if len(samples) < 2 or (excess := abs(samples.mean()) - slack) <= 0:
        return 0.0
    spread = max(samples.std(ddof=1), least_spread) / math.sqrt(len(samples))
    rarity = special.stdtr(len(samples) - 1, -excess / spread) if spread else 0.0
    return float(-special.ndtri(rarity))


def drift(stretches: np.ndarray, slack: float) -> float:
    """The `surprise` of the late stretches' cost less the early ones'. Episodes are rows."""
    count = stretches.shape[1]
    if count < 2:
        return 0.0
    early, late = stretches[:, : max(count // 3, 1)], stretches[:, count // 2 :]
    return surprise(late.mean(axis=1) - early.mean(axis=1), slack)


def _slack(totals: Totals) -> float:
    return _ROUNDING * float(abs(totals.returns).mean())


def _persistence(stretches: np.ndarray) -> float:
    """The surprise of costs that wander slowly, which too few episodes for a drift can show."""
    if stretches.shape[1] < STRETCHES:
        return 0.0
    gaps = stretches - stretches.mean(axis=1, keepdims=True)
    each = (gaps[:, 1:] * gaps[:, :-1]).sum(axis=1) / ((gaps**2).sum(axis=1) + 1e-300)
    if (correlation := each.mean()) <= _PERSISTENT:
        return 0.0
    # With no memory the mean is -1 / STRETCHES and the spread 0.3. A little memory does no harm.
    return float((correlation + 1 / STRETCHES) * math.sqrt(len(each)) / 0.45)


def _doubt(totals: Totals, slack: float = 0.0) -> float:
    """How surely these episodes have not settled, as a `surprise`."""
    drifts = (
        drift(each, slack + _slack(totals)) for each in (totals.late_costs, totals.late_regrets)
    )
    return max(*drifts, _persistence(totals.late_costs))


def _runaways(totals: Totals) -> int:
    """The episodes that end far higher than anything that any episode has come down from.

    A few such episodes rule the long run, but are too few for a test of the mean.
    """
    found = np.zeros(len(totals.returns), dtype=bool)
    for series in (totals.late_costs, totals.late_regrets):
        if series.shape[1] == STRETCHES:
            deepest_fall = (np.maximum.accumulate(series, axis=1) - series).max()
            end = series[:, -3:].min(axis=1) - _slack(totals)
            high = end - np.median(series[:, 0]) > 4 * deepest_fall
            # An episode of a costlier instance is high from its start.
            found |= high & (end - series[:, 0] > 2 * deepest_fall)
    return int(found.sum())


def fault_of(totals: Totals) -> str | None:
    """What shows, beyond doubt, that these episodes have not settled."""
    if count := _runaways(totals):
        return (
            f"The policy runs away: in {count} of {len(totals.returns)} episodes the cost of a "
            "period is still rising at the end, as when stock grows without limit."
        )
    if _doubt(totals) <= SURE:
        return None
    rising = totals.late_costs[:, -1].mean() > totals.late_costs[:, 0].mean()
    return f"The cost of a period is still {'rising' if rising else 'falling'} after the warm-up."


def _losses(totals: Totals) -> np.ndarray:
    """Each episode's best estimate of the cost, up to a constant."""
    return totals.regrets if len(totals.by_step) else -totals.returns


def _agree(first: Totals, second: Totals, slack: float = 0.0) -> bool:
    if len(first.returns) < 2:
        return True
    one, other = _losses(first), _losses(second)
    error = math.sqrt(one.var(ddof=1) / len(one) + other.var(ddof=1) / len(other))
    # The longer run's episodes are few, so Student's law applies.
    bar = -special.stdtrit(min(len(one), len(other)) - 1, special.ndtr(-_APART))
    return bool(abs(one.mean() - other.mean()) <= bar * error + slack + _slack(first))


def _lengthened(model: Model[Any], steps: int) -> Model[Any] | None:
    """The same task with longer episodes, if its parameter `periods` sets just their length."""
    if getattr(model.params, "periods", None) != model.max_steps or steps > _MOST_STEPS:
        return None
    try:
        longer = model.replace(periods=steps)
    except ValueError:
        return None
    alike = all(
        np.array_equal(getattr(view, part), getattr(longer.views[mode], part))
        for mode, view in model.views.items()
        for part in ("center", "scale")
    )
    return longer if alike and longer.action_space == model.action_space else None


def long_run(
    model: Model[Any], first: Totals, play: Callable[[Model[Any], int], Totals | None]
) -> LongRun:
    """`first`, unless it has not settled: then fewer and longer episodes, until two runs agree.

    `play(model, episodes)` plays a lengthened model, or returns None if the policy cannot.
    """
    if model.criterion != "average" or not first.whole.all():
        return LongRun(first, model)
    if _runaways(first) or (doubt := _doubt(first)) <= SUSPECT:
        return LongRun(first, model, fault_of(first))
    previous, episodes, rises = LongRun(first, model), len(first.returns), 0
    while rises < 2 and (longer := _lengthened(model, _LONGER * previous.model.max_steps)):
        episodes = max(episodes // _LONGER, _FEWEST_EPISODES)
        if (run := play(longer, episodes)) is None or not run.whole.all():
            break
        if _runaways(run):
            return LongRun(first, model, fault_of(run))
        loss, before = (float(_losses(each).mean()) for each in (run, previous.totals))
        slack = _CLOSE * abs(loss)
        if _doubt(run, _LONGER * slack) <= SUSPECT and _agree(run, previous.totals, slack):
            if doubt <= SURE and _agree(first, run):
                return LongRun(first, model)
            return LongRun(run, longer, error=min(abs(loss - before), slack) / (_LONGER - 1))
        # A walk with no pull towards home goes twice as far in four times as long.
        previous, rises = LongRun(run, longer), (rises + 1) * (loss > 1.7 * abs(before))
    if previous.totals is first:
        return LongRun(first, model, fault_of(first))
    steps = previous.model.max_steps
    return LongRun(first, model, f"The cost of a period does not settle, even in {steps:,} steps.")
