"""A model's own kernels, run on the rules of whichever instance an episode has drawn.

The state is the model's, then the parameters that vary, then the instance's number from 1. The
chance is the model's, then the instance's number from 0.
"""

import operator
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from capenvs.engine.compilation import kernel
from capenvs.engine.compiler import KERNEL_OPTIONS, passed_whole
from capenvs.model import Kernels


class ByInstance(NamedTuple):
    """One of the rules that differs between instances, with a first axis for them."""

    values: np.ndarray


class Rules(NamedTuple):
    stacked: Any  # The model's rules, with a `ByInstance` for each that varies.
    width: int  # Of the model's own state.
    parameters: np.ndarray  # A row for each instance.
    scales: np.ndarray


def stack(rules: Sequence[Any], name: str = "rules") -> Any:
    """The rules of all instances as one. A `ValueError` names any whose shape varies."""
    first = rules[0]
    if isinstance(first, tuple):
        names = getattr(first, "_fields", [name] * len(first))
        return _like(first, list(map(stack, zip(*rules, strict=True), names)))
    if len({np.shape(one) for one in rules}) > 1:
        raise ValueError(name)
    same = all(np.array_equal(one, first) for one in rules)
    return first if same else ByInstance(np.ascontiguousarray(rules))


def _like(original: Any, parts: list[Any]) -> Any:
    return original._make(parts) if hasattr(original, "_make") else tuple(parts)


def select(stacked: Any, instance: int) -> Any:
    """One instance's rules: the inverse of `stack`."""
    if isinstance(stacked, ByInstance):
        return stacked.values[instance]
    if isinstance(stacked, tuple):
        return _like(stacked, [select(part, instance) for part in stacked])
    return stacked


def _selected_type(kind: Any) -> Any:
    named = getattr(kind, "instance_class", None)
    if named is ByInstance:
        return kind[0].dtype if kind[0].ndim == 1 else kind[0].copy(ndim=kind[0].ndim - 1)
    if isinstance(kind, types.BaseTuple):
        parts = [_selected_type(part) for part in kind]
        return passed_whole(types.BaseTuple.from_types(parts, named))
    return kind


@intrinsic
def _compiled_select(_: Any, stacked: Any, instance: Any) -> Any:
    """numba cannot loop over a tuple of mixed types, so this unrolls `select` while compiling."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pick(kind: Any, value: Any) -> Any:
            if not isinstance(kind, types.BaseTuple):
                if context.enable_nrt:  # Only numba's stock compiler counts references here.
                    context.nrt.incref(builder, kind, value)
                return value
            parts = [builder.extract_value(value, place) for place in range(len(kind))]
            if getattr(kind, "instance_class", None) is ByInstance:
                row = context.get_function(
                    operator.getitem, _selected_type(kind)(kind[0], instance)
                )
                return row(builder, (parts[0], arguments[1]))
            return context.make_tuple(builder, _selected_type(kind), list(map(pick, kind, parts)))

        return pick(stacked, arguments[0])

    return _selected_type(stacked)(stacked, instance), emit


@overload(select, jit_options=KERNEL_OPTIONS)
def _select_in_kernels(stacked: Any, instance: int) -> Any:
    def select(stacked: Any, instance: int) -> Any:
        return _compiled_select(stacked, instance)

    return select


@kernel
def _instance_of(rules: Rules, state: np.ndarray) -> int:
    """A state read back from an observation has no number, but it shows the parameters."""
    if state[-1] > 0:
        return int(state[-1]) - 1
    nearest, least = 0, np.inf
    for instance in range(len(rules.parameters)):
        distance = 0.0
        for entry in range(len(rules.scales)):
            difference = state[rules.width + entry] - rules.parameters[instance, entry]
            distance += abs(difference) / rules.scales[entry]
        if distance < least:
            nearest, least = instance, distance
    return nearest


@cache
def kernels_for(own: Kernels) -> Kernels:
    own_start, own_step, own_expect, own_repair, own_mask = own

    def start(rules: Rules, state: np.ndarray, chance: np.ndarray) -> None:
        instance = int(chance[-1])
        for entry in range(len(rules.scales)):
            state[rules.width + entry] = rules.parameters[instance, entry]
        state[-1] = instance + 1
        own_start(select(rules.stacked, instance), state[: rules.width], chance[:-1])

    def step(
        rules: Rules, state: np.ndarray, action: np.ndarray, chance: np.ndarray, items: np.ndarray
    ) -> bool:
        chosen = select(rules.stacked, int(state[-1]) - 1)
        return own_step(chosen, state[: rules.width], action, chance[:-1], items)

    def expect(
        rules: Rules, before: np.ndarray, action: np.ndarray, after: np.ndarray
    ) -> tuple[float, float]:
        chosen = select(rules.stacked, int(before[-1]) - 1)
        return own_expect(chosen, before[: rules.width], action, after[: rules.width])

    def repair(rules: Rules, state: np.ndarray, action: np.ndarray) -> bool:
        chosen = select(rules.stacked, _instance_of(rules, state))
        return own_repair(chosen, state[: rules.width], action)

    def mask(rules: Rules, state: np.ndarray, allowed: np.ndarray) -> None:
        own_mask(select(rules.stacked, _instance_of(rules, state)), state[: rules.width], allowed)

    wrapped: list[Any] = []
    outers: list[Any] = [start, step, expect, repair, mask]
    for name, inner, outer in zip(own._fields, own, outers, strict=True):
        # The name keeps each model's compiled code apart, in memory and on disk.
        outer.__qualname__ = f"transfer.{inner.__module__}.{inner.__qualname__}"
        wrapped.append(inner if inner is Kernels._field_defaults.get(name) else kernel(outer))
    return Kernels(*wrapped)
