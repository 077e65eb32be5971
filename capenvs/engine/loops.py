"""The compiled loops that run a model's kernels over a batch of episodes."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.experimental import structref
from numba.extending import overload

from capenvs.common.memo import Memo
from capenvs.engine.compilation import compiled, kernel
from capenvs.engine.compiler import ALLOCATING, KERNEL_OPTIONS
from capenvs.model import Kernels

REWARD_MODES = ("realized", "expected", "centered")
REALIZED, EXPECTED, CENTERED = range(3)
# The rows of `Arrays.report`. The model's profit items follow, from ITEMS on.
REWARD, DONE, INFEASIBLE, PROFIT, ITEMS = range(5)


class Arrays(NamedTuple):
    """Everything a batch's loops read and write."""

    reward_mode: int
    choices: np.ndarray
    state: np.ndarray
    chance: np.ndarray
    action: np.ndarray
    observation: np.ndarray
    report: np.ndarray  # A column for each episode, so that each `info` entry is contiguous.
    columns: np.ndarray
    scaling: np.ndarray  # For each observation entry: center, 1 / scale, low, high.
    before: np.ndarray  # Scratch for one episode.
    items: np.ndarray  # Scratch for one episode.
    steps: np.ndarray  # Its one entry counts the steps taken.


@structref.register
class _HandleType(types.StructRef):
    @property
    def key(self) -> Any:
        """numba's own is the name, which the rules of a reloaded model share with the old ones."""
        return tuple(self.field_dict.items())


class Handle(structref.StructRefProxy):
    """Rules and arrays behind one pointer: numba unpacks each argument anew on every call."""


structref.define_boxing(_HandleType, Handle)


@overload(Handle, jit_options=KERNEL_OPTIONS | ALLOCATING, strict=False)
def _new_handle(rules: Any, arrays: Any) -> Any:
    kind = _HandleType([("rules", rules), ("arrays", arrays)])

    def new(rules: Any, arrays: Any) -> Any:
        handle = structref.new(kind)
        handle.rules, handle.arrays = rules, arrays
        return handle

    return new


class Loops(NamedTuple):
    """numba dispatchers, defined in `loops_for`. Plain functions under `NUMBA_DISABLE_JIT`."""

    bind: Any
    restart: Any
    advance: Any
    repair: Any
    mask: Any


@kernel
def _observe(arrays: Arrays, row: int) -> None:
    scaling = arrays.scaling
    for entry in range(len(arrays.columns)):
        value = (arrays.state[row, arrays.columns[entry]] - scaling[entry, 0]) * scaling[entry, 1]
        arrays.observation[row, entry] = min(max(value, scaling[entry, 2]), scaling[entry, 3])


@kernel
def _first_invalid(arrays: Arrays) -> int:
    """Clip continuous actions, and find the first running episode with a bad action."""
    for row in range(len(arrays.action)):
        if not arrays.report[DONE, row]:
            for part in range(len(arrays.choices)):
                value, choices = arrays.action[row, part], arrays.choices[part]
                if choices == 0 and not np.isnan(value):
                    arrays.action[row, part] = min(max(value, -1.0), 1.0)
                elif not (0 <= value < choices and value == int(value)):
                    return row
    return -1


@cache  # Quicker than the memo, which makes threads that race here share one compilation.
@Memo
def loops_for(kernels: Kernels) -> Loops:
    """The loops around one set of kernels. Each compiles at its first call."""
    start, step, expect, repair_one, mask_one = kernels

    def restart_rows(rules: Any, arrays: Arrays, rows: np.ndarray, chance: np.ndarray) -> None:
        for index in range(len(rows)):
            row = rows[index]
            for entry in range(chance.shape[1]):
                arrays.chance[row, entry] = chance[index, entry]
            for entry in range(arrays.state.shape[1]):
                arrays.state[row, entry] = 0.0
            arrays.report[DONE, row] = 0.0
            start(rules, arrays.state[row], arrays.chance[row])
            _observe(arrays, row)

    def advance_rows(rules: Any, arrays: Arrays) -> int:
        invalid = _first_invalid(arrays)
        if invalid >= 0:
            return invalid
        report, items, before = arrays.report, arrays.items, arrays.before
        steps = 0
        for row in range(len(arrays.state)):
            for item in range(len(items)):
                items[item] = 0.0
            reward = profit = 0.0
            moved = False
            if not report[DONE, row]:
                state, action = arrays.state[row], arrays.action[row]
                if arrays.reward_mode != REALIZED:
                    for entry in range(len(state)):
                        before[entry] = state[entry]
                moved = repair_one(rules, state, action)
                report[DONE, row] = step(rules, state, action, arrays.chance[row], items)
                for item in range(len(items)):
                    profit += items[item]
                reward = profit
                if arrays.reward_mode != REALIZED:
                    mean, center = expect(rules, before, action, state)
                    reward = mean - center if arrays.reward_mode == CENTERED else mean
                _observe(arrays, row)
                steps += 1
            report[REWARD, row], report[PROFIT, row] = reward, profit
            report[INFEASIBLE, row] = moved
            for item in range(len(items)):
                report[ITEMS + item, row] = items[item]
        arrays.steps[0] += steps
        return -1

    def bind(rules: Any, arrays: Arrays) -> Any:
        return Handle(rules, arrays)

    # As kernels, the two hot loops are free of the reference counting that a handle needs.
    kernel(restart_rows)
    kernel(advance_rows)

    def restart(handle: Any, rows: np.ndarray, chance: np.ndarray) -> None:
        restart_rows(handle.rules, handle.arrays, rows, chance)

    def advance(handle: Any) -> int:
        return advance_rows(handle.rules, handle.arrays)

    def repair(rules: Any, states: np.ndarray, actions: np.ndarray) -> None:
        for row in range(len(states)):
            repair_one(rules, states[row], actions[row])

    def mask(rules: Any, states: np.ndarray, allowed: np.ndarray) -> None:
        for row in range(len(states)):
            mask_one(rules, states[row], allowed[row])

    loops = (compiled(loop, kernels, "loop") for loop in (restart, advance, repair, mask))
    return Loops(compiled(bind, kernels, "once"), *loops)
