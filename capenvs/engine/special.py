"""SciPy's special functions, callable from kernels."""

import ctypes
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite.binding
import scipy.special
from numba import types
from numba.extending import get_cython_function_address, overload

from capenvs.engine.compiler import KERNEL_OPTIONS

_CYTHON = "scipy.special.cython_special"


def _native_address(name: str, arity: int) -> int | None:
    """SciPy's C function for doubles, if it is still exported in the way that we know."""
    wanted = f"double ({'double, ' * arity}int __pyx_skip_dispatch)"
    with suppress(ImportError, AttributeError, ValueError):
        from scipy.special import cython_special

        for export in cython_special.__pyx_capi__:
            # Cython numbers the versions of a function that takes several types.
            if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", export):
                found = scipy.LowLevelCallable.from_cython(cython_special, export)
                if found.signature == wanted:
                    return int(get_cython_function_address(_CYTHON, export))
    return None


@cache  # Compiled code holds only the address, so the callback must be kept alive.
def _callback(name: str, arity: int) -> Any:
    """The public ufunc as a C function: the same values, more slowly.

    No Python code lies between, since ctypes would swallow an interrupt raised there.
    """
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * arity)
    return prototype(getattr(scipy.special, name))


def _bind(name: str, arity: int) -> Callable[..., Any]:
    """Link by symbol name: a ctypes pointer would keep numba from caching the caller."""
    symbol = f"capenvs_{name}"
    address = _native_address(name, arity)
    llvmlite.binding.add_symbol(
        symbol, address or ctypes.cast(_callback(name, arity), ctypes.c_void_p).value
    )
    # The last argument is Cython's dispatch flag, which neither kind of function reads.
    native = types.ExternalFunction(symbol, types.float64(*[types.float64] * arity, types.intc))

    def function(*arguments: Any) -> Any:
        return getattr(scipy.special, name)(*arguments)

    register = overload(function, jit_options=KERNEL_OPTIONS)
    register(lambda *arguments: lambda *arguments: native(*arguments, 0))
    return function


betainc = _bind("betainc", 3)
gammainc = _bind("gammainc", 2)
gammaincc = _bind("gammaincc", 2)
ndtr = _bind("ndtr", 1)
