"""Sharing each decision's regret among the mistakes that it makes.

A decision with one wrong part gives that part all its regret. With several, each wrong part is
weighed by the regret that it would cause alone, the other parts being optimal, and the decision's
regret is shared in proportion. If none would lose anything alone, they share equally.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import exact
from baselines.family import Causes
from capenvs.engine.loops import loops_for
from capenvs.fields import State, pack, take
from capenvs.model import Model

UNATTRIBUTED = "unattributed"


def regret_by_cause(
    model: Model[Any],
    solution: exact.Solution,
    causes: Causes | None,
    state: State,
    actions: np.ndarray,
    lost: np.ndarray,
    optimal: np.ndarray | None = None,
) -> dict[str, float]:
    """The total of these decisions' regrets, `lost`, under each cause.

    `optimal` holds the solution's actions, if the caller has them already.
    """
    if causes is None:
        return {UNATTRIBUTED: float(lost.sum())}
    rows = np.flatnonzero(lost) if lost.any() else np.zeros(1, dtype=np.int64)
    state, lost = take(state, rows), lost[rows]
    optimal = solution.act(state) if optimal is None else optimal[rows]
    named = causes(model, state, actions[rows], np.asarray(optimal, dtype=float))
    weights = np.zeros((len(named), len(rows)))
    for row, (name, weight) in zip(weights, named.items(), strict=True):
        if np.shape(weight) != row.shape or not np.all(np.isfinite(weight) & (weight >= 0)):
            raise ValueError(
                f"The cause {name!r} has the weights {weight!r:.80}. Give a truth value, or a "
                f"number from 0 up, for each of the {len(rows)} decisions."
            )
        row[:] = weight
    total = weights.sum(axis=0)
    shares = weights / np.where(total > 0, total, 1)
    totals = dict(zip(named, (shares @ lost).tolist(), strict=True))
    if unexplained := float(lost[total == 0].sum()):
        totals[UNATTRIBUTED] = totals.get(UNATTRIBUTED, 0.0) + unexplained
    return totals


def weigh_parts(
    model: Model[Any],
    state: State,
    actions: np.ndarray,
    optimal: np.ndarray,
    parts: Sequence[int | Sequence[int]] | None = None,
) -> np.ndarray:
    """For a family's `causes`: the weight of each part of each decision, a column for each part.

    `parts` lists the action's columns that make up each part; by default each is a part.
    """
    columns = [np.atleast_1d(part) for part in parts or range(actions.shape[1])]
    wrong = np.column_stack([(actions != optimal)[:, part].any(axis=1) for part in columns])
    alone, several = np.zeros(wrong.shape), wrong.sum(axis=1) > 1
    rows, mistaken = np.nonzero(wrong & several[:, None])
    if len(rows):
        chosen, mixed = take(state, rows), np.array(optimal[rows], dtype=float, order="C")
        for index, part in enumerate(columns):
            these = np.flatnonzero(mistaken == index)[:, None]
            mixed[these, part] = actions[rows[these], part]
        loops_for(model.kernels).repair(model.rules, pack(model.fields, chosen), mixed)
        alone[rows, mistaken] = exact.solve(model).regret(chosen, mixed)
    return np.where(alone.any(axis=1, keepdims=True), alone, wrong)
