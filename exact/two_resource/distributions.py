"""Proposition 1 for any two continuous SciPy distributions.

Integrals run over panels cut at quantiles of both demands, so that neither a heavy tail, the end
of a support nor a great difference of scales falls within a panel.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from capenvs.two_resource.model import two_resource_model
from exact.two_resource.planner import Plan

_TAIL = np.geomspace(1e-15, 0.02, 36)
_CHANCES = np.concatenate([_TAIL, np.linspace(0.04, 0.96, 47), 1 - _TAIL[::-1]])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class _Demand:
    """A frozen distribution such as `norm(130, 22)`, or one such as `Normal(mu=130, sigma=22)`."""

    def __init__(self, distribution: Any, name: str) -> None:
        try:
            self.cdf, self.mean = distribution.cdf, float(distribution.mean())
            self.quantile = getattr(distribution, "ppf", None) or distribution.icdf
        except (AttributeError, TypeError):
            raise TypeError(
                f"{name}={distribution!r:.80} is not one distribution with its parameters set. "
                "Pass one such as scipy.stats.norm(130, 22)."
            ) from None
        if not np.isfinite(self.mean):
            raise ValueError(f"{name} has no finite mean. Check its parameters.")
        self.cuts = self.quantile(_CHANCES)
        if not np.allclose(self.cdf(self.cuts), _CHANCES, rtol=0, atol=1e-4):
            raise ValueError(f"{name} is not continuous. Pass a distribution with a density.")

    def served(self, capacity: float) -> float:
        """`E[min(D, capacity)]`."""
        return capacity - _integral(self.cdf, min(self.cuts[0], capacity), capacity, self.cuts)


def plan(env: Any, demands: Sequence[Any], capacities: Sequence[float] | None = None) -> Plan:
    """The best plan when the two independent demands have these known distributions.

    Only the costs come from `env`: any capacities from zero up may be bought, and a resource that
    does not pay gets exactly zero.

    Args:
        env: A `TwoResource-v0` environment.
        demands: Two continuous SciPy distributions with finite means, such as
            `[scipy.stats.norm(130, 22), scipy.stats.gamma(36, scale=4)]`.
        capacities: Two capacities to evaluate, in place of the best ones.

    Returns:
        The capacities, with their expected profit and substitution rate.

    Raises:
        TypeError: `env` is another environment, or a demand is not a distribution.
        ValueError: A demand is discrete or has no finite mean, or a pair is malformed.
    """
    (gain1, gain2), gain12, shortage_costs, costs, *_ = two_resource_model(env).market
    if np.shape(demands) != (2,):
        raise ValueError(f"demands={demands!r:.80}: give a list of two distributions.")
    first, second = _Demand(demands[0], "demands[0]"), _Demand(demands[1], "demands[1]")

    def slopes(capacity1: float, capacity2: float) -> tuple[float, float]:
        """Equations 3 and 4 set these to zero."""
        total = capacity1 + capacity2
        room, stockout2 = first.cdf(capacity1), 1 - second.cdf(capacity2)
        cuts = np.append(_CHANCES, first.cdf(total - second.cuts))
        overrun = _integral(lambda p: 1 - second.cdf(total - first.quantile(p)), 0, room, cuts)
        return (
            gain1 * (1 - room) + gain12 * overrun - costs[0],
            gain2 * stockout2 - gain12 * (room * stockout2 - overrun) - costs[1],
        )

    def best_second(capacity1: float) -> float:
        return _root(lambda capacity2: slopes(capacity1, capacity2)[1] / costs[1], second)

    if capacities is None:
        best = _root(lambda one: slopes(one, best_second(one))[0] / costs[0], first)
        capacities = best, best_second(best)
    bought = np.asarray(capacities, dtype=float)
    if bought.shape != (2,) or not (np.isfinite(bought) & (bought >= 0)).all():
        raise ValueError(f"capacities={capacities!r:.80}: give two finite numbers, at least 0.")

    capacity1, capacity2 = bought.tolist()
    cuts = np.append(capacity1 - first.cuts, second.cuts - capacity2)
    substituted = _integral(
        lambda u: first.cdf(capacity1 - u) * (1 - second.cdf(capacity2 + u)),
        0,
        max(capacity1 - first.cuts[0], 0),
        cuts,
    )
    profit = gain1 * first.served(capacity1) + gain2 * second.served(capacity2)
    profit += gain12 * substituted - np.dot(shortage_costs, [first.mean, second.mean])
    rate = substituted / capacity1 if capacity1 else 0.0
    return Plan(bought, float(profit - bought @ costs), rate)


def _root(slope: Callable[[float], float], demand: _Demand) -> float:
    """Where a falling slope, as a share of the unit cost, reaches zero; 0 if it starts there."""
    if slope(0.0) <= 1e-12:
        return 0.0
    low, high = 0.0, float(abs(demand.quantile([0.1, 0.9])).max())
    while slope(high) > 0:
        low, high = high, 2 * high
    return optimize.brentq(slope, low, high, xtol=1e-12 * high)


def _integral(
    function: Callable[[np.ndarray], np.ndarray], low: float, high: float, cuts: np.ndarray
) -> float:
    edges = np.unique(np.clip(np.append(cuts, [low, high]), low, high))
    halves = np.diff(edges)[:, None] / 2
    return float(np.sum(function(edges[:-1, None] + halves * (1 + _NODES)) * halves * _WEIGHTS))
