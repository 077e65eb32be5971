"""The optimal policy, Q* and protection levels of upgrading, read from the induction's tables."""

from collections.abc import Iterator, Sequence

import numpy as np

from capenvs.fields import State, take
from capenvs.upgrade.model import Upgrading
from exact.common.stages import by_stage
from exact.solution import Solution
from exact.upgrade.arrivals import Arrivals
from exact.upgrade.induction import Tables


class UpgradeSolution(Solution):
    """The optimum of an upgrading model. `levels` is the stock that the first season opens with."""

    def __init__(self, model: Upgrading, arrivals: Arrivals, tables: Tables, error: float) -> None:
        self._model, self._arrivals, self._tables = model, arrivals, tables
        self.levels = self._best_order(1, 0 * model.limits) if model.replenish else model.limits
        first = tables.purchases[1]
        self.value = float(first.max() if model.replenish else first.flat[-1])
        self.error, self.error_kind = error, "bound" if arrivals.proven else "estimate"
        self.states = sum(period.after.size for period in tables.periods.values())

    def act(self, state: State) -> np.ndarray:
        chosen = np.zeros_like(state["stock"])
        for season, period, rows, part in self._stages(state):
            if period == 0:
                stocks, inverse = np.unique(part["stock"], axis=0, return_inverse=True)
                orders = np.array([self._best_order(season, stock) for stock in stocks])
                chosen[rows] = orders[inverse.ravel()]
            else:
                chosen[rows] = self._best_upgrades(season, period, part)
        return self._model.to_actions(chosen)

    def q_values(self, state: State, actions: np.ndarray) -> np.ndarray:
        chosen, values = self._model.by_class(actions), np.zeros(len(actions))
        for season, period, rows, part in self._stages(state):
            if period == 0:
                values[rows] = self._purchase_values(season, part, chosen[rows])
            else:
                values[rows] = self._upgrade_values(season, period, part, chosen[rows])
            values[rows] *= self._model.discount ** (season - 1)
        return values

    def protection_levels(
        self,
        period: int,
        position: Sequence[int] | None = None,
        total_demand: int | None = None,
        season: int = 1,
    ) -> np.ndarray:
        """Definition 1: entry `[i, j]` is the stock of product i to keep back from class j.

        Args:
            period: The period of the season, from 1.
            position: Each class's stock less its backlog, by default `levels`. A level depends only
                on the classes above i.
            total_demand: The season's arrivals so far, which fix the belief. By default their
                prior mean.
            season: The season, from 1.

        Returns:
            A square array, indexed from 0, with NaN for pairs that allow no upgrade. A level is at
            most the product's capacity.

        Raises:
            ValueError: The period, season, position or total cannot occur.
        """
        model, positions = self._model, self._arrivals.positions
        if (season, period) not in self._tables.periods:
            raise ValueError(
                f"period={period!r} of season={season!r} does not exist. Give a period from 1 to "
                f"{model.params.periods} and a season from 1 to {model.seasons}."
            )
        net_stock = np.asarray(self.levels if position is None else position)
        if (
            net_stock.shape != model.limits.shape
            or net_stock.dtype.kind != "i"
            or any(net_stock > model.limits)
        ):
            raise ValueError(
                f"position={position!r} cannot occur. Give a whole number for each class, at most "
                f"{model.limits.tolist()}."
            )
        if total_demand is None:
            total_demand = round(model.demand.prior_means[:period].sum())
        elif not isinstance(total_demand, int | np.integer) or total_demand < 0:
            raise ValueError(f"total_demand={total_demand!r}: should be a whole number from 0 up.")
        total = self._arrivals.totals.index(period, total_demand)
        after = self._tables.periods[season, period].after[total]
        levels = np.full((model.classes, model.classes), np.nan)
        for product, limit in enumerate(model.limits):
            for kind in range(product + 1, min(product + model.steps + 1, model.classes)):
                line = np.zeros((limit + 1, model.classes), np.int64)
                line[:, :product] = net_stock[:product]
                line[:, product], line[:, kind] = np.arange(limit + 1), -np.arange(limit + 1)
                gain = (
                    model.margins.service_values[period - 1, kind]
                    - model.margins.unit_costs[product]
                )
                kept = np.diff(after[positions.index(line)]) + self._tables.tie >= gain
                levels[product, kind] = np.flatnonzero(np.append(True, kept))[-1]
        return levels

    def _stages(self, state: State) -> Iterator[tuple[int, int, np.ndarray, State]]:
        """Each season and period among the states, with its rows and those states.

        States in which the episode is over are left out: they are worth 0, and any action will do.
        """
        seasons = state.get("season", np.array(1))
        for (season, period), rows in by_stage(seasons, state["period"]):
            if season <= self._model.seasons and period <= self._model.params.periods:
                yield season, period, rows, take(state, rows)

    def _best_order(self, season: int, stock: np.ndarray) -> np.ndarray:
        """The best order-up-to levels from this stock; the first in a tie."""
        gains = self._tables.purchases[season][tuple(slice(units, None) for units in stock)]
        best = np.argmax(gains >= gains.max() - self._tables.tie)
        return stock + np.unravel_index(best, gains.shape)

    def _best_upgrades(self, season: int, period: int, state: State) -> np.ndarray:
        """Class by class, upgrade one customer at a time for as long as the table says so."""
        positions = self._arrivals.positions
        position = positions.index(state["stock"] - state["backlog"])
        total = self._arrivals.totals.index(period, state["total_demand"])
        served = np.zeros_like(state["stock"])
        for kind, upgrade in enumerate(self._tables.periods[season, period].upgrade, start=1):
            targets, rows = positions.upgrades[kind][1], np.arange(len(served))
            while len(rows := rows[upgrade[total[rows], position[rows]]]):
                served[rows, kind] += 1
                position[rows] = targets[position[rows]]
        return served

    def _purchase_values(self, season: int, state: State, levels: np.ndarray) -> np.ndarray:
        """Q* of a purchase, before the season's discount.

        The table prices every unit and knows no backlog, so add the stock that need not be bought
        and the margin on clearing the backlog.
        """
        rules = self._model.rules
        clearing = rules.revenues + rules.goodwill_costs - rules.usage_costs - rules.capacity_costs
        carried_over = state["stock"] @ rules.capacity_costs + state["backlog"] @ clearing
        return carried_over + self._tables.purchases[season][tuple(levels.T)]

    def _upgrade_values(
        self, season: int, period: int, state: State, upgrades: np.ndarray
    ) -> np.ndarray:
        """Q* of these upgrades, before the season's discount."""
        model, margins, stock = self._model, self._model.margins, state["stock"]
        served, left = model.allocate(stock, upgrades, model.steps)
        position = self._arrivals.positions.index(left - state["backlog"] + served)
        total = self._arrivals.totals.index(period, state["total_demand"])
        now = served @ margins.service_values[period - 1] - (stock - left) @ margins.unit_costs
        later = self._tables.periods[season, period].after[total, position]
        return self._value_if_nobody_is_served(period, state) + (now + later)

    def _value_if_nobody_is_served(self, period: int, state: State) -> np.ndarray:
        """The part of Q* that the tables leave out, since no decision changes it: see `Margins`."""
        rules, margins, demand = self._model.rules, self._model.margins, self._model.demand
        # This period's own-class sales are already made, but their profit is paid with this step.
        own_sales = np.maximum(state["demand"] - state["backlog"], 0)
        regime = demand.belief(period, state["total_demand"]) @ demand.regimes
        return (
            own_sales @ (rules.revenues - rules.usage_costs)
            + state["stock"] @ margins.leftover_values
            + state["backlog"] @ margins.unserved_values[period - 1]
            + regime * (demand.means[period:] * margins.unserved_values[period:]).sum()
        )
