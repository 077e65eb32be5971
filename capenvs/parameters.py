"""The base class and field types of every model's parameters."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from capenvs.common.catalog import MODELS
from capenvs.common.lookup import choose, resolve
from capenvs.common.pickling import made_from


def plain(value: Any) -> Any:
    """Turn NumPy values, tuples and ranges into what JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    return value


def _sums_to_one(prior: tuple[float, ...]) -> tuple[float, ...]:
    total = sum(prior)
    # Loose enough for probabilities that passed through float32.
    if abs(total - 1) > 1e-6:
        raise ValueError(f"must sum to 1, but sums to {total:.9g}; divide each entry by that")
    return prior if abs(total - 1) < 1e-12 else tuple(share / total for share in prior)


Count = Annotated[int, Field(ge=0)]
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NonNegatives = Annotated[tuple[NonNegative, ...], Field(min_length=1)]
Positives = Annotated[tuple[Positive, ...], Field(min_length=1)]
Prior = Annotated[NonNegatives, AfterValidator(_sums_to_one)]


class Parameters(BaseModel):
    """The base class of a model's parameters: a frozen pydantic model.

    Declare each parameter as a field with a default. It becomes a keyword of `gym.make`, and its
    `description` appears on the environment's page. Use tuples for lists, so that instances can be
    hashed. Unknown keywords, NaN and infinity are refused.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True
    )

    @classmethod
    def named(cls, presets: Mapping[str, Mapping[str, Any]]) -> Mapping[str, "Parameters"]:
        """Build a model's `presets`.

        Args:
            presets: For each name, the keywords in which that preset differs from the defaults.

        Returns:
            The parameters of each preset, by name.
        """
        return {name: cls(**keywords) for name, keywords in presets.items()}

    def replace(self, **changes: Any) -> Self:
        """Copy the parameters, with some changed.

        Args:
            **changes: New values by keyword. One number can stand for a list of one.

        Returns:
            A validated copy.

        Raises:
            ValueError: A keyword is unknown or a value is invalid. The message names each.
        """
        fields = type(self).model_fields
        changes = plain(changes)
        for keyword, value in changes.items():
            field = fields[choose("keyword", keyword, fields)]
            if isinstance(value, bool) and not isinstance(field.default, bool):
                raise ValueError(f"{keyword}={value!r}: should not be true or false.")
            number_for_list = isinstance(value, int | float) and isinstance(
                getattr(self, keyword), tuple
            )
            if (
                number_for_list
                and not takes(type(self), keyword, value)
                and takes(type(self), keyword, [value])
            ):
                changes[keyword] = [value]
        try:
            return type(self)(**{**self.model_dump(), **changes})
        except pydantic.ValidationError as error:
            raise ValueError(_explain(error)) from None

    def require_same_length(self, *keywords: str) -> None:
        """Check, in a validator, that some lists have one length.

        Args:
            *keywords: The names of the lists.

        Raises:
            ValueError: Their lengths differ.
        """
        lengths = {keyword: len(getattr(self, keyword)) for keyword in keywords}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{keyword} has {length}" for keyword, length in lengths.items())
            raise ValueError(f"Lists of unequal length: {found} entries. Give them one length")

    def __reduce_ex__(self, protocol: Any) -> Any:
        package = type(self).__module__.rpartition(".")[0] + "."
        for env_id, model in MODELS.items():
            if model.startswith(package) and _class_of(env_id) is type(self):
                return made_from("parameters", env_id, self.model_dump())
        return super().__reduce_ex__(protocol)


def _class_of(env_id: str) -> type[Parameters]:
    return type(next(iter(resolve(MODELS[env_id]).presets.values())))


def of_built_in(env_id: str, keywords: dict[str, Any]) -> Parameters:
    return _class_of(env_id)(**keywords)


def takes(kind: type[Parameters], keyword: str, value: Any) -> bool:
    """Whether `value` passes the keyword's own validation, ignoring checks across keywords."""
    if keyword not in kind.model_fields:
        return False
    try:
        kind.model_validate({keyword: value})
    except pydantic.ValidationError as error:
        return all(problem["loc"][:1] != (keyword,) for problem in error.errors())
    return True


def _explain(error: pydantic.ValidationError) -> str:
    """Reword pydantic's error as one line for each invalid keyword."""
    lines: dict[object, str] = {}
    for problem in error.errors():
        message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        message = message.replace("a valid tuple", "a list").rstrip(".")
        keyword, *path = problem["loc"] or ("",)
        if keyword:
            place = "".join(f"[{index}]" for index in path if isinstance(index, int))
            message = f"{keyword}{place}={problem['input']!r:.80}: {message}"
        lines.setdefault(keyword, message + ".")
    return "\n".join(lines.values())
