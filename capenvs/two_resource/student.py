"""The standard Student's t distribution, which is the normal at infinite degrees of freedom.

Kernels read it from a table of cubics, good to about 1e-11 and many times quicker than SciPy.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from capenvs.engine.compilation import kernel
from capenvs.engine.cubics import POINTS, cubic, fit

_CELLS = 512
_MIDDLE = 4.0  # Half of the table's cells lie below this point, and half reach to infinity.


def upper_quantile(freedom: float, chance: Any) -> Any:
    """The point that is exceeded with this chance."""
    return -(special.ndtri(chance) if math.isinf(freedom) else special.stdtrit(freedom, chance))


def density_at(freedom: float, z: np.ndarray) -> np.ndarray:
    if math.isinf(freedom):
        return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    peak = special.poch(freedom / 2, 0.5) / math.sqrt(freedom * math.pi)
    return peak * np.exp(-(freedom + 1) / 2 * np.log1p(z * z / freedom))


def tabulate(freedom: float) -> np.ndarray:
    """The table for `look_up`: coefficients by cell, by its three functions and by power."""
    shares = (POINTS[:, None] + np.arange(_CELLS)) / _CELLS
    z = _MIDDLE * shares / np.maximum(1 - shares, 1e-12)
    tail = special.ndtr(-z) if math.isinf(freedom) else special.stdtr(freedom, -z)
    density = density_at(freedom, z)
    excess = (1 + z * z / freedom) / (1 - 1 / freedom) * density - z * tail
    return fit(np.stack([excess, tail, density], axis=2))


@kernel
def look_up(table: np.ndarray, z: float) -> tuple[float, float, float]:
    """`E[max(Z - z, 0)]`, `P(Z > z)` and the density at `z`."""
    place = _CELLS - _CELLS * _MIDDLE / (_MIDDLE + abs(z))
    cell = np.uint32(min(_CELLS - 1.0, place))
    cubics, within = table[cell], place - cell
    excess, tail = cubic(cubics[0], within), cubic(cubics[1], within)
    return excess - min(z, 0.0), 1 - tail if z < 0 else tail, cubic(cubics[2], within)
