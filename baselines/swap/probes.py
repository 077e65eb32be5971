"""States of a first overflow, made to order for checks and pictures."""

import numpy as np

from capenvs.swap.model import Rooms
from exact.swap.one_time import overflow_probability, overflow_time


def likely_times(model: Rooms, count: int) -> np.ndarray:
    """Even times across the part of the season in which decisions come."""
    season = model.params.season
    ever = overflow_probability(model, season)
    begin = overflow_time(model, 1e-4 * ever) if ever else 0.0
    end = season if model.dynamic else overflow_time(model, 1 - 1e-4)
    return np.linspace(begin, end, 2 * count + 1)[1::2]


def rival_bookings(model: Rooms, most: int) -> np.ndarray:
    """Up to `most` rising counts, from none to a full small room."""
    return np.unique(np.linspace(0, model.params.capacities[0], most).round().astype(int))
