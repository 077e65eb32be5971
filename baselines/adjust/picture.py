"""A capacity adjustment policy over time and the demand seen so far."""

import numpy as np

from baselines.adjust.probes import expected_sums, reached, states
from baselines.family import Heatmap, Rule
from capenvs.adjust.model import Adjust


def picture(model: Adjust, rule: Rule) -> list[Heatmap]:
    means, dispersion = model.params.means, model.demand.dispersion
    low = max(min(means) - 0.5 * np.sqrt(dispersion * min(means)), min(means) / 2)
    demands = np.linspace(low, max(means) + 0.5 * np.sqrt(dispersion * max(means)), 81)
    periods = np.unique(np.linspace(1, model.max_steps, 60).round().astype(int))
    sums = expected_sums(model, demands)[0][periods - 1].T
    starts = [model.params.initial_capacity, *([] if model.single else model.levels[:1])]
    label = "belief, as a mean demand" if model.params.censored else "mean demand so far"
    panels = []
    for start in dict.fromkeys(starts):
        targets = reached(model, rule, states(model, periods, sums, np.array(start)))
        moves = np.where(targets == start, np.nan, targets).reshape(sums.shape)
        title = f"move from {start:g} to (gray: stay)"
        panels.append(Heatmap(title, "period", periods, label, demands, moves))
    return panels
