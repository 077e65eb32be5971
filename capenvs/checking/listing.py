"""Checking a model's listed outcomes against the episodes that it draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from capenvs.checking.trials import Steps, Trials, biased, groups_of
from capenvs.common.limits import LimitError
from capenvs.engine.batch import Batch, episode_bytes
from capenvs.engine.loops import DONE, PROFIT
from capenvs.fields import unpack
from capenvs.model import Model, is_continuing
from capenvs.outcomes import checked_outcomes

_RUNS, _MOST_BYTES = 400_000, 2**26  # Runs of a kernel in all, and the memory of one piece.
_NEAR = 1e-5


def faults(model: Model[Any], trials: Trials) -> Iterator[str]:
    try:
        yield from _of_the_start(model, trials.steps)
        yield from _of_a_step(model, trials.steps)
    except LimitError:  # The list is too long to make.
        return


def _seen(model: Model[Any], after: np.ndarray, ended: Any = False) -> np.ndarray:
    """What tells outcomes apart: whether a decision follows, and its belief observation."""
    view, going = model.views["belief"], is_continuing(model) | ~np.reshape(ended, (-1, 1))
    shown = (after[:, view.columns] - view.center) / view.scale
    return np.where(going, np.column_stack([np.ones(len(after)), shown]), 0)


def _of_the_start(model: Model[Any], steps: Steps) -> Iterator[str]:
    if (listed := model.start_outcomes()) is None or isinstance(listed, str):
        return
    chance, probabilities, _ = checked_outcomes(model, "start_outcomes", listed, 1)
    batch = Batch(model, len(chance))
    batch.restart(np.arange(len(chance)), chance)
    drawn = steps.before[(steps.number == 0) & (steps.policy == 0)][: _RUNS // len(chance) + 1]
    errors = _errors(_seen(model, batch.arrays.state)[None], probabilities, _seen(model, drawn))
    yield from _verdict("start_outcomes", errors, np.ones((len(errors), 1)))


def _of_a_step(model: Model[Any], steps: Steps) -> Iterator[str]:
    view, first_state = model.views["belief"], steps.before[0]

    def outcomes_of(some: Steps) -> Any:
        return model.step_outcomes(unpack(view.fields, some.before[:, view.columns]))

    if isinstance(listed := outcomes_of(few := steps.sample(64)), str):
        return
    count = len(checked_outcomes(model, "step_outcomes", listed, len(few.before))[0])
    steps = steps.sample(max(_RUNS // count, 16))
    states = steps.before.copy()
    if is_continuing(model):  # Solvers turn the hidden clock back, and so read the first period.
        states[:], states[:, view.columns] = first_state, steps.before[:, view.columns]
    chance, probabilities, _ = checked_outcomes(
        model, "step_outcomes", outcomes_of(steps), len(states)
    )
    count, parts, means = len(chance), [], []
    size = int(np.clip(_MOST_BYTES // (count * episode_bytes(model)), 1, len(states)))
    batch = Batch(model, size * count, "expected")  # That mode is compiled already.
    arrays = batch.arrays
    arrays.chance[:] = np.tile(chance, (size, 1))
    for start in range(0, len(states), size):
        rows = np.minimum(np.arange(start, start + size), len(states) - 1)
        arrays.state[:] = np.repeat(states[rows], count, axis=0)
        arrays.action[:] = np.repeat(steps.action[rows], count, axis=0)
        arrays.report[DONE] = probabilities[rows].ravel() == 0
        batch.advance()
        seen = _seen(model, arrays.state, arrays.report[DONE] > 0).reshape(size, count, -1)
        drawn = _seen(model, steps.after[rows], steps.ended[rows])
        parts.append(_errors(seen, probabilities[rows], drawn))
        means.append((arrays.report[PROFIT].reshape(size, count) * probabilities[rows]).sum(axis=1))
    # Solvers use only the profit's mean, so a list may merge outcomes that differ in nothing else.
    gaps = steps.profit - np.concatenate(means)[: len(states)]
    gaps /= abs(gaps).max() + _NEAR * abs(steps.profit).max() or 1.0
    errors = np.column_stack([np.vstack(parts)[: len(states)], gaps])
    yield from _verdict("step_outcomes", errors, groups_of(model, steps))


def _errors(listed: np.ndarray, probabilities: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Whether each drawn entry is high, and whether it is far out, less the listed chance of that.

    `listed` is by case, outcome and entry. A case that matches no outcome gets NaN.
    """
    gaps = (abs(listed - drawn[:, None]) / (1 + abs(drawn[:, None]))).max(axis=2)
    gaps = np.where(probabilities > 0, gaps, np.inf)
    weights = probabilities[:, None]
    offsets = listed - weights @ listed
    spread = np.sqrt(weights @ offsets**2) + _NEAR
    events = np.concatenate([offsets > _NEAR, abs(offsets) > spread], axis=2)
    matched = np.take_along_axis(events, gaps.argmin(axis=1)[:, None, None], axis=1)
    return np.where(gaps.min(axis=1)[:, None] > _NEAR, np.nan, (matched - weights @ events)[:, 0])


def _verdict(method: str, errors: np.ndarray, groups: np.ndarray) -> Iterator[str]:
    strays = np.isnan(errors).any(axis=1)
    if strays.sum() > 1:
        yield (
            f"In {strays.sum():,} of {len(strays):,} cases, draw leads to a result that no outcome "
            f"of {method} leads to. List all that draw can give, laid out as draw lays it out."
        )
    elif biased(errors[~strays], groups[~strays], 1.0).any():
        yield (
            f"The probabilities of {method} are not those with which draw draws. Give each "
            "outcome's probability given the belief."
        )
