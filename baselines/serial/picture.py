"""A stage's order over its echelon position and its supplier's stock, all else being typical."""

import numpy as np

from baselines.family import Axis, Heatmap, Rule
from baselines.grading.visits import common_states, likely_values, with_visits
from baselines.serial.thresholds import position_of
from capenvs.serial.model import Serial


def axes(model: Serial) -> tuple[Axis, Axis]:
    stock = Axis("stock of stage 1", lambda model, state: state["stock"][:, 0])
    return stock, position_of(model.stages - 1)


def _panel(model: Serial, rule: Rule, stage: int) -> Heatmap:
    """The last stage has no supplier, so its own stock stands in."""
    common, position = common_states(model), position_of(stage)
    other = min(stage + 1, model.stages - 1)
    x = likely_values(position.of(model, common), -np.inf, np.inf)
    y = likely_values(common["stock"][:, other], 0, np.inf) if other else np.zeros(1, np.int64)
    positions, stocks = (grid.ravel() for grid in np.meshgrid(x, y))
    entries = np.tile(np.rint(model.entries(common).mean(axis=0)), (len(stocks), 1))
    entries[:, other] = stocks
    entries[:, 0] += positions - position.of(model, model.named(entries))
    orders = model.orders_of(rule(model.named(entries)))[:, stage].reshape(len(y), len(x))
    label = f"stock of stage {other + 1}" if other else ""
    return with_visits(
        Heatmap(f"order of stage {stage + 1}", position.label, x, label, y, orders.astype(float)),
        model,
        lambda state: (position.of(model, state), state["stock"][:, other] * bool(other)),
    )


def picture(model: Serial, rule: Rule) -> list[Heatmap]:
    """The first two stages and the last two."""
    stages = range(model.stages)
    return [_panel(model, rule, stage) for stage in sorted({*stages[:2], *stages[-2:]})]
