"""Compilation with numba, cached on disk wherever a cache can be written."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_KERNELS: set[Callable[..., Any]] = set()


def kernel(function: F) -> F:
    """Let compiled code call `function`. It stays a plain function, so it can be debugged.

    A kernel works in place on numbers, rows and slices, and cannot allocate an array. That lets
    numba drop reference counting, which would otherwise cost more than a whole step.
    """
    _KERNELS.add(function)
    return register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function)


def compiled(function: F, calls: Iterable[Callable[..., Any]] = ()) -> F:
    """Compile a function that Python calls. `calls` lists any kernels that it has in a closure."""
    stamp = _fingerprint([function, *calls])
    if stamp is not None:
        # numba names cache files after the function, and checks only the function's own file for
        # changes. The stamp keeps edited kernels, and different models' loops, apart.
        function.__qualname__ = f"{function.__name__}_{stamp}"
        with suppress(RuntimeError):  # No folder is writable.
            return numba.njit(function, cache=True, error_model="numpy")
    return numba.njit(function, error_model="numpy")


def _fingerprint(functions: list[Callable[..., Any]]) -> str | None:
    """A hash of the modules that hold these functions and all they call; None without source."""
    found, pending = set(), list(functions)
    while pending:
        function = pending.pop()
        if function not in found:
            found.add(function)
            names = function.__code__.co_names
            named: list[Any] = [function.__globals__.get(name) for name in names]
            modules = [value for value in named if inspect.ismodule(value)]
            named += [vars(module).get(name) for module in modules for name in names]
            pending += [f for f in named if inspect.isfunction(f) and f in _KERNELS]
            pending += [f.py_func for f in named if numba.extending.is_jitted(f)]
    try:
        sources = {inspect.getsource(inspect.getmodule(f) or f) for f in found}
    except (OSError, TypeError):
        return None
    text = sorted(sources) + [f"{f.__module__}.{f.__qualname__}" for f in functions]
    return hashlib.sha256("\n".join(text).encode()).hexdigest()[:16]
