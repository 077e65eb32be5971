"""Backward induction for capacity adjustment, on one grid of sums and one of positions.

With belief π fixed by the period j and the running sum, position μ and η adjustments made,
equation 8 reads

    W_j(π, μ, η) = h_{j+l}(π, μ) + E[V_{j+1}(Π, μ, η) | π]
    V_j(π, μ, η) = max(W_j(π, μ, η), max over μ' of W_j(π, μ', η + 1) - C(μ, μ', η))

and V is zero after period J - l. Once no move is allowed or can pay, W is linear in π (equation
11) and needs no table. Without a hurdle η does not matter, and one table serves every count.
"""

from collections.abc import Iterator

import numpy as np

from capenvs.actions import nearest
from capenvs.adjust.model import Adjust
from capenvs.fields import State
from exact.adjust.profit import MoveCosts, best_moves, period_profits
from exact.adjust.sums import SumGrid
from exact.solution import Solution


def open_counts(model: Adjust) -> np.ndarray:
    """For each period, how many values of η can occur and still leave a move worth making."""
    params, period = model.params, np.arange(model.max_steps)
    if model.single or model.hurdle == 0:
        return np.ones_like(period)
    # A unit of capacity changes a period's profit by at most c1 - c0 when added, c0 when removed.
    left = model.max_steps - period
    gain = np.maximum(
        max(params.outsourcing_cost - params.overhead_cost, 0) * left - params.expansion_cost,
        params.overhead_cost * left - params.contraction_cost,
    )
    with np.errstate(over="ignore"):
        return np.clip(np.ceil(gain / model.hurdle), 1, period + 1).astype(np.int64)


