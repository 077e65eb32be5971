"""Backward induction for upgrading: recursion (2), with the profit rearranged as in `Margins`.

Let n be each class's net stock (stock less backlog) and S the season's arrivals so far. With V the
value before period t's upgrades and U the value after them,

    V_t(n, S) = max over upgrades of  Σ (service_values[t, j] - unit_costs[i]) + U_t(n', S),
    U_t(n, S) = E[ margins on own-class sales + V_{t+1}(n - D, S + ΣD) | S ],

and U_T = 0. An action is a sequence of single upgrades, class by class, so the maximum over all
actions takes one sweep of the table for each class. With replenishment, season k has

    U_T(n) = γ M_{k+1}(n⁺),    M_k(x) = max over y ≥ x of  U_0(y) - overage·y + E[unserved],

and M_{K+1} = 0. Neither protection levels nor base stocks are assumed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from capenvs.engine.compilation import compiled
from capenvs.upgrade.model import Upgrading
from exact.common.threads import in_pieces
from exact.upgrade.arrivals import Arrivals


class PeriodTables(NamedTuple):
    after: np.ndarray  # U, by total and position.
    upgrade: np.ndarray  # Whether to upgrade one more, by class from 2, total and position.


class Tables(NamedTuple):
    periods: dict[tuple[int, int], PeriodTables]  # By season and period, both from 1.
    purchases: dict[int, np.ndarray]  # By season, what M maximizes, with an axis for each product.
    tie: float  # Values that differ by no more than this count as equal.


def backward_induction(
    model: Upgrading, arrivals: Arrivals, tie: float, report: Callable[[float], None]
) -> Tables:
    """Solve every season, the last first, and `report` the share that is done."""
    positions, margins, tables = arrivals.positions, model.margins, Tables({}, {}, tie)
    unserved = float(margins.unserved(model.demand.prior_means))
    levels = positions.net_stock[(positions.net_stock >= 0).all(axis=1)]
    best = np.zeros(model.limits + 1)  # M, by the stock left over.
    for season in range(model.seasons, 0, -1):
        after = model.discount * best[tuple(positions.stock.T)][None]
        for period in range(model.params.periods, 0, -1):
            service_values = margins.service_values[period - 1]
            # Own-class sales are the stock before the arrivals less the stock after them.
            sales = positions.stock @ (service_values - margins.unit_costs)
            values, upgrade = _best_upgrades(model, arrivals, service_values, after, sales, tie)
            tables.periods[season, period] = PeriodTables(after, upgrade)
            after = arrivals.mean(period - 1, values)
            after += sales
            report(len(tables.periods) / (model.seasons * model.params.periods))
        gains = after[0, positions.index(levels)] - levels @ margins.overage + unserved
        best = tables.purchases[season] = gains.reshape(best.shape)
        for axis in range(model.classes):
            best = np.flip(np.maximum.accumulate(np.flip(best, axis), axis), axis)
    return tables


def _best_upgrades(
    model: Upgrading,
    arrivals: Arrivals,
    service_values: np.ndarray,
    after: np.ndarray,
    sales: np.ndarray,
    tie: float,
) -> tuple[np.ndarray, np.ndarray]:
    """V less `sales` from U, and where each class gets one more upgrade."""
    values, upgrade = np.empty_like(after), np.zeros((model.classes - 1, *after.shape), bool)
    options = [
        (kind, targets, service_values[kind] - model.margins.unit_costs[products])
        for kind, (products, targets) in reversed(arrivals.positions.upgrades.items())
    ]

    def maximize(totals: slice) -> None:
        values[totals] = after[totals]
        for kind, targets, gains in options:
            _sweep(values[totals], upgrade[kind - 1, totals], targets, gains, tie)
        values[totals] -= sales

    in_pieces(maximize, len(after), after.shape[1] // 4)
    return values, upgrade


@compiled
def _sweep(
    values: np.ndarray, upgrade: np.ndarray, targets: np.ndarray, gains: np.ndarray, tie: float
) -> None:
    """Add the option of upgrading any number of one class. In a tie the stock is kept."""
    for total in range(len(values)):
        for position in range(len(targets)):
            target = targets[position]
            if target >= 0:
                value = gains[position] + values[total, target]
                upgrade[total, position] = value > values[total, position] + tie
                values[total, position] = max(value, values[total, position])
