"""A period's expected profit (equations 3 and EC.43), and the cost of a move (4 and EC.44)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from capenvs.adjust.model import Adjust
from capenvs.common import poisson
from capenvs.engine.compilation import compiled, kernel
from capenvs.fields import State


def expected_excess(model: Adjust, means: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """E[max(D - capacity, 0)] for demand with these means; the arguments broadcast."""
    kind, b = model.demand.kind, model.demand.dispersion
    if kind == "normal":
        spread = np.sqrt(b * means)
        z = (capacity - means) / spread
        return spread * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z))
    if kind == "gamma":
        shape, point = means / b, capacity / b
        beyond = special.gammaincc(shape, point)
        return means * special.gammaincc(shape + 1, point) - capacity * beyond
    return poisson.loss(capacity, means)


def period_profits(model: Adjust, capacities: np.ndarray, certain: bool = False) -> np.ndarray:
    """Expected profit by period, type and capacity; if `certain`, with demand at its mean."""
    params = model.params
    seasons, which = np.unique(model.demand.seasons, return_inverse=True)
    means = np.outer(seasons, params.means)[:, :, None]
    excess = (
        np.maximum(means - capacities, 0) if certain else expected_excess(model, means, capacities)
    )
    costs = model.shortage_cost * excess + params.overhead_cost * capacities
    return (params.margin * means - costs)[which]


def profits_to_end(model: Adjust, capacities: np.ndarray, profits: np.ndarray) -> np.ndarray:
    """By decision, type and capacity, the profit of one move from the initial capacity (EC.47).

    It runs from the shorter lead time to the end. `capacities` include the initial one, and
    `profits` are their `period_profits`.
    """
    shortest, longest = sorted(model.lead_times)
    to_end = profits[::-1].cumsum(axis=0)[::-1][shortest:]
    if shortest == longest:
        return to_end
    change = capacities - model.params.initial_capacity
    unmoved = to_end[:, :, [np.argmin(abs(change))]]
    gains = np.pad(
        (to_end - unmoved)[longest - shortest :], [(0, longest - shortest), (0, 0), (0, 0)]
    )
    return np.where(model.lead_of(change) == longest, unmoved + gains, to_end)


def committed_profit(model: Adjust, certain: bool = False) -> float:
    """The expected profit of the first periods, which no move can change."""
    profits = period_profits(model, np.array([model.params.initial_capacity]), certain)
    return float(profits[: min(model.lead_times), :, 0].sum(axis=0) @ model.params.prior)


def lead_time_profit(model: Adjust, state: State) -> np.ndarray:
    """Each state's expected profit over the shorter lead time, whose capacity is already fixed."""
    params, total = model.params, np.zeros(len(state["period"]))
    now = np.minimum(state["period"], model.max_steps) - 1
    for ahead in range(min(model.lead_times)):
        capacity = np.maximum(state["pipeline"][:, [ahead]], 0)
        means = model.demand.means[now + ahead]
        shortage = model.shortage_cost * expected_excess(model, means, capacity)
        profit = params.margin * means - shortage - params.overhead_cost * capacity
        total += (state["belief"] * profit).sum(axis=1)
    return total


class MoveCosts(NamedTuple):
    """The unit and fixed costs of moving up and down, hurdle included."""

    up: float
    down: float
    up_fixed: float
    down_fixed: float

    @classmethod
    def after(cls, model: Adjust, adjustments: int) -> "MoveCosts":
        params, hurdle = model.params, model.hurdle * adjustments
        return cls(
            params.expansion_cost + hurdle,
            params.contraction_cost + hurdle,
            params.expansion_fixed_cost,
            params.contraction_fixed_cost,
        )

    def of(self, change: np.ndarray) -> np.ndarray:
        """The cost of each change of position."""
        up = (self.up * change + self.up_fixed) * (change > 0)
        return up + (self.down_fixed - self.down * change) * (change < 0)


@compiled
def best_moves(
    after_move: np.ndarray, positions: np.ndarray, allowed: np.ndarray, costs: MoveCosts
) -> np.ndarray:
    """For each row and position, the maximum over other positions of `after_move` less the cost.

    Costs are linear on each side, so one sweep up and one down replace a search over all pairs.
    """
    best = np.empty_like(after_move)
    for row in range(len(after_move)):
        lower = higher = -np.inf
        for here in range(len(positions)):
            best[row, here] = lower - costs.down * positions[here] - costs.down_fixed
            if allowed[here]:
                lower = max(lower, after_move[row, here] + costs.down * positions[here])
        for here in range(len(positions) - 1, -1, -1):
            up = higher + costs.up * positions[here] - costs.up_fixed
            best[row, here] = max(best[row, here], up)
            if allowed[here]:
                higher = max(higher, after_move[row, here] - costs.up * positions[here])
    return best


@compiled
def best_targets(
    after_move: np.ndarray,
    starts: np.ndarray,
    positions: np.ndarray,
    allowed: np.ndarray,
    costs: MoveCosts,
    tie: float,
) -> tuple[np.ndarray, np.ndarray]:
    """`best_target` from each of `starts`. `after_move` has a row for each, or one for all."""
    targets, best, values = np.empty(len(starts)), np.empty(len(starts)), np.empty(len(positions))
    for row, start in enumerate(starts):
        targets[row], best[row] = best_target(
            after_move[row % len(after_move)], start, positions, allowed, costs, tie, values
        )
    return targets, best


@kernel
def best_target(
    after_move: np.ndarray,
    start: float,
    positions: np.ndarray,
    allowed: np.ndarray,
    costs: MoveCosts,
    tie: float,
    values: np.ndarray,
) -> tuple[float, float]:
    """The best target from `start`, and its value. `values` is scratch space.

    Of moves within `tie` of the best, the shortest is chosen, so that ties do not break the control
    band.
    """
    for there in range(len(positions)):
        change = positions[there] - start
        up, down = costs.up_fixed + costs.up * change, costs.down_fixed - costs.down * change
        value = after_move[there] - (up if change > 0 else down)
        values[there] = value if allowed[there] & (change != 0) else -np.inf
    most = -np.inf
    for there in range(len(positions)):
        most = values[there] if values[there] > most else most
    # The first and the last that tie are usually one, and this search for them has no branches.
    first, last = len(positions), 0
    for there in range(len(positions)):
        ties = values[there] >= most - tie
        first, last = min(first, there if ties else len(positions)), max(last, there * ties)
    target, shortest = np.nan, np.inf
    for there in range(first, last + 1):
        if values[there] >= most - tie and abs(positions[there] - start) < shortest:
            target, shortest = positions[there], abs(positions[there] - start)
    return target, most
