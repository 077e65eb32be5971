"""A two-resource policy over the samples' means, and over their standard deviations."""

import numpy as np

from baselines.family import Heatmap, Rule
from capenvs.two_resource.model import TwoResource


def picture(model: TwoResource, rule: Rule) -> list[Heatmap]:
    params = model.params
    means, stds = np.array(params.prior_mean), np.sqrt(params.prior_variance)
    spreads = np.hypot(params.prior_mean_std, stds / np.sqrt(max(params.samples, 1)))
    sweeps = {"sample_mean": np.linspace(means - 2.5 * spreads, means + 2.5 * spreads, 61)}
    if params.samples > 1:
        sweeps["sample_std"] = np.linspace(stds / 5, 2.5 * stds, 61)
    panels = []
    for name, sweep in sweeps.items():
        x, y = sweep.T
        pairs = np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2)
        usual = {"sample_mean": means, "sample_std": stds * (params.samples > 1)}
        statistics = {key: np.broadcast_to(value, pairs.shape) for key, value in usual.items()}
        capacities = model.capacities(rule(model.state_after(**statistics | {name: pairs})))
        x_label, y_label = (f"{name.replace('_', ' ')} of service {i}" for i in (1, 2))
        for resource, bought in enumerate(capacities.T, start=1):
            values = bought.reshape(len(y), len(x))
            panels.append(Heatmap(f"capacity {resource}", x_label, x, y_label, y, values))
    return panels
