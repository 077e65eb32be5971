"""Tables of the expected demand beyond capacity, which is slow to compute at every step.

No cost or prior enters them, so the instances of a transfer task can share them.
"""

import math

import numpy as np

from capenvs.adjust.dynamics import Rules, mean_excess
from capenvs.engine import cubics

_MOST_EXCESSES = 2**14  # Entries in a table. A larger one would be slow to fill.
_CELLS = 1024
_ACCURACY = 1e-11  # Of a cubic, as a share of the mean demand.


def with_tables(rules: Rules, capacity_range: tuple[float, float]) -> Rules:
    """The rules with the table that their action set can use, unless that would be too large."""
    seasonal = bool((rules.seasons != rules.seasons[0]).any())
    means = np.outer(rules.seasons if seasonal else rules.seasons[:1], rules.means)
    capacities = np.append(rules.levels, rules.initial_capacity)
    if rules.continuous and not seasonal and means.size * _CELLS <= _MOST_EXCESSES:
        return _with_cubics(rules, means[0], *capacity_range)
    if rules.continuous or means.size * len(capacities) > _MOST_EXCESSES:
        return rules
    return rules._replace(excesses=mean_excess(rules, means[:, None], capacities[:, None]))


def _with_cubics(rules: Rules, means: np.ndarray, low: float, high: float) -> Rules:
    # A power of two puts whole numbers, where Poisson's excess bends, on the cells' edges.
    width = 2.0 ** math.frexp((high - low) / (_CELLS - 2))[1]
    first = math.floor(low / width) * width

    def exact(within: np.ndarray) -> np.ndarray:
        capacities = first + width * (within[:, None] + np.arange(_CELLS))
        return mean_excess(rules, means, capacities[..., None])

    table, checks = cubics.fit(exact(cubics.POINTS)), np.array([1, 3, 5]) / 6
    fitted = np.array([cubics.cubic(np.moveaxis(table, -1, 0), x) for x in checks])
    table[~(abs(fitted - exact(checks)) <= _ACCURACY * means).all(axis=0)] = np.nan
    return rules._replace(excess_cubics=table, first_cell=first, cells_per_unit=1 / width)
