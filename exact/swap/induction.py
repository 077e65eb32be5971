"""Backward induction in continuous time, for when a rejection commits nothing (section 4.5).

Let W(t, n) be the value of the uncommitted extra seats at time t, after n = (n_0, n_1) arrivals.
Stream i's next customer comes at its posterior mean rate, and may be given them if n_i >= C1:

    -dW/dt (t, n) = sum over i of rate_i(t, n_i) * (max(offer_i, W(t, n + e_i)) - W(t, n))

with W(T, n) = 0. The offer is the value of accepting that customer, and 0 while n_i < C1. The
optimal value is the revenue of two small rooms plus W(0, 0).

With known rates, all counts from C1 up are alike. Under a belief, the table at each time stops at
counts that are passed with negligible probability, which also keeps the equation from being stiff.
"""

import math

import numpy as np

from capenvs.engine.compilation import compiled
from capenvs.swap.demand import highest
from capenvs.swap.model import Rooms
from exact.common.progress import shown
from exact.solution import check_size
from exact.swap.extra_seats import accepting
from exact.swap.one_time import time_grid

_STABLE = 1.25  # A Runge-Kutta step is stable if it expects no more arrivals than this.
STENCIL = 4  # The number of times that one interpolation uses.
CUTS = 129  # The number of times at which the highest likely counts are worked out.


@compiled
def backward_rate(
    value: np.ndarray,
    first_rates: np.ndarray,
    first_offers: np.ndarray,
    second_rates: np.ndarray,
    second_offers: np.ndarray,
) -> np.ndarray:
    """-dW/dt, from each stream's rates and offers by count. The highest count is absorbing."""
    rows, last = value.shape[0], value.shape[1] - 1
    result = np.empty_like(value)
    for row in range(rows):
        here, below, out = value[row], value[min(row + 1, rows - 1)], result[row]
        rate, offer = first_rates[row], first_offers[row]
        for column in range(last + 1):
            out[column] = rate * (max(offer, below[column]) - here[column])
        for column in range(last):
            after = max(second_offers[column], here[column + 1])
            out[column] += second_rates[column] * (after - here[column])
        out[last] += second_rates[last] * max(second_offers[last] - here[last], 0.0)
    return result


class Grid:
    """Where W is kept.

    times: The times that have a table. Between two of them lies a cell.
    highest_counts: By time and stream, the highest count of arrivals in the table.
    steps: By cell, the fewest Runge-Kutta steps that are stable.
    starts: By time, where its table begins in one flat array.
    """

    def __init__(self, model: Rooms) -> None:
        demand, small = model.demand, model.params.capacities[0]
        cut_times = time_grid(model, 0, demand.season, CUTS)
        highest_counts = np.full((CUTS, 2), small)
        if not demand.known:
            likely = [
                [highest(*demand.until(stream, time)) for stream in (0, 1)] for time in cut_times
            ]
            highest_counts = np.maximum(likely, small + 8)

        # Cells expect equally many arrivals at the highest counts, which limit the step size.
        rates = demand.rate(np.arange(2), cut_times[:-1, None], highest_counts[1:]).sum(axis=1)
        clock = np.append(0, np.cumsum((rates + 1 / demand.season) * np.diff(cut_times)))
        table = float(np.average(np.prod(highest_counts[1:] + 1.0, axis=1), weights=np.diff(clock)))
        # A small table can afford closer times than stability needs, and interpolates better.
        cells = math.ceil(max(clock[-1] / (2 * _STABLE), min(8 * clock[-1] + 256, 2e6 / table), 32))
        # The first two passes take about six steps a cell between them.
        operations = 6 * cells * (30 * table + 1e5)
        states = cells * table
        check_size(states, memory=8 * states, operations=operations, reduce=model.size_keywords)
        self.times = np.interp(np.linspace(0, clock[-1], cells + 1), clock, cut_times)

        # A table also serves the later times that interpolate from it.
        served = self.times[np.minimum(np.arange(cells + 1) + STENCIL - 1, cells)]
        self.highest_counts = highest_counts[np.searchsorted(cut_times, served).clip(max=CUTS - 1)]
        rates = demand.rate(np.arange(2), self.times[:-1, None], self.highest_counts[:-1]).sum(
            axis=1
        )
        self.steps = np.ceil(rates * np.diff(self.times) / _STABLE).clip(min=1).astype(int)
        self.starts = np.append(0, np.cumsum(np.prod(self.highest_counts + 1, axis=1)))


def integrate(model: Rooms, grid: Grid, fineness: int, tables: np.ndarray) -> np.ndarray:
    """Fill `tables` with W, from the season's end back, and return W(t, 0) at each time.

    Each cell takes `fineness` times as many steps as stability needs.
    """
    value = np.zeros(grid.highest_counts[-1] + 1)
    for cell in shown(range(len(grid.steps))[::-1], "Solving the season"):
        rows, columns = grid.highest_counts[cell] + 1
        value = np.ascontiguousarray(value[:rows, :columns])
        value = _runge_kutta(model, grid.times[cell : cell + 2], value, fineness * grid.steps[cell])
        tables[grid.starts[cell] : grid.starts[cell + 1]] = value.ravel()
    return tables[grid.starts[:-1]]


def _runge_kutta(model: Rooms, cell: np.ndarray, value: np.ndarray, steps: int) -> np.ndarray:
    """Classical Runge-Kutta steps from a cell's end back to its beginning."""
    begin, end = cell
    width = (end - begin) / steps
    times = end - width / 2 * np.arange(2 * steps + 1)[:, None]
    first, second = (
        _rates_and_offers(model, stream, times, value.shape[stream]) for stream in range(2)
    )
    moments = list(zip(*first, *second, strict=True))
    for late, middle, early in zip(moments[:-1:2], moments[1::2], moments[2::2], strict=True):
        one = backward_rate(value, *late)
        two = backward_rate(value + width / 2 * one, *middle)
        three = backward_rate(value + width / 2 * two, *middle)
        four = backward_rate(value + width * three, *early)
        value = value + width / 6 * (one + 2 * (two + three) + four)
    return value


def _rates_and_offers(
    model: Rooms, stream: int, times: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """By time and count so far, the rate of a stream's next customer, and the offer."""
    small = model.params.capacities[0]
    rates = model.demand.rate(stream, times, np.arange(size + 1))
    offers = np.zeros((len(times), size))
    offers[:, small:] = accepting(model, stream, times, rates[:, small + 1 :])
    return rates[:, :-1].copy(), offers
