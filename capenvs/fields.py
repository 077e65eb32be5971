"""Named entries of a model's state, and the observations made from them.

A state is one float64 row: its fields end to end, in natural units. An observation holds the
fields shown in its mode, each as `(value - center) / scale`, clipped to the field's range.
"""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

# A batch of states by field name: shape (n,) for a number, (n, size) for a vector.
State: TypeAlias = dict[str, np.ndarray]


@dataclass(frozen=True)
class Field:
    """One named number or vector of a model's state.

    An observation shows it as `(value - center) / scale`.

    Attributes:
        name: Its key in named states and in `describe`.
        description: What it means, for the environment's page.
        low: The least value that an observation shows. The state itself is never clipped.
        high: The greatest. The range should hold all but a negligible share of values.
        size: The length of a vector, or None for a number.
        center: The value that is observed as zero.
        scale: The distance from `center` that is observed as one. By default, the largest in range.
        whole: Whether it is an integer, to be rounded when read back from an observation.
        shown: Which observation modes include it: "always", "belief", "raw" or "never".
    """

    name: str
    description: str
    low: ArrayLike = 0.0
    high: ArrayLike = 1.0
    _: KW_ONLY
    size: int | None = None
    center: ArrayLike = 0.0
    scale: ArrayLike | None = None
    whole: bool = False
    shown: Literal["always", "belief", "raw", "never"] = "always"

    @property
    def width(self) -> int:
        return 1 if self.size is None else self.size


def _spans(fields: Sequence[Field]) -> Iterator[tuple[Field, slice]]:
    start = 0
    for field in fields:
        yield field, slice(start, start + field.width)
        start += field.width


def starts(fields: Sequence[Field]) -> dict[str, int]:
    """Where each field begins in a row."""
    return {field.name: span.start for field, span in _spans(fields)}


def pack(fields: Sequence[Field], state: State) -> np.ndarray:
    """Lay named values out as rows. Fields that `state` lacks are zero."""
    count = len(next(iter(state.values())))
    rows = np.zeros((count, sum(field.width for field in fields)))
    for field, span in _spans(fields):
        if field.name in state:
            rows[:, span] = np.reshape(state[field.name], (count, field.width))
    return rows


def unpack(fields: Sequence[Field], rows: np.ndarray) -> State:
    """The named values of rows: the inverse of `pack`."""
    state = {}
    for field, span in _spans(fields):
        values = rows[:, span.start if field.size is None else span]
        state[field.name] = np.rint(values).astype(np.int64) if field.whole else values
    return state


def take(state: State, rows: ArrayLike | slice) -> State:
    """Some rows of a batch of states."""
    return {name: values[rows] for name, values in state.items()}  # type: ignore[index]


class View:
    """Converts states to the observations of one mode, and observations back to named values."""

    def __init__(self, fields: Sequence[Field], mode: str) -> None:
        shown = [(f, span) for f, span in _spans(fields) if f.shown in ("always", mode)]
        self.mode = mode
        self.fields = [field for field, _ in shown]
        self.columns = np.concatenate([np.arange(span.start, span.stop) for _, span in shown])

        def gather(attribute: str) -> np.ndarray:
            values = [
                np.array(getattr(f, attribute), float) * np.ones(f.width) for f in self.fields
            ]
            return np.concatenate(values)

        low, high, self.center, scale = map(gather, ("low", "high", "center", "scale"))
        largest_distance = np.maximum(abs(low - self.center), abs(high - self.center))
        scale = np.where(np.isnan(scale), largest_distance, scale)
        self.scale = np.where(scale > 0, scale, 1.0)
        self.low = ((low - self.center) / self.scale).astype(np.float32)
        high = ((high - self.center) / self.scale).astype(np.float32)
        # Gymnasium's checker rejects a bound with low == high.
        self.high = np.where(high > self.low, high, self.low + 1)

    def space(self) -> spaces.Box:
        return spaces.Box(self.low, self.high, dtype=np.float32)

    def observe(self, rows: np.ndarray) -> np.ndarray:
        """Observations of whole state rows."""
        scaled = (rows[:, self.columns] - self.center) * (1 / self.scale)
        return np.clip(scaled, self.low, self.high).astype(np.float32)

    def beyond(self, rows: np.ndarray) -> np.ndarray:
        """Which entries of these whole state rows' observations are clipped."""
        scaled = (rows[:, self.columns] - self.center) / self.scale
        slack = 1e-5 * (1 + abs(scaled))
        return (scaled < self.low - slack) | (scaled > self.high + slack)

    def field_at(self, entry: int) -> Field:
        return next(field for field, span in _spans(self.fields) if entry < span.stop)

    def read(self, observations: ArrayLike) -> State:
        """The named values in one observation or a batch, always as a batch."""
        # Column by column in memory, since NumPy is slow along a short last axis.
        array = np.array(observations, dtype=float, order="F")
        if array.ndim not in (1, 2) or array.shape[-1] != len(self.columns):
            raise ValueError(
                f"An observation of shape {array.shape} is not this environment's. Pass one "
                f"{self.mode!r} observation of {len(self.columns)} entries, or a batch of them."
            )
        if not np.isfinite(array).all():
            raise ValueError("The observation holds NaN or infinity. Pass it as step() gave it.")
        values = np.atleast_2d(array)
        values *= self.scale
        values += self.center
        return unpack(self.fields, values)
