"""Nodes and weights for the expectation of a function of Student's t above some point.

The line is mapped to (-1, 1) by `z = 5w / (1 - w²)`. Gauss-Legendre rules from evenly spaced values
of w up to 1 are tabulated. A few more nodes cover the sliver from the point to the next such value.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from capenvs.engine.compilation import kernel
from capenvs.two_resource.student import density_at, look_up

SLIVER_NODES = 3
_STRETCH, _STARTS, _MOST_NODES = 5.0, 64, 40
_FEW_NODES, _FEW_WEIGHTS = special.roots_legendre(SLIVER_NODES)


@cache
def _even_rules(light_tails: bool) -> tuple[np.ndarray, np.ndarray]:
    """By start and node, w and its weight. With light tails, a short interval needs fewer nodes."""
    nodes, weights = np.zeros((2, _STARTS, _MOST_NODES))
    halves = np.linspace(1, 0, _STARTS + 1)[1:-1]
    for start, half in enumerate(halves):
        count = round(_MOST_NODES * math.sqrt(half)) if light_tails else _MOST_NODES
        unit_nodes, unit_weights = special.roots_legendre(count)
        nodes[start, :count] = 1 - half * (1 - unit_nodes)
        weights[start, :count] = half * unit_weights
    return nodes, weights


def tabulate_rules(freedom: float) -> np.ndarray:
    """By start and by node: z, and its weight with the density in it. A weight of 0 ends a rule."""
    nodes, weights = _even_rules(freedom > 10)
    z, slope = _stretched(nodes)
    # The lower tail's weights must not underflow. The upper tail's add less than `look_up` errs.
    weights = weights * slope * np.maximum(density_at(freedom, z), 1e-100)
    weights[(z > _STRETCH) & (weights * z < 1e-12)] = 0
    return np.stack([z, weights], axis=2)


@kernel
def rule_above(rules: np.ndarray, lowest: float) -> tuple[tuple[float, float], np.ndarray]:
    """The middle and half width of the sliver above `lowest`, and the rule for all beyond it."""
    lowest = min(1e6, max(-1e6, lowest))
    low = 2 * lowest / (_STRETCH + math.sqrt(_STRETCH**2 + 4 * lowest**2))
    start = int((low + 1) * _STARTS / 2)
    high = 2 * (start + 1) / _STARTS - 1
    return ((low + high) / 2, (high - low) / 2), rules[start]


@kernel
def sliver_node(table: np.ndarray, sliver: tuple[float, float], node: int) -> tuple[float, float]:
    """One node's z and weight. `table` is the distribution's, for `look_up`."""
    middle, half = sliver
    z, slope = _stretched(middle + half * _FEW_NODES[node])
    return z, _FEW_WEIGHTS[node] * half * slope * look_up(table, z)[2]


@kernel
def _stretched(w: Any) -> tuple[Any, Any]:
    """z and dz/dw."""
    spread = 1 / (1 - w * w)
    return _STRETCH * w * spread, _STRETCH * (1 + w * w) * spread * spread