class AdjustSolution(Solution):
    """Also gives `targets` and `decision_values` for any states, and a control `band`."""

    def __init__(
        self, model: Adjust, grid: SumGrid, targets: np.ndarray, certain: bool = False
    ) -> None:
        params = model.params
        self._model, self._grid = model, grid
        self._positions = np.union1d(targets, [params.initial_capacity])
        self._allowed = np.isin(self._positions, targets)
        self._start = int(np.searchsorted(self._positions, params.initial_capacity))
        self._counted = model.single or model.hurdle > 0
        self._open = open_counts(model)
        profits = period_profits(model, self._positions, certain)
        # Row j holds the profit of the position chosen in period j, and of keeping it to the end.
        self._profit = profits[params.lead_time :]
        self._to_end = self._profit[::-1].cumsum(axis=0)[::-1]
        self._tie = 1e-12 * float(abs(self._to_end).max())
        self._tables: dict[tuple[int, int], np.ndarray] = {}  # E[V] by period and count.
        self.states = 0
        committed = profits[: params.lead_time, :, self._start].sum(axis=0) @ params.prior
        self.value = float(committed + self._induct())

    def _induct(self) -> float:
        """Fill the tables, and return the first period's value."""
        later: list[np.ndarray] = []
        for period in reversed(range(self._model.max_steps)):
            belief = self._model.demand.belief(period, self._grid.sums(period))
            for count, values in enumerate(later):
                self._tables[period, count] = self._grid.expect(period, belief, values)
            holds = [
                self._hold(period, count, belief)
                for count in range(self._open[period] + self._counted)
            ]
            later = [self._decide(count, holds) for count in range(self._open[period])]
            self.states = (self.states or 0) + sum(values.size for values in later)
        origin = self._grid.interpolate(0, later[0], np.zeros(1))[0]
        return origin[0 if self._counted else self._start]

    def _decide(self, count: int, holds: list[np.ndarray]) -> np.ndarray:
        """V from W, over all sums."""
        costs, arrive = MoveCosts.after(self._model, count), holds[count + self._counted]
        if self._counted and count == 0:
            change = self._positions - self._positions[self._start]
            moves = arrive - np.where(self._allowed, costs.of(change), np.inf)
            return np.maximum(holds[0], moves.max(axis=1, keepdims=True))
        return np.maximum(holds[count], best_moves(arrive, self._positions, self._allowed, costs))

    def _hold(
        self, period: int, count: int, belief: np.ndarray, sums: np.ndarray | None = None
    ) -> np.ndarray:
        """W by sum and position, on the grid or at `sums`. Before any move, of one position."""
        columns = [self._start] if self._counted and count == 0 else slice(None)
        table = self._tables.get((period, count))
        if table is None:
            return belief @ self._to_end[period][:, columns]
        if sums is not None:
            table = self._grid.interpolate(period, table, sums)
        return belief @ self._profit[period][:, columns] + table

    def _groups(self, state: State) -> Iterator[tuple[int, int, np.ndarray]]:
        """The rows that share a period and a count, in pieces that keep temporaries small."""
        period = np.minimum(state["period"], self._model.max_steps) - 1
        keys = period * (self._model.max_steps + 1) + state["adjustments"] * self._counted
        for key in np.unique(keys):
            rows = np.flatnonzero(keys == key)
            for piece in np.array_split(rows, 1 + len(rows) * len(self._positions) // 2**16):
                yield *divmod(int(key), self._model.max_steps + 1), piece

    def _snap(self, capacity: np.ndarray) -> np.ndarray:
        """Undo float32's rounding of a capacity that is one of the positions."""
        close = self._positions[nearest(self._positions, capacity)]
        return np.where(abs(close - capacity) <= self._model.resolution, close, capacity)

    def _at(self, holds: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        """Each row of W at its own capacity, which for continuous actions may lie off the grid."""
        point = np.interp(capacity, self._positions, np.arange(len(self._positions)))
        below = np.minimum(point.astype(np.int64), holds.shape[1] - 1)
        rows, above = np.arange(len(holds)), np.minimum(below + 1, holds.shape[1] - 1)
        return holds[rows, below] + (point - below) * (holds[rows, above] - holds[rows, below])

    def _look_ahead(self, state: State, asked: np.ndarray | None = None) -> np.ndarray:
        """Three rows: the best target, its Q, and the Q of the `asked` target. NaN is stay."""
        result = np.empty((3, len(state["period"])))
        for period, count, rows in self._groups(state):
            sums, position = state["running_sum"][rows], self._snap(state["position"][rows])
            belief = self._model.demand.belief(period, sums)
            arrive = self._hold(period, count + self._counted, belief, sums)
            holds = self._hold(period, count, belief, sums) if self._counted else arrive
            stay, costs = self._at(holds, position), MoveCosts.after(self._model, count)
            starts, which = np.unique(position, return_inverse=True)
            change = self._positions - starts[:, None]
            charges = np.where(self._allowed & (change != 0), costs.of(change), np.inf)
            moves = arrive - charges[which]
            # Ties go to staying put, then to the shortest move, which keeps a band a band.
            best = moves.max(axis=1)
            tied = moves >= best[:, None] - self._tie
            highest = len(self._positions) - 1 - tied[:, ::-1].argmax(axis=1)
            choice = np.where(self._positions[highest] < position, highest, tied.argmax(axis=1))
            move = best > stay + self._tie
            result[0, rows] = np.where(move, self._positions[choice], np.nan)
            result[1, rows] = np.where(move, moves[np.arange(len(rows)), choice], stay)
            if asked is not None:
                target = self._snap(np.where(np.isnan(asked[rows]), position, asked[rows]))
                moved = abs(target - position) > self._model.resolution
                value = self._at(arrive, target) - costs.of(target - position)
                result[2, rows] = np.where(moved, value, stay)
        return result

    def targets(self, state: State) -> np.ndarray:
        """The optimal capacity position to move to in each state; NaN where staying is best."""
        return self._look_ahead(state)[0]

    def decision_values(self, state: State, actions: np.ndarray) -> np.ndarray:
        """Q* of each action, counting the periods that this decision and later ones control."""
        return self._look_ahead(state, self._model.targets(actions))[2]

    def band(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The positions that each state would reach from the lowest and from the highest level.

        In `MultiAdjust-v0` without fixed costs these are the edges of the control band.
        """
        if self._counted:
            raise ValueError("A control band needs MultiAdjust-v0, or hurdle=0.")
        edges = []
        for level in self._model.levels[[0, -1]]:
            targets = self.targets(state | {"position": np.full(len(state["period"]), level)})
            edges.append(np.where(np.isnan(targets), level, targets))
        return edges[0], edges[1]

    def act(self, state: State) -> np.ndarray:
        return self._model.moves_to(self.targets(state))

    def regret(self, state: State, actions: np.ndarray) -> np.ndarray:
        _, best, chosen = self._look_ahead(state, self._model.targets(actions))
        return np.maximum(best - chosen, 0)
