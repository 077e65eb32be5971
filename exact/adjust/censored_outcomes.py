"""What one period's censored sales can show, as two finite lists of outcomes.

Demand below capacity is cut into cells. Seeing only the cell is less informative than seeing
demand, which gives the first list.

The second list is more informative. Let x and y be the likelihood ratios of the lowest and of the
highest type to the second highest. Across a cell they trace a falling convex curve, which lies in
the triangle of its two ends and (least x, least y). Every demand in the cell is then a mixture of
three outcomes with the corners' ratios, and by Blackwell's theorem seeing those is worth no less.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from capenvs.adjust.demand import Demand
from capenvs.common import poisson


class Outcomes(NamedTuple):
    """Each outcome's probability by type, and the range of capacities under which it occurs."""

    masses: np.ndarray
    spans: np.ndarray


def _tails(demand: Demand, means: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(D < edge) and P(D >= edge), by edge and type."""
    edges, b = edges[:, None], demand.dispersion
    if demand.kind == "gamma":
        return special.gammainc(means / b, edges / b), special.gammaincc(means / b, edges / b)
    if demand.kind == "poisson":
        return poisson.at_most(edges - 1, means), poisson.above(edges - 1, means)
    z = (edges - means) / np.sqrt(b * means)
    return special.ndtr(z), special.ndtr(-z)


def _masses(demand: Demand, means: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The probability of each cell between these edges, by cell and type."""
    below, above = _tails(demand, means, edges)
    return np.where(below[1:] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0)).clip(0)


def _edges(
    demand: Demand, period: int, types: np.ndarray, limits: np.ndarray, cells: int
) -> np.ndarray:
    """About `cells` edges where demand tells the types apart, and every limit, up to the highest.

    A cell loses in proportion to its mass, to the doubt that it leaves, and to the square of the
    evidence that it spans. The total is least when all cells have the same cube root of that.
    """
    means = demand.means[period, types]
    low, high = demand.extremes(1e-7, means)
    if demand.kind == "gamma":
        fine = np.geomspace(np.maximum(low, 1e-300), np.maximum(high, 1e-300), 8 * cells)
    else:
        fine = np.linspace(low, high, 8 * cells)
    # At 0 the evidence of normal demand turns from falling to rising.
    fixed = np.append([-np.inf, 0] if demand.kind == "normal" else [0], limits)
    fine = np.union1d(fixed, (np.ceil(fine) if demand.kind == "poisson" else fine).ravel())
    fine = fine[fine <= limits[-1]]
    if len(fine) <= cells:
        return fine
    masses = _masses(demand, means, fine)[:, :, None] + 1e-300
    doubt = 1 / (1 / masses + 1 / masses.transpose(0, 2, 1))
    slopes = np.subtract.outer(demand.slopes[types], demand.slopes[types])
    spans = np.diff(demand.evidence(fine, demand.seasons[period]).clip(-1e100, 1e100))
    losses = (doubt * np.minimum(abs(spans[:, None, None] * slopes), 1) ** 2).sum(axis=(1, 2))
    total = np.append(0, np.cbrt(losses).cumsum())
    return np.union1d(fixed, fine[np.searchsorted(total, np.linspace(0, total[-1], cells))])


def _split(masses: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """By corner, cell and type, the masses of the three outcomes that stand for each cell.

    `log_ratios` holds log x and log y, for each cell at both of its ends.
    """
    least, most = log_ratios.min(axis=1), log_ratios.max(axis=1)
    logs = np.log(np.maximum(masses, 1e-300))
    mean = np.clip((logs[:, [0, -1]] - logs[:, [-2]]).T, least, most)
    # The weights of the corners with the most x and the most y that give the mean ratios.
    varies = most > least
    x, y = (
        np.exp(mean - most) * np.expm1(least - mean) / np.expm1(np.where(varies, least - most, 1))
    )
    second = np.array([x, y, np.maximum(1 - x - y, 0)])
    second /= second.sum(axis=0)
    lowest, highest = np.exp(least - mean)[:, None] * second
    lowest[0] += 1 - lowest.sum(axis=0)
    highest[1] += 1 - highest.sum(axis=0)
    shares = np.stack([lowest, second, highest], axis=2)[:, :, -masses.shape[1] :]
    return np.maximum(shares, 0) * masses


def censored_outcomes(
    demand: Demand, period: int, types: np.ndarray, capacities: np.ndarray, cells: int
) -> tuple[Outcomes, Outcomes]:
    """Outcomes at most as informative as sales, and outcomes at least as informative.

    `types` are two or three in rising order of mean, and `capacities` rise.
    """
    means, whole = demand.means[period, types], demand.kind == "poisson"
    # Rounding may have left capacities a hair out of order, or above a whole number.
    limits = np.maximum.accumulate(np.ceil(capacities - 1e-9) + 0.0 if whole else capacities)
    edges = _edges(demand, period, types, np.unique(limits), cells)
    masses, above = _masses(demand, means, edges), _tails(demand, means, edges)[1]
    first = np.searchsorted(limits, edges)
    seen = np.column_stack([first[1:], np.full(len(masses), len(limits))])
    sold_out = np.column_stack([first, np.searchsorted(limits, edges, side="right")])

    ends = np.array([edges[:-1], edges[1:] - whole])
    evidence = demand.evidence(ends, demand.seasons[period]).clip(-1e100, 1e100)
    slopes, offsets = (
        (terms[[0, -1]] - terms[-2])[:, None, None]
        for terms in (demand.slopes[types], demand.period_offsets[period, types])
    )
    corners = _split(masses, offsets + slopes * evidence)

    def outcomes(masses: np.ndarray, spans: np.ndarray) -> Outcomes:
        masses, spans = np.vstack([masses, above]), np.vstack([spans, sold_out])
        occurs = masses.any(axis=1) & (spans[:, 0] < spans[:, 1])
        return Outcomes(masses[occurs], spans[occurs].astype(np.uint64))

    return outcomes(masses, seen), outcomes(corners.reshape(-1, len(types)), np.tile(seen, (3, 1)))
