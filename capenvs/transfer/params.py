"""The keywords that turn a model into a transfer task, and the instances that they stand for."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_serializer, field_validator

from capenvs.common.lookup import choose
from capenvs.common.pickling import made_from
from capenvs.parameters import NonNegative, Parameters, plain

EXAMPLE = "{'holding_cost': (0.5, 2)}, or on the command line --set ranges.holding_cost=0.5,2"
_TRIES = 200  # Draws for each instance, before the ranges are taken to hold no valid one.


class Range(NamedTuple):
    keyword: str
    low: float | tuple[float, ...]
    high: float | tuple[float, ...]


class TransferParams(Parameters):
    """The other keywords, those of `base`, hold for every instance."""

    base: ClassVar[type[Parameters]]

    ranges: tuple[Range, ...] = Field(
        (),
        description="For each parameter that varies, its two ends, as `{keyword: (low, high)}`. A "
        "list varies along the line between two lists.",
    )
    instances: int = Field(128, ge=1, le=10**5, description="The number of training instances.")
    test_instances: int = Field(
        16, ge=1, le=10**4, description="The number of unseen instances inside the ranges, and "
        "again beyond them."
    )  # fmt: skip
    beyond: NonNegative = Field(
        0.25, description="How far past either end unseen instances reach, as a share of the range."
    )
    split: Literal["train", "inside", "beyond", "test"] = Field(
        "train", description='The instances that episodes draw. "test" is all the unseen ones.'
    )
    instance_seed: int = Field(0, ge=0, description="The seed that picks the instances.")

    @field_validator("ranges", mode="before")
    @classmethod
    def _from_a_dict(cls, given: Any) -> Any:
        if isinstance(given, tuple):
            return given
        if not isinstance(given, Mapping):
            raise ValueError(f"should be a dict such as {EXAMPLE}")
        for keyword, ends in given.items():
            choose("keyword", keyword, cls.base.model_fields)
            try:
                low, high = np.array(ends, dtype=float)
            except (TypeError, ValueError):
                low = high = np.nan
            if np.isnan(low).any() or np.array_equal(low, high) or np.ndim(low) > 1:
                raise ValueError(
                    f"{keyword} needs two different ends, (low, high): two numbers, or two lists "
                    "of one length"
                )
        return sorted((keyword, *ends) for keyword, ends in given.items())

    @field_serializer("ranges")
    def _as_a_dict(self, ranges: tuple[Range, ...]) -> dict[str, Any]:
        return {keyword: plain([low, high]) for keyword, low, high in ranges}

    def shared(self) -> Parameters:
        """The parameters of the instance that the ranges vary."""
        return self.base(**self.model_dump(include=set(self.base.model_fields)))

    def groups(self) -> list[list[Parameters]]:
        """The training instances, the unseen ones inside the ranges, and those beyond."""
        counts = self.instances, self.test_instances, self.test_instances * (self.beyond > 0)
        groups: list[list[Parameters]] = []
        for number, count in enumerate(counts):
            taken = {params for group in groups for params in group}
            draws = self._draws(number, self.beyond if number == 2 else 0, taken)
            groups.append([next(draws) for _ in range(count)])
        return groups

    def _draws(self, group: int, reach: float, taken: set[Parameters]) -> Iterator[Parameters]:
        """Uniform draws, less those that are `taken` or that the model refuses as parameters."""
        rng, shared = np.random.default_rng([self.instance_seed, group]), self.shared()
        while True:
            reason = "Each is a training instance too."
            for _ in range(_TRIES):
                shares = rng.uniform(-reach, 1 + reach, len(self.ranges))
                values = dict(map(self._value, self.ranges, shares))
                if reach and all(map(_is_inside, self.ranges, values.values())):
                    continue
                try:
                    params = shared.replace(**values)
                except ValueError as error:
                    reason = str(error)
                    continue
                if params not in taken:
                    yield params
                    break
            else:
                kind = ("training", "unseen", "unseen")[group]
                raise ValueError(
                    f"ranges={self._as_a_dict(self.ranges)} hold no {kind} instance"
                    f"{' beyond their ends' if reach else ''}. {reason} Change them, `instances` "
                    "or `beyond`."
                )

    def _value(self, span: Range, share: float) -> tuple[str, Any]:
        # Few digits keep the parameters readable, and tell instances apart in float32.
        value = np.add(span.low, round(share, 4) * np.subtract(span.high, span.low))
        whole = self.base.model_fields[span.keyword].annotation is int
        return span.keyword, round(float(value)) if whole else value

    def __reduce__(self) -> tuple[Any, ...]:
        return made_from("transfer parameters", self.shared(), self.model_dump())


def _is_inside(span: Range, value: Any) -> bool:
    low, high = np.minimum(span.low, span.high), np.maximum(span.low, span.high)
    return bool(np.all((low <= value) & (value <= high)))


@cache
def with_ranges(base: type[Parameters]) -> type[TransferParams]:
    """The class of `base`'s parameters together with those of a transfer task."""
    if shared := set(base.model_fields) & set(TransferParams.model_fields):
        raise ValueError(
            f"ranges cannot be given: {base.__name__} has the keywords {sorted(shared)}, which a "
            "transfer task needs for itself. Rename them."
        )
    namespace = {"base": base, "__module__": __name__}
    return type(f"Transfer{base.__name__}", (TransferParams, base), namespace)


def of_shared(shared: Parameters, keywords: dict[str, Any]) -> TransferParams:
    return _unpickled(type(shared), keywords)


def _unpickled(base: type[Parameters], keywords: dict[str, Any]) -> TransferParams:
    """The second release's pickles name this."""
    return with_ranges(base)(**keywords)
