"""Checks on trial episodes: of the draw, the fields' ranges, and the kernel `expect`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from capenvs.checking.trials import POLICIES, Steps, Trials, biased, groups_of
from capenvs.model import Model

_ROUNDING = 1e-6


def faults(model: Model[Any], trials: Trials) -> Iterator[str]:
    steps = trials.steps
    first, second = (model.draw(np.random.default_rng(0), 8) for _ in range(2))
    if not np.array_equal(first, second, equal_nan=True):
        yield "draw gives other episodes from the same seed. Use only the generator `rng`."
    yield from _fields(model, steps)
    if not np.isfinite([steps.mean, steps.center]).all():
        yield "expect returns NaN or infinity. Keep both its results finite."
    else:
        yield from _mean(model, steps)
        yield from _center(steps, len(trials.chance))


def _fields(model: Model[Any], steps: Steps) -> Iterator[str]:
    names = list(POLICIES)
    for view in model.views.values():
        values, found = steps.before[:, view.columns], {}
        whole = np.repeat([f.whole for f in view.fields], [f.width for f in view.fields])
        outside = view.beyond(steps.before) | np.isnan(values)
        fractional = whole & (abs(values - np.rint(values)) > _ROUNDING)
        for entry in np.flatnonzero((outside | fractional).any(axis=0)).tolist():
            field = view.field_at(entry)
            if outside[:, entry].any():
                row = np.argmax(np.where(outside[:, entry], abs(values[:, entry]), -1))
                fault = (
                    f"outside its range from {field.low} to {field.high}. Observations are "
                    "clipped to that, so widen `low` and `high`"
                )
            else:
                row = fractional[:, entry].argmax()
                fault = "which `whole=True` rounds. Leave that out"
            found[field.name] = (
                f"Under {names[steps.policy[row]]}, the field {field.name!r} reaches "
                f"{values[row, entry]:g}, {fault}."
            )
        yield from found.values()


def _mean(model: Model[Any], steps: Steps) -> Iterator[str]:
    errors, groups = steps.profit - steps.mean, groups_of(model, steps)
    # A rare outcome may not have occurred, though `expect` is right to count it.
    reach = min(abs(errors).max(), np.ptp(steps.profit)) or abs(errors).max() / 100
    if (wrong := biased(errors, groups, reach, _ROUNDING * abs(steps.profit).mean())).any():
        rows = groups[:, wrong.argmax()]
        yield (
            f"expect is not the mean of step: over {rows.sum():,} steps it predicts a profit of "
            f"{steps.mean[rows].mean():.6g}, and they earn {steps.profit[rows].mean():.6g}. Its "
            "first result must be the mean of the items' sum, given the belief. Costs are negative."
        )


def _center(steps: Steps, episodes: int) -> Iterator[str]:
    cells, names = steps.policy * episodes + steps.episode, list(POLICIES)
    totals = np.bincount(cells, steps.weight * steps.center).reshape(len(names), episodes)
    size = np.bincount(cells, abs(steps.weight * steps.center)).mean()
    for name, other in zip(names[1:], totals[1:], strict=True):
        gaps = other - totals[0]
        allowance = 6 * gaps.std() / np.sqrt(episodes) + 12 * np.ptp(gaps) / episodes
        if abs(gaps.mean()) > allowance + _ROUNDING * size:
            yield (
                f"The center, expect's second result, adds up to {totals[0].mean():.6g} under "
                f"{names[0]} and to {other.mean():.6g} under {name}. Centered rewards would teach "
                "another policy. Make its total the same under every policy; 0.0 will do."
            )
            return
