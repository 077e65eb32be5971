"""States of capacity adjustment, made to order for checks and pictures."""

import numpy as np

from baselines.family import Rule
from capenvs.adjust.model import Adjust
from capenvs.fields import State


def states(model: Adjust, period: np.ndarray, sums: np.ndarray, position: np.ndarray) -> State:
    """States with these periods, running sums and settled positions, broadcast and flattened.

    Under censoring a sum only picks the belief: the one that demand seen in full would give.
    """
    period, sums, position = (part.ravel() for part in np.broadcast_arrays(period, sums, position))
    demand, means = model.demand, model.params.means
    if demand.kind == "poisson":
        sums = np.rint(sums)
    # The mean so far is taken to be the level of demand at which this sum is the expected one.
    levels = np.geomspace(min(means) / 20, max(means) * 5, 400)
    expected = expected_sums(model, levels)[0]
    mean_demand = np.zeros(len(period))
    for later in np.unique(period[period > 1]):
        rows = period == later
        mean_demand[rows] = np.interp(sums[rows], expected[later - 1], levels)
    moved = position != model.params.initial_capacity
    return {
        "period": period,
        "position": position,
        "adjustments": moved * np.minimum(period - 1, 1),
        "running_sum": sums,
        "mean_demand": mean_demand,
        "belief": demand.belief(period - 1, sums),
        "pipeline": np.repeat(position[:, None], max(model.lead_times), axis=1),
        "installed": position,
    }


def expected_sums(model: Adjust, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The running sum's mean and standard deviation, by periods seen and level of demand."""
    moments = model.demand.evidence_moments(np.outer(model.demand.seasons, levels))
    mean, variance = (np.vstack([0 * levels, moment.cumsum(axis=0)]) for moment in moments)
    return mean, np.sqrt(variance)


def likely_sums(model: Adjust, most_periods: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A column of periods, and for each a row of rising sums that spans the likely ones."""
    first = min(2, model.max_steps)
    periods = np.unique(np.linspace(first, model.max_steps, most_periods).round().astype(int))
    possible = np.array(model.params.means)[np.flatnonzero(model.params.prior)]
    mean, spread = expected_sums(model, possible)
    low, high = (mean - 3 * spread).min(axis=1), (mean + 3 * spread).max(axis=1)
    if model.demand.kind != "gamma":
        low = np.maximum(low, 0)
    return periods[:, None], np.linspace(low, high, count).T[periods - 1]


def reached(model: Adjust, rule: Rule, state: State) -> np.ndarray:
    """The position after the policy's decision in each state."""
    targets = model.targets(rule(state))
    change = targets - state["position"]
    moved = (abs(change) > model.resolution) & model.in_time(state["period"] - 1, change)
    return np.where(moved, targets, state["position"])
