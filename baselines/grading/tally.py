"""Adding up what episodes earn and lose."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.family import family_of
from baselines.grading.causes import regret_by_cause
from baselines.grading.rollout import Decisions
from capenvs.model import Model, discount_of
from exact import Solution

# A loss below this share of the optimal value is rounding between two equally good actions.
_ROUNDING = 1e-10


def is_mistake(lost: np.ndarray, solution: Solution) -> np.ndarray:
    return lost > _ROUNDING * abs(solution.value)


def warm_up_of(model: Model[Any]) -> int:
    """The first steps of an episode, which a long-run average leaves out."""
    return model.max_steps // 4 if model.criterion == "average" else 0


def step_weight(model: Model[Any], step: int) -> float:
    """What a step, counted from 0, contributes under the model's criterion."""
    if model.criterion == "average":
        return (step >= warm_up_of(model)) / (model.max_steps - warm_up_of(model))
    return discount_of(model) ** step


class Tally(NamedTuple):
    """Totals over some episodes, with each step weighted by `step_weight`."""

    returns: np.ndarray  # Of each episode, as are the next three.
    regrets: np.ndarray
    plain_regrets: np.ndarray  # With every step at full weight.
    whole: np.ndarray  # Whether it was played to its end.
    by_step: np.ndarray
    by_cause: dict[str, float]
    decisions: float
    infeasible: float
    mistakes: float

    @classmethod
    def of(
        cls,
        model: Model[Any],
        steps: Iterable[Decisions],
        episodes: int,
        solution: Solution | None,
    ) -> "Tally":
        (returns, regrets, plain), whole = np.zeros((3, episodes)), np.zeros(episodes, bool)
        by_step: dict[int, float] = {}
        by_cause: Any = Counter()
        causes = family_of(model).causes
        count = infeasible = mistakes = 0.0
        for step in steps:
            weight = step_weight(model, step.step)
            returns[step.episodes] += weight * step.profits
            whole[step.episodes] = step.ended
            infeasible += weight * int(step.infeasible.sum())
            count += weight * len(step.episodes)
            if solution is None:
                continue
            # Some solutions find the optimal actions, which the causes need, on the way.
            if causes and hasattr(solution, "regret_and_act"):
                lost, optimal = solution.regret_and_act(step.state, step.actions)
            else:
                lost, optimal = solution.regret(step.state, step.actions), None
            mistakes += weight * int(is_mistake(lost, solution).sum())
            plain[step.episodes] += lost
            lost = weight * lost
            regrets[step.episodes] += lost
            by_step[step.step] = by_step.get(step.step, 0.0) + lost.sum()
            # Where nothing is lost, one call still gives the causes' names.
            if lost.any() or not by_cause:
                by_cause.update(
                    regret_by_cause(
                        model, solution, causes, step.state, step.actions, lost, optimal
                    )
                )
        steps_lost = np.array(list(by_step.values()))
        counts = count, infeasible, mistakes
        return cls(returns, regrets, plain, whole, steps_lost, dict(by_cause), *counts)

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        by_step, by_cause = np.zeros(max(len(part.by_step) for part in parts)), Counter[str]()
        for part in parts:
            by_step[: len(part.by_step)] += part.by_step
            by_cause.update(part.by_cause)
        columns = list(zip(*parts, strict=True))
        returns, regrets, plain, whole = map(np.concatenate, columns[:4])
        counts = map(sum, columns[6:])
        return cls(returns, regrets, plain, whole, by_step, dict(by_cause), *counts)
