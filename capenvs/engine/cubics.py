"""Smooth functions as tables of cubics, one for each of many equal cells, for kernels to read."""

import numpy as np

from capenvs.engine.compilation import kernel

POINTS = np.linspace(0, 1, 4)  # Where in its cell a cubic meets the function.


def fit(values: np.ndarray) -> np.ndarray:
    """Coefficients, along a last axis, from a function's values at `POINTS`, along the first."""
    coefficients = np.polynomial.polynomial.polyfit(POINTS, values.reshape(len(POINTS), -1), 3)
    return np.ascontiguousarray(coefficients.T).reshape(*values.shape[1:], 4)


@kernel
def cubic(coefficients: np.ndarray, x: float) -> float:
    """The value at a share `x` of the way through the cell."""
    return coefficients[0] + x * (coefficients[1] + x * (coefficients[2] + x * coefficients[3]))
