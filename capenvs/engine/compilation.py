"""Compilation with numba, cached on disk wherever a cache can be written."""

import hashlib
import inspect
import os
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted, overload

from capenvs.engine import compiler
from capenvs.engine.compiler import KERNEL_OPTIONS, Role, called_from_users_code, compiler_lock

F = TypeVar("F", bound=Callable[..., Any])

_KERNELS: set[Callable[..., Any]] = set()

if hasattr(os, "register_at_fork"):
    # A child forked during another thread's compilation would inherit a lock that is never freed.
    os.register_at_fork(
        before=compiler_lock.acquire,
        after_in_parent=compiler_lock.release,
        after_in_child=compiler_lock.release,
    )


def kernel(function: F) -> F:
    """Mark a function as part of a model's dynamics, so that compiled code can call it.

    A kernel works in place on numbers, rows and slices, and cannot allocate an array. That lets
    numba drop reference counting, which would otherwise cost more than a whole step.

    Args:
        function: A function that numba can compile. It compiles when an environment first needs it.

    Returns:
        The same function. Python can still call it, and a debugger can step through it.
    """
    _KERNELS.add(function)

    # Code that counts references and code that does not must never hand each other an array to
    # keep. So a user's own compiled functions always count, and so does a kernel that they call.
    @overload(function, jit_options=KERNEL_OPTIONS, strict=False)
    def uncounted(*_: Any, **__: Any) -> F | None:
        if called_from_users_code():
            return None
        for helper in filter(is_jitted, _named_in(function)):
            for option, value in compiler.ALLOCATING.items():
                helper.targetoptions.setdefault(option, value)  # Or it would inherit the kernel's.
        return function

    @overload(function, jit_options={"error_model": "numpy"}, strict=False)
    def counted(*_: Any, **__: Any) -> F | None:
        return function if called_from_users_code() else None

    return function


def compiled(function: F, calls: Iterable[Callable[..., Any]] = (), role: Role | None = None) -> F:
    """Compile a function for Python to call, and cache the machine code on disk.

    `calls` lists the kernels that it reaches through a closure, which `reachable` cannot see.
    Without a `role`, threads can run beside the function.
    """
    if numba.config.DISABLE_JIT:
        return function
    source_hash = _hash_of_sources([function, *calls])
    if source_hash is not None:
        # numba names a cache file after the function, and notices edits only in that function's
        # own file. With the hash in the name, each model and each edit of a kernel gets a new file.
        function.__qualname__ = f"{function.__name__}_{source_hash}"
    return compiler.dispatcher(function, role, cached=source_hash is not None)


def _named_in(function: Callable[..., Any]) -> list[Any]:
    """What a function refers to: globals, free variables, and attributes of those modules."""
    names = function.__code__.co_names
    named: list[Any] = [function.__globals__.get(name) for name in names]
    named += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [value for value in named if inspect.ismodule(value)]
    return named + [vars(module).get(name) for module in modules for name in names]


def reachable(functions: Iterable[Callable[..., Any]]) -> set[Callable[..., Any]]:
    """These functions, and every kernel or compiled function that they call."""
    found, pending = set(), list(functions)
    while pending:
        function = pending.pop()
        if function not in found:
            found.add(function)
            named = _named_in(function)
            pending += [f for f in named if inspect.isfunction(f) and f in _KERNELS]
            pending += [f.py_func for f in named if is_jitted(f)]
    return found


def _hash_of_sources(functions: list[Callable[..., Any]]) -> str | None:
    """A hash of the modules that hold these functions and all they call; None without source."""
    found = reachable(functions)
    try:
        # These modules shape the code too.
        options = [compiled, compiler.dispatcher, KERNEL_OPTIONS.get("pipeline_class", compiled)]
        sources = {inspect.getsource(inspect.getmodule(f) or f) for f in (*found, *options)}
    except (OSError, TypeError):
        return None
    text = sorted(sources) + [f"{f.__module__}.{f.__qualname__}" for f in functions]
    return hashlib.sha256("\n".join(text).encode()).hexdigest()[:16]
