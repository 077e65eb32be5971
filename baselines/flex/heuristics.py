"""Simpler ways to invest. All of them price optimally, so they lose in stage 1 alone."""

import numpy as np

import exact
from baselines.family import Heuristic, Rule
from capenvs.fields import State
from capenvs.flex.model import FlexInvest
from exact.flex.plan import Plan
from exact.flex.solution import follow


def prior_only(model: FlexInvest) -> Rule:
    capacities = np.array(exact.solve(model).capacities())
    return lambda state: follow(model, state, capacities)


def decentralized(model: FlexInvest, learning: bool = False) -> Rule:
    if not isinstance(learning, bool | np.bool_):
        raise ValueError(f"learning={learning!r}: should be true or false.")
    markets, prior = model.markets, np.array([model.params.prior])

    def rule(state: State) -> np.ndarray:
        beliefs = markets.belief(state["mean_signal"]) if learning else prior
        return follow(model, state, markets.decentralized(model.params.capacity_costs, beliefs))

    return rule


def _restricted(model: FlexInvest, **allowed: bool) -> Rule:
    plan = Plan(exact.solve(model).investor, **allowed)
    return lambda state: follow(model, state, plan(state["mean_signal"]))


HEURISTICS = (
    Heuristic(
        "prior-only",
        "The best capacities under the prior, then optimal prices.",
        prior_only,
        naive=True,
    ),
    Heuristic(
        "decentralized",
        "Each resource sized for its own product (Theorem 1) under the prior, or with "
        "`learning=True` under the belief, then optimal prices.",
        decentralized,
        naive=True,
    ),
    Heuristic(
        "dedicated-only",
        "The best dedicated capacity for the belief and no flexible, then optimal prices.",
        lambda model: _restricted(model, flexible=False),
    ),
    Heuristic(
        "flexible-only",
        "The best flexible capacity for the belief and no dedicated, then optimal prices.",
        lambda model: _restricted(model, dedicated=False),
    ),
)
