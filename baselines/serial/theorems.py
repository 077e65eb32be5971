"""The structure of the optimal orders, as checks on any policy.

Each check starts from states that sensible policies meet, and has a case for each stage in each.
"""

import numpy as np

from baselines.family import Evidence, Rule, Theorem
from baselines.grading.visits import sensible_states
from capenvs.fields import take
from capenvs.serial.model import Serial

_PROBES = 600


def _likely_entries(model: Serial) -> np.ndarray:
    entries = model.entries(sensible_states(model))
    return np.unique(entries[:: len(entries) // _PROBES + 1], axis=0)


def _orders(model: Serial, rule: Rule, entries: np.ndarray) -> np.ndarray:
    return model.orders_of(rule(model.named(entries)))


def _evidence(
    model: Serial,
    entries: np.ndarray,
    tried: np.ndarray,
    violated: np.ndarray,
    **by_stage: np.ndarray,
) -> Evidence:
    rows, stages = np.nonzero(tried)
    shown = {name: values[tried] for name, values in by_stage.items()}
    return Evidence(
        violated[tried], take(model.named(entries), rows) | {"stage": stages + 1} | shown
    )


def echelon_only(model: Serial, rule: Rule) -> Evidence:
    """Swap in another state, but keep one stage's echelon position and its supplier's stock."""
    entries = _likely_entries(model)
    others = np.random.default_rng(0).permutation(entries)
    shifts = model.positions(model.named(entries)) - model.positions(model.named(others))
    orders = _orders(model, rule, entries)
    changes, tried = np.zeros_like(orders), np.zeros(orders.shape, dtype=bool)
    for stage in range(model.stages):
        alike = others.copy()
        alike[:, 0] += shifts[:, stage]
        if stage + 1 < model.stages:
            alike[:, stage + 1] = entries[:, stage + 1]
        changes[:, stage] = (_orders(model, rule, alike) - orders)[:, stage]
        tried[:, stage] = (alike != entries).any(axis=1)
    return _evidence(model, entries, tried, changes != 0, change=changes)


def _is_free(model: Serial, entries: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Whether each stage could have ordered more."""
    return orders < np.minimum(model.supplies(model.named(entries)), model.max_order)


def orders_up_to(model: Serial, rule: Rule) -> Evidence:
    entries = _likely_entries(model)
    orders = _orders(model, rule, entries)
    changes = _orders(model, rule, entries - np.eye(1, entries.shape[1], dtype=int)) - orders
    tried = (orders > 0) & _is_free(model, entries, orders)
    return _evidence(model, entries, tried, changes != 1, change=changes)


def within_bounds(model: Serial, rule: Rule) -> Evidence:
    entries, (low, high) = _likely_entries(model), model.level_bounds
    orders = _orders(model, rule, entries)
    raised = model.positions(model.named(entries)) + orders
    violated = ((orders > 0) & (raised > high)) | (
        _is_free(model, entries, orders) & (raised < low)
    )
    return _evidence(model, entries, np.ones_like(violated), violated, position=raised)


def theorems(model: Serial) -> list[Theorem]:
    one_entry = model.stages + len(model.owners) == 1
    return [
        Theorem(
            "echelon-position",
            "A stage's order depends only on its echelon position and its supplier's stock (Clark "
            "and Scarf 1960).",
            echelon_only,
            "the state is the echelon position alone" if one_entry else None,
        ),
        Theorem(
            "echelon-base-stock",
            "Where a stage orders and could order more, one unit less in its echelon means one "
            "more ordered (Clark and Scarf 1960).",
            orders_up_to,
        ),
        Theorem(
            "level-bounds",
            "A stage orders up to a level between two newsvendor fractiles, as far as its "
            "supplier's stock allows (Shang and Song 2003).",
            within_bounds,
        ),
    ]
