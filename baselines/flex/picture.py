"""A flexible investment policy: its capacities by signal, and its prices by market size."""

import numpy as np

from baselines.family import Heatmap, Rule
from baselines.flex.probes import investing, pricing, signal_range
from capenvs.flex.model import FlexInvest


def picture(model: FlexInvest, rule: Rule) -> list[Heatmap]:
    signals, resources = signal_range(model, 121), np.array([1, 2])
    bought = model.capacities(rule(investing(model, signals))).T
    label = "resource (1 flexible, 2 dedicated)"
    panels = [Heatmap("capacity", "mean signal", signals, label, resources, bought)]

    # Every policy prices the same capacities, so that the pictures can be compared.
    means = model.markets.means[model.markets.possible].max(axis=0)
    held = model.capacities(model.buying(model.limits * (0.4, 0.3)))
    first, second = np.linspace(0.025, 4, 80)[None] * means[:, None]
    markets = np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2)
    mean_signal, capacities = np.full(len(markets), means[1]), np.tile(held, (len(markets), 1))
    shares = model.price_shares(rule(pricing(model, mean_signal, capacities, markets)))
    for product, share in zip(resources, shares.T, strict=True):
        title = f"price share {product}, K = ({held[0]:.2g}, {held[1]:.2g})"
        values = share.reshape(len(second), len(first))
        panels.append(Heatmap(title, "market 1", first, "market 2", second, values))
    return panels
