"""A grade finds the expected return twice: as the optimum less the regret, and as a plain mean."""

from functools import lru_cache
from typing import Any

import numpy as np

import exact
from baselines.grading.agents.agent import Agent
from baselines.grading.rollout import HELD_OUT, sample_chance, side_by_side
from baselines.grading.settling import SURE, surprise
from baselines.grading.totals import Totals
from capenvs.model import Model, discount_of

# The share of the discounted weight that an episode may leave out.
NEGLIGIBLE_WEIGHT = 1e-3
_REFERENCE_STEPS, _UNSEEN = 100_000, 0.003
_UNSETTLED = "a policy that has not settled after the warm-up, as when it piles up stock in it"
_USUAL_CAUSES = [
    "a policy that knows the coming demand, as a planner does that copies its environment",
    "episodes that were picked by their outcome, as when only the short ones have ended",
    "events too rare for so few episodes to meet",
    "a model or a solver of your own that is wrong, which capenvs.check_model can show",
]


def allowance(solution: exact.Solution, *sizes: float) -> float:
    """What the solver's error, and states read from float32, can put between the two."""
    return 10 * solution.error + 1e-6 * max(map(abs, (solution.value, *sizes)))


def disagreement(model: Model[Any], value: float, mean_return: float) -> str:
    causes = [_UNSETTLED] * (model.criterion == "average") + _USUAL_CAUSES
    return (
        f"The value, {value:.6g}, and the mean return, "
        f"{mean_return:.6g}, estimate one number but differ by more than chance allows. The usual "
        f"causes are: {'; '.join(causes)}."
    )


def agrees(model: Model[Any], totals: Totals, solution: exact.Solution) -> bool:
    """Whether the returns of these whole episodes are what their regrets predict."""
    unexplained, size = _unexplained(model, totals), abs(totals.returns.mean())
    slack = allowance(solution, size)
    if model.criterion == "discounted":
        rest = min(discount_of(model) ** model.max_steps, NEGLIGIBLE_WEIGHT)
        slack += 2 * rest * max(abs(solution.value), size)
    if surprise(unexplained, slack) <= SURE:
        return True
    # A few episodes may all have missed a rare type, and then understate their own spread.
    spread, reach = _usual_noise(model)
    if not spread:  # Chance did nothing there either. It may in a share of episodes this small.
        slack += reach * _UNSEEN if reach else np.inf
    return surprise(unexplained, slack, spread) <= SURE


def _unexplained(model: Model[Any], totals: Totals) -> np.ndarray:
    """Each episode's return less what its regret predicts: noise, with mean zero."""
    numbers, which = np.unique(totals.instances, return_inverse=True)
    optima = np.array(
        [exact.solve(model._instances[n] if n >= 0 else model).value for n in numbers]
    )
    return totals.returns + totals.regrets - optima[which]


@lru_cache(maxsize=64)
def _usual_noise(model: Model[Any]) -> tuple[float, float]:
    """That noise's spread under the optimal policy, or if that takes no risk a random one.

    The second result is the size of the largest return.
    """
    episodes, reach = int(np.clip(_REFERENCE_STEPS // model.max_steps, 100, 4000)), 0.0
    for name in ("optimal", "random"):
        steps = side_by_side(Agent(name, model), sample_chance(model, episodes, HELD_OUT))
        totals = Totals.of(model, steps, episodes, solution := exact.solve(model))
        spread, reach = _unexplained(model, totals).std(), max(reach, abs(totals.returns).max())
        if reach and spread > max(allowance(solution), _UNSEEN * reach):
            return float(spread), reach
    return 0.0, reach
