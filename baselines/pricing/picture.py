"""A pricing policy over time and what carries over, with noise at its prior mean."""

import numpy as np

from baselines.family import Heatmap, Rule
from baselines.pricing.probes import spread, states, stocks
from capenvs.pricing.model import Pricing


def picture(model: Pricing, rule: Rule) -> list[Heatmap]:
    periods = spread(1, model.max_steps, 60)
    sums = np.rint((periods - 1) * (model.params.prior @ model.noise.means))
    label, carried = "previous price", model.prices
    if model.carries_stock:
        label, carried = "stock", stocks(model, 80)
    held = model.levels[model.level_count // 2]
    actions = rule(states(model, periods, sums, held, carried[:, None])).astype(np.int64)
    capacity, production, choice = actions.T.reshape(3, len(carried), len(periods))
    panels = {
        f"capacity, from {held:g}": model.levels[capacity],
        "production": model.levels[production],
        "price": model.prices[choice],
    }
    return [
        Heatmap(title, "period", periods, label, carried, values)
        for title, values in panels.items()
    ]
