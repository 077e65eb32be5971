"""Where a policy accepts the season's first overflow."""

import numpy as np

from baselines.family import Heatmap, Rule
from baselines.swap.probes import likely_times, rival_bookings
from capenvs.swap.model import Rooms


def picture(model: Rooms, rule: Rule) -> list[Heatmap]:
    """Stream 0 overflows in the upper half, and stream 1 in the lower."""
    times, bookings = likely_times(model, 100), rival_bookings(model, 64)
    leads = model.params.capacities[0] + 1 - bookings
    upper, lower = (
        rule(model.overflows(times, stream, bookings[:, None])).reshape(len(bookings), -1)
        for stream in range(2)
    )
    return [
        Heatmap(
            "accept (1) or reject (0)",
            "time of the first overflow",
            times,
            "stream 0's lead in arrivals",
            np.concatenate([-leads, [0], leads[::-1]]),
            np.vstack([lower, np.full(len(times), np.nan), upper[::-1]]),
        )
    ]
