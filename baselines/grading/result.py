"""The record that a grade returns, and how it takes a remark."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.grading.notices import GradeWarning, warn
from capenvs.common.pickling import Portable
from capenvs.model import Criterion


@dataclass(frozen=True)
class Grade(Portable):
    """A policy's result, in uncentered profit.

    Under the average criterion every amount is per period, and not per episode. Under the
    discounted one it is a discounted sum.

    Attributes:
        value: The reference value less the regret: the best estimate of the expected return.
        regret: The mean regret of an episode.
        stderr: Its standard error, which is also that of `value`. On a transfer task it takes the
            instances as given.
        gap: The regret as a fraction of the reference value; None if that is zero.
        score: `1 - regret / naive regret`. None if no naive policy loses more than the solver's
            error, or for the reason in `remark`.
        mean_return: The plain average return, as a cross-check.
        return_stderr: Its standard error.
        infeasible_rate: The share of actions that had to be moved to a feasible one.
        reference: "optimum", or beyond the solver's reach the name of the upper bound that stands
            in. Against a bound the regret overstates the loss, `score` and `agreement` are None,
            and `by_step` and `by_cause` are empty. On a replay it is "none", the regret is NaN, and
            `value` is the mean return over the paths.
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
        split: On a transfer task, the instances that were played: "train", "inside", "beyond", or
            "test" for the last two together. Otherwise None.
        instance_stderr: On a transfer task, the standard error of `regret` as an estimate for new
            instances drawn in the same way.
        remark: What the grade's own checks found, if anything. It is given as a warning too.
        by_split: For the split "test", the scores of its "inside" and "beyond" instances.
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
    split: str | None = None
    instance_stderr: float | None = None
    remark: str | None = None
    by_split: dict[str, float] = field(default_factory=dict, repr=False, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Grade.__init__(self, **state)  # An older grade gets the defaults of newer fields.

    def to_dict(self) -> dict[str, Any]:
        """All but the arrays by episode, in types that JSON can hold."""
        summary = {k: v for k, v in vars(self).items() if k not in ("regrets", "returns")}
        undefined = {k: None for k, v in summary.items() if isinstance(v, float) and math.isnan(v)}
        return summary | undefined | {"by_step": self.by_step.tolist()}


def remarked(grade: Grade, remark: str) -> Grade:
    warn(remark, GradeWarning)
    return replace(grade, remark=remark)


def unscored(grade: Grade, reason: str) -> Grade:
    return remarked(replace(grade, score=None), f"{reason} There is no score.")
