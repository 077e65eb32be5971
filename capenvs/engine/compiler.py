"""Which of numba's compilers to use. Only releases that we have tested get our adjusted one.

`linking.py` and `cache.py` use numba's private names, and a rename could crash the process. On any
other release they are never imported: episodes are the same, but compiling and stepping are slower.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

import numba

# `make test-install` runs the environments on each of these.
TESTED_RELEASES = ("0.61", "0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")
TESTED = ".".join(numba.__version__.split(".")[:2]) in TESTED_RELEASES

# "loop" runs kernels on one episode after another, and "once" runs once for each environment.
Role = Literal["loop", "once"]

KERNEL_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
# What overrides those for a function that makes an object.
ALLOCATING: dict[str, Any] = {}
try:
    from numba.core.compiler_lock import global_compiler_lock as compiler_lock
except ImportError:
    compiler_lock = threading.RLock()

if TESTED:
    from capenvs.engine import linking
    from capenvs.engine.cache import OptionalCache

    KERNEL_OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}
    KERNEL_OPTIONS["pipeline_class"] = linking.KernelCompiler
    ALLOCATING["_nrt"] = True


def dispatcher(function: Callable[..., Any], role: Role | None, cached: bool) -> Any:
    """numba's wrapper of a function. Without a role, threads can run beside it."""
    options: dict[str, Any] = {"error_model": "numpy", "nogil": role is None}
    if TESTED:
        options["no_cfunc_wrapper"] = True
        if role:
            quick = role == "once"
            options["pipeline_class"] = linking.QuickCompiler if quick else linking.ScalarCompiler
    compiled = numba.njit(function, **options)
    with suppress(RuntimeError, OSError):  # No folder is writable.
        if cached and TESTED:
            compiled._cache = OptionalCache(function)
        elif cached:
            compiled = numba.njit(function, cache=True, **options)
    return compiled


def passed_whole(kind: Any) -> Any:
    """A numba type with the same values as `kind`, which may be quicker to compile."""
    return linking.passed_whole(kind) if TESTED else kind


def called_from_users_code() -> bool:
    """Whether a user's own function is being compiled, which unlike kernels counts references."""
    return TESTED and linking.called_from_users_code()
