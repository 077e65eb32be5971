"""SciPy's special functions, callable from kernels."""

import re
from collections.abc import Callable

import llvmlite.binding
import scipy.special
from numba import types
from numba.extending import get_cython_function_address, overload
from scipy.special import cython_special


def _bind(name: str, arity: int) -> Callable[..., float]:
    """Link by symbol name: a ctypes pointer would keep numba from caching the caller."""
    wanted = f'"double ({"double, " * arity}int'
    export = next(
        key
        for key, capsule in cython_special.__pyx_capi__.items()
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", key) and wanted in repr(capsule)
    )
    symbol = f"capenvs_{name}"
    address = get_cython_function_address("scipy.special.cython_special", export)
    llvmlite.binding.add_symbol(symbol, address)
    # The last argument is Cython's dispatch flag, unused by plain functions.
    native = types.ExternalFunction(symbol, types.float64(*[types.float64] * arity, types.intc))

    def function(*arguments: float) -> float:
        return float(getattr(scipy.special, name)(*arguments))

    overload(function)(lambda *arguments: lambda *arguments: native(*arguments, 0))
    return function


betainc = _bind("betainc", 3)
gammainc = _bind("gammainc", 2)
gammaincc = _bind("gammaincc", 2)
ndtr = _bind("ndtr", 1)
