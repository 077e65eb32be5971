"""Every pipeline that moves among the levels can produce, listed so that tables can index them.

Here a pipeline is the capacity in the previous period and in each period of the longer lead time,
so its last entry is the position. Entries that no move can change any more matter only as a limit
on cuts, or to censor demand. Pipelines that differ in nothing that matters are merged.
"""

import numpy as np
from scipy.spatial import KDTree

from capenvs.adjust.model import Adjust
from capenvs.fields import State
from exact.adjust.induction import counts_needed
from exact.adjust.profit import MoveCosts, committed_profit, period_profits, profits_to_end
from exact.adjust.rounding import read_position, snap
from exact.common.stages import first_of_each
from exact.solution import check_size


def _ceiling(model: Adjust, censoring: bool) -> float:
    """The capacity above which fixed entries are equivalent, since they allow any cut."""
    low, high = model.capacity_range
    return np.inf if censoring else (high - low) * model.limit_binds


def _depth(model: Adjust, censoring: bool) -> int:
    """How many of the latest positions a pipeline depends on."""
    shortest, longest = sorted(model.lead_times)
    depth = longest + 1 if censoring or model.limit_binds else longest - shortest
    return min(depth, model.max_steps)


def count_pipelines(model: Adjust, censoring: bool = False) -> float:
    """An upper bound on the number of pipelines."""
    if model.single:
        return 1
    positions = earlier = np.union1d(model.levels, [model.params.initial_capacity])
    if len(set(model.lead_times)) == 1:
        earlier = np.unique(np.minimum(positions, _ceiling(model, censoring)))
    return float(min(len(positions) * len(earlier) ** (_depth(model, censoring) - 1), 10**100))


def check_pipeline_size(
    model: Adjust, rows: float, widest: float, work_per_entry: float, censoring: bool = False
) -> None:
    """Refuse tables that are too large: `rows` beliefs in all, and `widest` in any one period."""
    pipelines, choices = count_pipelines(model, censoring), len(model.levels) + 1
    types, entries = len(model.params.means), max(model.lead_times) + 2
    working = widest * (pipelines * (4 * counts_needed(model).max() + 8) + choices)
    profits = 3 * model.params.periods * types * (pipelines + choices)
    check_size(
        rows * pipelines,
        memory=8 * (rows * pipelines + working + profits + pipelines * choices * (4 * entries + 6)),
        operations=rows * pipelines * (3 * choices + work_per_entry)
        + pipelines * choices * (1000 + 20 * counts_needed(model).sum()),
        reduce=f"the lead times, {model.size_keywords}",
    )


class Pipelines:
    """The pipelines, in rising order of the previous period's capacity, and the choices in each.

    Choice 0 stays put, and the others are the levels. A single adjustment needs only the first
    pipeline.

    change: The change of position, by pipeline and choice.
    following: The index of the next pipeline, by pipeline and choice.
    gains: By period, type and column, the expected profit of the first period that a move can
        change. For a single adjustment it runs to the end.
    gain_column: The column of `gains` that is earned, by pipeline and choice.
    """

    def __init__(self, model: Adjust, certain: bool = False, censoring: bool = False) -> None:
        self._model, self._ceiling = model, _ceiling(model, censoring)
        self._shortest, longest = sorted(model.lead_times)
        options = np.append(model.params.initial_capacity, model.levels)
        self._positions = np.unique(options)
        settled = np.repeat(options[: 1 if model.single else None, None], longest + 1, axis=1)
        pipelines = self._distinct(settled)
        for _ in range(0 if model.single else _depth(model, censoring) - 1):
            pipelines = self._distinct(self._moved(pipelines)[:, :, 1:].reshape(-1, longest + 1))
        self._tree = KDTree(self._points(pipelines))
        # Unless it limits cuts, the previous period's capacity has no bearing on what follows.
        self._first_compared = int(longest > 0 and not model.limit_binds)
        self._by_state = KDTree(self._points(pipelines)[:, self._first_compared :])
        self.start = int(self._nearest(settled[0]))
        self.installed = np.maximum(pipelines[:, 0], 0)
        moved = self._moved(pipelines)
        self.change = moved[:, :, -1] - pipelines[:, -1:]
        self.following = self._nearest(moved[:, :, 1:])
        self.committed = committed_profit(model, certain)
        if model.single:
            profits = period_profits(model, options, certain)
            self.gains = profits_to_end(model, options, profits).copy()
            self.gains[:, :, 0] = profits[self._shortest :, :, 0]
            self.gain_column = np.arange(len(options))[None]
        else:
            capacities, gain_column = np.unique(
                moved[:, :, 1 + self._shortest], return_inverse=True
            )
            self.gains = period_profits(model, np.maximum(capacities, 0), certain)[self._shortest :]
            self.gain_column = gain_column.reshape(self.change.shape)

    def find(self, state: State) -> np.ndarray:
        """The index of each state's pipeline."""
        installed = state.get("installed", state["position"])
        pipelines = np.column_stack([installed, state["pipeline"]])
        pipelines[:, -1] = read_position(self._model, state)
        return self._by_state.query(self._points(pipelines)[:, self._first_compared :])[1]

    def move_costs(self, period: int, count: int, pipelines: np.ndarray | slice) -> np.ndarray:
        """The cost of each choice in these pipelines; infinite where there is no such move."""
        model, change = self._model, self.change[pipelines]
        possible = (change != 0) & model.in_time(period, change)
        if model.limit_binds:
            possible &= -change <= self.installed[pipelines, None] + model.resolution
        possible[:, 0] = True
        return np.where(possible, MoveCosts.after(model, count).of(change), np.inf)

    def _moved(self, pipelines: np.ndarray) -> np.ndarray:
        """By pipeline and choice, the pipeline after that move, with one more period at its end."""
        position = pipelines[:, -1:, None]
        targets = np.append(np.nan, self._model.levels)[:, None]
        before = np.column_stack([pipelines, pipelines[:, -1]])[:, None]
        ahead = np.arange(-1, pipelines.shape[1])
        reached = (ahead >= self._model.lead_of(targets - position)) & ~np.isnan(targets)
        return np.where(reached, targets + (before - position), before)

    def _canonical(self, pipelines: np.ndarray) -> np.ndarray:
        """Pipelines with their fixed entries clipped, so that equivalent ones are equal."""
        fixed = np.arange(pipelines.shape[-1]) < min(self._shortest + 1, pipelines.shape[-1] - 1)
        return np.where(fixed, np.clip(pipelines, 0, self._ceiling), pipelines)

    def _points(self, pipelines: np.ndarray) -> np.ndarray:
        """Coordinates for a nearest-neighbor search, in which distinct positions lie far apart."""
        points, (low, high) = self._canonical(pipelines), self._model.capacity_range
        position = snap(points[..., -1], self._positions, np.inf)
        points[..., -1] = np.searchsorted(self._positions, position) * (high - low)
        return points

    def _distinct(self, pipelines: np.ndarray) -> np.ndarray:
        pipelines = self._canonical(pipelines)
        keys = np.rint(self._points(pipelines) / (self._model.resolution / 1000 or 1))
        return pipelines[first_of_each(keys)]

    def _nearest(self, pipelines: np.ndarray) -> np.ndarray:
        return self._tree.query(self._points(pipelines))[1]
