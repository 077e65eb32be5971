"""A researcher's own algorithm, as it is entered for the suite."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import cloudpickle
import pydantic_core

from capenvs.common.lookup import choose, resolve
from capenvs.parameters import plain
from training.runs import labels
from training.runs.fingerprint import fingerprint
from training.terminal import no_arguments

Algorithm = Callable[..., Any]
_SIGNATURE = "a function of a task's id, a budget of steps and a seed, that returns a policy"
_LONGEST_LABEL = 100


class Entrant(NamedTuple):
    """One version of an agent.

    Attributes:
        name: Its function, as `module:function`.
        label: Its name in folders and reports.
        pickled: The function, or a reference to it, and the keywords to call it with.
        settings: All its keywords, those of a `functools.partial` too, as JSON can hold them.
        fingerprint: A hash of its code and its keywords.
    """

    name: str
    label: str
    pickled: bytes
    settings: dict[str, Any]
    fingerprint: str

    @classmethod
    def of(cls, agent: str | Algorithm, label: str | None, keywords: Mapping[str, Any]) -> Self:
        try:
            with no_arguments():
                function = resolve(agent)
            signature = inspect.signature(function)
            signature.bind_partial("id", 1, 0)
        except (ImportError, AttributeError, SyntaxError, ValueError, TypeError) as error:
            raise _cannot_run(agent, error) from None
        inner, bound = _unwrapped(function)
        free = list(signature.parameters.values())[3:]
        if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
            for keyword in keywords:
                choose("agent setting", keyword, [parameter.name for parameter in free])
        settings = bound | dict(keywords)
        try:
            signature.bind("id", 1, 0, **keywords, **folder_keyword(function, settings, None))
        except TypeError as error:
            raise _cannot_run(agent, error) from None
        own = getattr(inner, "__qualname__", type(inner).__name__)
        name = agent if isinstance(agent, str) else f"{inner.__module__}:{own}"
        if label is None:
            # A reference names one `partial`, so its keywords need no telling apart.
            label = _default_label(name, keywords if isinstance(agent, str) else settings)
        return cls(
            name,
            labels.checked(label),
            cloudpickle.dumps((agent, dict(keywords))),
            pydantic_core.to_jsonable_python(plain(settings), fallback=_named),
            fingerprint(function, keywords),
        )


def folder_keyword(function: Any, settings: Mapping[str, Any], folder: Any) -> dict[str, Any]:
    """The keyword `out`, if the function has such a parameter that the user has not filled."""
    wanted = "out" in list(inspect.signature(function).parameters)[3:] and "out" not in settings
    return {"out": folder} if wanted else {}


def _cannot_run(agent: Any, error: Exception) -> ValueError:
    return ValueError(
        f"agent={agent!r:.80} cannot be run: {error}. Write module:function, for {_SIGNATURE}, in "
        "a module in this folder or on the Python path."
    )


def _unwrapped(function: Any) -> tuple[Any, dict[str, Any]]:
    """The function inside a `partial`, and the arguments that this binds."""
    if not isinstance(function, functools.partial):
        return function, {}
    inner, bound = _unwrapped(function.func)
    return inner, bound | ({"args": function.args} if function.args else {}) | function.keywords


def _named(value: Any) -> str:
    return str(getattr(value, "__name__", type(value).__name__))


def _default_label(name: str, settings: Mapping[str, Any]) -> str:
    """The function's name and its settings, so that each variant of a sweep has its own."""
    shown = pydantic_core.to_jsonable_python(plain(settings), fallback=_named)
    words = [name, *(f"{key}-{value}" for key, value in sorted(shown.items()))]
    label = " ".join(labels.from_name(word).rstrip(".") for word in words)
    if len(label) <= _LONGEST_LABEL and all(map(_spells_itself, settings.values())):
        return label
    # The label has lost something, so two variants could share it.
    digest = hashlib.sha256((name + fingerprint(None, settings)).encode()).hexdigest()[:6]
    return f"{label[: _LONGEST_LABEL - 7].rstrip()} {digest}"


def _spells_itself(value: Any) -> bool:
    return isinstance(value, int | float | str) and labels.from_name(str(value)) == str(value)
