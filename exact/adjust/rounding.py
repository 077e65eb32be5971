"""Keeping the solver and the step in agreement on what counts as a move, despite rounding.

With discrete actions the step takes any change of position as a move, however small. With
continuous ones it ignores a change within `model.resolution`. The solver follows the same rule,
but reads the position from a float32 observation.
"""

import numpy as np

from capenvs.adjust.model import Adjust
from capenvs.engine.compilation import compiled, kernel
from capenvs.fields import State
from exact.common.notices import warn


def float32_error(low: float, high: float) -> float:
    """An upper bound on the rounding of a value in this range, in an observation or action."""
    return float(np.finfo(np.float32).eps * (high - low) / 2 + 2 * np.spacing(high))


@kernel
def snapped(value: float, points: np.ndarray, tolerance: float) -> tuple[float, int]:
    """The value, or the nearest of the rising `points` if that is within `tolerance`.

    Also the index of the last point that is not above the result, or 0 if there is none.
    """
    below = _last_not_above(value, points)
    above = min(below + 1, len(points) - 1)
    close = below if value - points[below] <= points[above] - value else above
    return (points[close], close) if abs(points[close] - value) <= tolerance else (value, below)


@kernel
def _last_not_above(value: float, points: np.ndarray) -> int:
    last = len(points) - 1
    if last >= 2:
        # Points are usually about evenly spaced, and bisection's branches cannot be predicted.
        place = (value - points[0]) * (last / (points[last] - points[0]))
        guess = int(max(1.0, min(place + 0.5, last - 1.0)))
        if points[guess - 1] <= value < points[guess + 1]:
            return guess - (value < points[guess])
    below, count = 0, len(points)
    while count > 1:
        half = count // 2
        below, count = below + half * (points[below + half] <= value), count - half
    return below


def snap(values: np.ndarray, points: np.ndarray, tolerance: float) -> np.ndarray:
    """Each value, `snapped`."""
    return _snap_each(np.array(values, float).ravel(), points, tolerance).reshape(np.shape(values))


@compiled
def _snap_each(values: np.ndarray, points: np.ndarray, tolerance: float) -> np.ndarray:
    result = np.empty(len(values))
    for index in range(len(values)):
        result[index] = snapped(values[index], points, tolerance)[0]
    return result


def read_position(model: Adjust, state: State) -> np.ndarray:
    """The exact position, recovered from its float32 observation.

    The initial capacity and a level can share one observation. The count of moves tells which.
    """
    position, initial = state["position"], model.params.initial_capacity
    tolerance = float32_error(*model.capacity_range)
    unmoved = (state["adjustments"] == 0) & (abs(position - initial) <= tolerance)
    if model.actions == "discrete":
        position = snap(position, model.levels, tolerance)
    return np.where(unmoved, initial, position)


def least_move(model: Adjust) -> float:
    """The change of position that a move must exceed."""
    return float(model.resolution) if model.actions == "continuous" else 0.0


def is_move(model: Adjust, change: np.ndarray) -> np.ndarray:
    """Whether the step takes each change of position as a move."""
    return abs(change) > least_move(model)


def shift_cost(model: Adjust, distance: float) -> float:
    """The most that a return changes if every capacity is off by `distance`."""
    params = model.params
    moving = 2 * (params.expansion_cost + abs(params.contraction_cost))
    return distance * params.periods * (model.shortage_cost + params.overhead_cost + moving)


def ignored_move_loss(model: Adjust, targets: np.ndarray) -> float:
    """The most that the tables gain from moves among `targets` that the step ignores."""
    initial = model.params.initial_capacity
    gaps = abs(targets - initial) if model.single else np.diff(np.union1d(targets, [initial]))
    return shift_cost(model, min(float(gaps[~is_move(model, gaps)].sum()), model.resolution))


def warn_of_blurred_levels(model: Adjust, negligible: float) -> None:
    """Warn if two levels look alike in an observation, and mistaking them is not `negligible`."""
    params, gaps = model.params, np.diff(model.levels)
    blurred = gaps * (gaps <= float32_error(*model.capacity_range))
    if model.single or model.actions == "continuous" or not blurred.any():
        return
    fixed = params.expansion_fixed_cost + params.contraction_fixed_cost
    if fixed or model.hurdle or params.censored or shift_cost(model, blurred.max()) > negligible:
        low, high = model.levels[blurred.argmax() :][:2].tolist()
        warn(
            f"capacity_levels has {low!r} and {high!r}, which a float32 observation cannot tell "
            "apart, so regrets and the optimal policy may mistake one for the other. Drop one, or "
            "narrow the range of capacities.",
            stacklevel=4,
        )
