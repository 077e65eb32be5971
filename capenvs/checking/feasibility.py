"""Checks of `repair` and `mask` against each other, and of `encode` against `decode`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from capenvs.actions import choices
from capenvs.checking.trials import Trials, random_actions
from capenvs.engine.batch import masks
from capenvs.engine.loops import loops_for
from capenvs.model import Kernels, Model

_PAIRS, _MOST_ACTIONS = 100_000, 5000  # Pairs of a state and an action.


def faults(model: Model[Any], trials: Trials) -> Iterator[str]:
    counts = choices(model.action_space)
    listed = 0 < math.prod(counts.tolist()) <= _MOST_ACTIONS
    actions = (
        np.indices(counts.tolist(), dtype=float).reshape(len(counts), -1).T
        if listed
        else random_actions(np.random.default_rng(0), counts, 200)
    )
    yield from _round_trip(model._instances[0], actions[:: len(actions) // 50 + 1])
    if not model.masked and model.kernels.repair is Kernels._field_defaults["repair"]:
        return
    states = trials.steps.sample(_PAIRS // len(actions)).before
    repaired = _repaired(model, states, actions)
    yield from _repair(model, states, repaired)
    shown = np.intersect1d(model.views["belief"].columns, model.views["raw"].columns)
    blind = np.zeros_like(states)
    blind[:, shown] = states[:, shown]
    if not np.array_equal(_repaired(model, blind, actions), repaired) or not np.array_equal(
        masks(model, blind), masks(model, states)
    ):
        yield (
            "repair or mask reads a field that not every observation shows, so agents cannot "
            "apply it. Give that field shown='always'."
        )
    if model.masked:
        yield from _mask(model, states, actions, (repaired == actions).all(axis=2), listed)


def _repaired(model: Model[Any], states: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """By state and action. `actions` is one list for all states, or a list for each."""
    shape = len(states), *actions.shape[-2:]
    rows = np.broadcast_to(actions, shape).reshape(-1, shape[2]).copy()
    loops_for(model.kernels).repair(model.rules, np.repeat(states, shape[1], axis=0), rows)
    return rows.reshape(shape)


def _where(model: Model[Any], state: np.ndarray) -> str:
    shown = [field for field in model.fields if field.shown == "always"]
    values = (state[model.places[f.name] :][: f.width].round(4).tolist() for f in shown)
    named = zip(shown, values, strict=True)
    return ", ".join(f"{f.name}={v if f.size else v[0]}" for f, v in named if v)[:200]


def _repair(model: Model[Any], states: np.ndarray, repaired: np.ndarray) -> Iterator[str]:
    counts = choices(model.action_space)
    indices = (repaired >= 0) & (repaired < counts) & (repaired == np.floor(repaired))
    outside = ~np.where(counts > 0, indices, abs(repaired) <= 1 + 1e-9).all(axis=2)
    fault, wrong = "is outside the action space", outside
    if not outside.any():
        again = _repaired(model, states, repaired)
        fault, wrong = "it would move again", (abs(again - repaired) > 1e-9).any(axis=2)
    for state, action in np.argwhere(wrong)[:1]:
        yield (
            f"At {_where(model, states[state])}, repair gives the action {repaired[state, action]}"
            f", which {fault}. Move it to a feasible one."
        )


def _mask(
    model: Model[Any], states: np.ndarray, actions: np.ndarray, feasible: np.ndarray, listed: bool
) -> Iterator[str]:
    counts, allowed = choices(model.action_space), masks(model, states)
    starts = np.cumsum(counts) - counts
    used = np.zeros_like(allowed)  # Whether some feasible action makes each choice.
    owners, which = feasible.nonzero()
    used[owners[:, None], starts + actions[which].astype(np.int64)] = True
    for wrong, fault in [
        (used & ~allowed, "forbids choice {}, which repair leaves alone"),
        (allowed & ~used & listed, "allows choice {}, which repair always moves"),
    ]:
        for state, entry in np.argwhere(wrong)[:1]:
            part = np.searchsorted(starts, entry, side="right") - 1
            choice = f"{entry - starts[part]}" + f" of part {part}" * (len(counts) > 1)
            yield (
                f"At {_where(model, states[state])}, mask {fault.format(choice)}. Make both "
                "kernels follow one rule."
            )


def _round_trip(model: Model[Any], actions: np.ndarray) -> Iterator[str]:
    for action in actions:
        decision = model.decode(action.copy())
        again = model.decode(np.array(model.encode(**decision), dtype=float).ravel())
        first, second = (
            np.hstack([np.array(value, dtype=object).ravel() for value in each.values()])
            for each in (decision, again)
        )
        if len(first) != len(second) or not all(map(_alike, first, second)):
            yield (
                f"The action {action} decodes to {decision}, but encode turns that into one that "
                f"decodes to {again}. Make encode the inverse of decode."
            )
            return


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-5, abs_tol=1e-9)
    return bool(one == other)
