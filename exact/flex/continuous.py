"""Stage 1 with continuous actions: Lemma 1's mean revenue, and Theorem 2's conditions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from capenvs.engine.compilation import compiled, kernel
from capenvs.flex.model import FlexInvest
from exact.common.threads import by_rows
from exact.flex.quadrature import RayQuadrature, ray_quadratures

# Of the smaller mean market. The quadrature cannot tell a smaller capacity from none.
_SMALLEST_CAPACITY = 1e-4
_ITERATIONS = 200


class Revenue(NamedTuple):
    """Mean revenue, its derivatives in both capacities, and minus its second derivatives."""

    mean: np.ndarray
    marginal_1: np.ndarray
    marginal_2: np.ndarray
    curvature_1: np.ndarray
    curvature_2: np.ndarray
    curvature_shared: np.ndarray


class Thresholds(NamedTuple):
    """Theorem 3's costs. The last two depend on the dedicated cost.

    Where dedicated capacity does not pay, the last two equal the first.

    Attributes:
        flexible_pays: Below this, flexible capacity is better than none (c1^CN).
        dedicated_pays: Below this, dedicated capacity is better than none (c2^CN).
        flexible_only: At a flexible cost up to this, no dedicated capacity is bought (c1^l).
        dedicated_only: At a flexible cost from this up, no flexible capacity is bought (c1^u).
    """

    flexible_pays: float
    dedicated_pays: float
    flexible_only: float
    dedicated_only: float


@kernel
def region(
    slope_1: float, slope_2: float, flexible: float, dedicated: float, size_1: float, size_2: float
) -> int:
    """The index of the set Ω of equation 3.17 that holds these market sizes."""
    scarcity_1, scarcity_2 = (size_1 - 2 * flexible) / slope_1, (size_2 - 2 * dedicated) / slope_2
    if scarcity_2 - 2 * flexible / slope_2 >= size_1 / slope_1:
        return 4
    if scarcity_1 > 0 and scarcity_1 >= scarcity_2:
        return 2 if scarcity_2 > 0 else 3
    return 1 if size_1 + size_2 > 2 * (flexible + dedicated) else 0


@kernel
def _ample(slope: float, size: float, sums: tuple[float, float, float]) -> float:
    """The revenue `ξ²/4α` of a market with capacity to spare, over a piece of a ray."""
    return size**2 * sums[2] / (4 * slope)


@kernel
def _scarce(
    slope: float, size: float, capacity: float, sums: tuple[float, float, float]
) -> tuple[float, float, float]:
    """The revenue `K(ξ - K)/α` of a market that uses up a capacity, and its derivatives."""
    weight, market = sums[0], size * sums[1]
    revenue = capacity * (market - capacity * weight) / slope
    return revenue, (market - 2 * capacity * weight) / slope, 2 * weight / slope


@compiled
def _integrate(quadrature: RayQuadrature, slopes: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """One regime's `Revenue`, with a column for each row of capacities.

    `crossings` are the radii at which a ray may pass from one of Lemma 1's regions to another.
    Between two of them, `piece` sums the weights times the radius to the powers 0, 1 and 2.
    """
    directions, radii, sums = quadrature
    slope_1, slope_2 = slopes[0], slopes[1]
    result = np.zeros((6, len(capacities)))
    for ray in range(len(directions)):
        size_1, size_2, line = directions[ray, 0], directions[ray, 1], radii[ray]
        choke_gap = size_1 / slope_1 - size_2 / slope_2
        for row in range(len(capacities)):
            flexible, dedicated = capacities[row, 0], capacities[row, 1]
            total = flexible + dedicated
            crossings = (
                2 * flexible / size_1,
                2 * dedicated / size_2,
                2 * total / (size_1 + size_2),
                2 * (flexible / slope_1 - dedicated / slope_2) / choke_gap,
                -2 * total / slope_2 / choke_gap,
            )
            start = 0
            while start < len(line):
                radius, until = line[start], np.inf
                for crossing in crossings:
                    if radius <= crossing < until:
                        until = crossing
                stop = len(line)
                if until < line[-1]:
                    stop = int(np.searchsorted(line, until, side="right"))
                piece = (
                    sums[ray, stop, 0] - sums[ray, start, 0],
                    sums[ray, stop, 1] - sums[ray, start, 1],
                    sums[ray, stop, 2] - sums[ray, start, 2],
                )
                start = stop

                # Lemma 1: the terms of the flexible, the dedicated and the pooled capacity.
                omega = region(
                    slope_1, slope_2, flexible, dedicated, radius * size_1, radius * size_2
                )
                first = second = pooled = (0.0, 0.0, 0.0)
                ample = 0.0
                if omega <= 1:
                    ample = _ample(slope_1, size_1, piece) + _ample(slope_2, size_2, piece)
                if omega == 1:
                    pooled = _scarce(slope_1 + slope_2, size_1 + size_2, total, piece)
                    ample -= _ample(slope_1 + slope_2, size_1 + size_2, piece)
                elif omega == 2:
                    first = _scarce(slope_1, size_1, flexible, piece)
                    second = _scarce(slope_2, size_2, dedicated, piece)
                elif omega == 3:
                    first = _scarce(slope_1, size_1, flexible, piece)
                    ample = _ample(slope_2, size_2, piece)
                elif omega == 4:
                    pooled = _scarce(slope_2, size_2, total, piece)
                result[0, row] += ample + first[0] + second[0] + pooled[0]
                result[1, row] += first[1] + pooled[1]
                result[2, row] += second[1] + pooled[1]
                result[3, row] += first[2] + pooled[2]
                result[4, row] += second[2] + pooled[2]
                result[5, row] += pooled[2]
    return result


def _decreasing_root(
    falling: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    limit: float,
    tolerance: np.ndarray,
    guess: float | np.ndarray = 0.0,
) -> np.ndarray:
    """Where each of many falling functions reaches zero in [0, limit]: exactly 0 at a corner.

    `falling(rows, points)` gives values and their rates of fall. This is Newton's method, which
    bisects when a step would leave the bracket.
    """
    points = np.full(len(tolerance), guess)
    # The bracket opens just below 0, so that the corner itself can be tried.
    low, high = np.full_like(points, -1e-300), np.full_like(points, limit)
    rows = np.arange(len(points))
    for _ in range(_ITERATIONS):
        value, rate = falling(rows, points[rows])
        low[rows] = np.where(value > 0, points[rows], low[rows])
        high[rows] = np.where(value > 0, high[rows], points[rows])
        width = high[rows] - np.maximum(low[rows], 0)
        going = (abs(value) > tolerance[rows]) & (width > 1e-14 * limit)
        rows, value, rate = rows[going], value[going], rate[going]
        if not len(rows):
            return points
        newton = np.maximum(points[rows] + value / np.maximum(rate, abs(value) / limit), 0)
        inside = (low[rows] < newton) & (newton < high[rows])
        points[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
    raise ArithmeticError(f"The search for capacities did not settle in {_ITERATIONS} steps.")


class ContinuousInvestor:
    """Stage 1 with continuous actions. Methods take a batch, with one belief in each row."""

    def __init__(self, model: FlexInvest, fineness: int) -> None:
        self.model = model
        self.quadratures = ray_quadratures(model.markets, fineness)
        self.costs = np.array(model.params.capacity_costs)

    def revenue(self, beliefs: np.ndarray, capacities: np.ndarray) -> Revenue:
        total = np.zeros((6, len(beliefs)))
        for chances, quadrature in zip(beliefs.T, self.quadratures, strict=True):
            if len(rows := np.flatnonzero(chances)):
                total[:, rows] += chances[rows] * self._in_regime(quadrature, capacities[rows]).T
        return Revenue(*total)

    def _in_regime(self, quadrature: RayQuadrature, capacities: np.ndarray) -> np.ndarray:
        """One regime's `Revenue`, with a row for each row of capacities."""
        # Policies repeat themselves, and in sorted order the integral's branches are predictable.
        pairs, which = np.unique(capacities @ [1, 1j], return_inverse=True)
        distinct, slopes = np.column_stack([pairs.real, pairs.imag]), self.model.markets.slopes
        return by_rows(
            lambda rows: _integrate(quadrature, slopes, distinct[rows]).T,
            (len(distinct), 6),
            len(quadrature.radii),
        )[which]

    def profit(self, beliefs: np.ndarray, capacities: np.ndarray) -> np.ndarray:
        return self.revenue(beliefs, capacities).mean - capacities @ self.costs

    def choke_prices(self, beliefs: np.ndarray) -> np.ndarray:
        """The sum of the two mean choke prices: the scale of marginal revenues."""
        return beliefs @ (self.model.markets.means / self.model.markets.slopes).sum(axis=1)

    def best(
        self, beliefs: np.ndarray, flexible: bool = True, dedicated: bool = True
    ) -> np.ndarray:
        """Theorem 2, among the resources allowed. For each K1 tried, K2 is at its best."""
        limits = self.model.limits * (flexible, dedicated)
        capacities = np.zeros((len(beliefs), 2))

        def gain(rows: np.ndarray, tried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            costs, guess = np.full(len(rows), self.costs[1]), capacities[rows, 1]
            second, at = self._best_dedicated(beliefs[rows], tried, costs, limits[1], guess)
            capacities[rows] = np.column_stack([tried, second])
            # The dedicated capacity that one more flexible unit displaces.
            displaced = (second > 0) * at.curvature_shared / np.maximum(at.curvature_2, 1e-300)
            return at.marginal_1 - self.costs[0], at.curvature_1 - displaced * at.curvature_shared

        _decreasing_root(gain, limits[0], 1e-9 * self.choke_prices(beliefs))
        smaller_market = (beliefs @ self.model.markets.means).min(axis=1, keepdims=True)
        return np.where(capacities > _SMALLEST_CAPACITY * smaller_market, capacities, 0.0)

    def thresholds(self, beliefs: np.ndarray, dedicated_cost: float | np.ndarray) -> np.ndarray:
        """The `Thresholds` of each belief, as columns."""
        none, far = np.zeros(len(beliefs)), 32 * self.model.markets.means.sum(axis=1).max()
        costs = none + dedicated_cost

        def gain(rows: np.ndarray, tried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            at = self.revenue(beliefs[rows], np.column_stack([tried, none[rows]]))
            return at.marginal_2 - costs[rows], at.curvature_shared

        # With this much flexible capacity, a first dedicated unit just breaks even.
        break_even = _decreasing_root(gain, far, 1e-11 * self.choke_prices(beliefs))
        empty = self.revenue(beliefs, np.column_stack([none, none]))
        flexible = self.revenue(beliefs, np.column_stack([break_even, none]))
        _, dedicated = self._best_dedicated(beliefs, none, costs, far, none)
        return np.array(
            [empty.marginal_1, empty.marginal_2, flexible.marginal_1, dedicated.marginal_1]
        )

    def _best_dedicated(
        self,
        beliefs: np.ndarray,
        flexible: np.ndarray,
        costs: np.ndarray,
        limit: float,
        guess: np.ndarray,
    ) -> tuple[np.ndarray, Revenue]:
        """The best K2 beside each K1, and the revenue there."""
        last = np.empty((6, len(beliefs)))

        def gain(rows: np.ndarray, tried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            at = self.revenue(beliefs[rows], np.column_stack([flexible[rows], tried]))
            last[:, rows] = at
            return at.marginal_2 - costs[rows], at.curvature_2

        best = _decreasing_root(gain, limit, 1e-11 * self.choke_prices(beliefs), guess)
        return best, Revenue(*last)
