"""Bounds on a serial supply chain's optimal reward, and on what a limit on orders costs."""

import math

import numpy as np

from capenvs.common import poisson
from capenvs.serial.model import Serial
from capenvs.serial.params import SerialParams

_TERMS = 64


def transit_cost(params: SerialParams) -> float:
    """What stock in transit would cost a stable policy, at its supplier's holding cost."""
    return params.mean * float(np.dot(params.holding_costs[1:], params.lead_times[:-1]))


def single_stage(model: Serial) -> float:
    """The least reward of the newsvendors that stand for the first stage, the first two, and so on.

    Each has their total lead time, the least of their holding costs and an unlimited supplier.
    """
    periods = np.cumsum(model.params.lead_times) + 1
    return -max(map(model.newsvendor_cost, periods.tolist(), range(model.stages)))


def cost_of_limit(params: SerialParams, max_order: int) -> float:
    """At most how much a limit on orders adds to the optimal policy's average cost.

    Let demand wait in a queue that serves `max_order` a period, and order for what it serves. No
    order passes the limit, and the backlog grows by at most one such queue for each stage.
    """
    if max_order <= params.mean:
        return math.inf
    # Spitzer's sum for the mean queue. Chernoff's bound makes its later terms a geometric series.
    periods, tilt = np.arange(1, _TERMS + 1), math.log(max_order / params.mean)
    rate = max_order * tilt - max_order + params.mean
    queue = (poisson.loss(periods * max_order, periods * params.mean) / periods).sum()
    queue += math.exp(-(_TERMS + 1) * rate - 1) / (tilt * _TERMS * max(-math.expm1(-rate), 1e-300))
    return float(len(params.lead_times) * (params.backlog_cost + params.holding_costs[0]) * queue)
