"""The solver of any model that lists its chance outcomes.

It finds every state that some policy can reach, by running the model's own kernels, and solves
Bellman's equation on them. A family's own solver works from the parameters instead, so each is a
check on the other.
"""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from capenvs.actions import choices
from capenvs.engine.batch import Batch, EpisodeSampler, episode_bytes
from capenvs.engine.loops import DONE, PROFIT, loops_for
from capenvs.fields import State, pack
from capenvs.model import Model, discount_of, is_continuing
from exact.common.iteration import backward_induction, value_iteration
from exact.common.progress import progress
from exact.common.transitions import STEP_OPERATIONS, StateSpace, Transitions, stacked
from exact.solution import Solution, TooLargeError, UnsolvableError, check_size

_PAIRS = 2**16  # Pairs of a state and an action that are listed at a time.
# A state read from a float32 observation is at most this far from its own entry in the table.
_NEAR = 1e-5
_TRIAL_STEPS = 50_000


def carried_out(model: Model[Any], rows: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The flat index of each action after any repair."""
    repaired = np.array(actions, dtype=float, order="C")
    loops_for(model.kernels).repair(model.rules, np.ascontiguousarray(rows), repaired)
    return np.ravel_multi_index(tuple(repaired.T.astype(np.int64)), _shape(model))


def feasible_pairs(model: Model[Any], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every distinct action in each state: the state's place in `rows`, and a flat index."""
    count = math.prod(_shape(model))
    owners, indices = np.divmod(np.arange(len(rows) * count), count)
    indices = carried_out(model, rows[owners], action_rows(model, indices))
    return np.divmod(np.unique(owners * count + indices), count)


def action_rows(model: Model[Any], indices: np.ndarray) -> np.ndarray:
    return np.column_stack(np.unravel_index(indices, _shape(model))).astype(float)


def _shape(model: Model[Any]) -> list[int]:
    return choices(model.action_space).tolist()


def _widest_field(model: Model[Any], rows: np.ndarray) -> str:
    """Which field makes the states so many, in a sentence."""
    view = model.views["belief"]
    rows = rows[:: len(rows) // 100_000 + 1]
    values, beyond = rows[:, view.columns], view.beyond(rows)
    counts = [len(np.unique(column)) for column in values.T]
    entry = int(np.lexsort(np.array([counts, beyond.any(axis=0)]))[-1])
    field, column = view.field_at(entry), values[:, entry]
    seen = f"has run from {column.min():.6g} to {column.max():.6g}"
    if beyond[:, entry].any():
        return (
            f"The field {field.name!r} seems to grow without bound: it {seen}, outside its range. "
            "The generic solver lists all that any policy can reach, so cap it in step or repair."
        )
    return f"The field {field.name!r} takes the most values, and {seen} so far."


class _Layers:
    """The states by the number of steps that first reach them, to foresee how many there are."""

    def __init__(self, model: Model[Any], first: int) -> None:
        self.end, self._sizes, self._steps = first, [first], model.max_steps
        # While no step leads back to an earlier layer, time is part of the state.
        self._timed = not is_continuing(model)

    def note(self, piece: Transitions) -> None:
        self._timed &= bool(piece.matrix.indices.min(initial=self.end) >= self.end)

    def advance(self, done: int, known: int) -> None:
        if done == self.end:
            self._sizes.append(known - self.end)
            self.end = known

    def foreseen(self, known: int) -> float:
        """A cautious count of all states: a quarter of the later steps have as many as this one."""
        growing = self._timed and self._sizes[-1] == max(self._sizes)
        return known + growing * self._sizes[-1] * max(self._steps - len(self._sizes), 0) / 4


class _Tables:
    """Q* of every state that can follow the first ones, or any of the rows `roots`."""

    def __init__(self, model: Model[Any], roots: np.ndarray | None = None) -> None:
        self.model, self.roots, self.actions = model, roots, math.prod(_shape(model))
        space = StateSpace(model)
        if not self.actions:
            raise UnsolvableError(
                "The generic solver cannot list continuous actions. Use actions='discrete', or "
                "register a solver with exact.register."
            )
        if roots is not None:
            space.add(roots)
        self.pairs, table = self._explore(space)
        self.rows, self.blank = space.rows.copy(), space.blank
        firsts = np.searchsorted(self.pairs, np.arange(len(space) + 1) * self.actions)
        discount, reduce = discount_of(model), model.size_keywords
        if is_continuing(model):
            self.values, self.gain, error = value_iteration(table, firsts, discount, reduce)
        else:
            self.values, self.gain, error = backward_induction(
                table, firsts, model.max_steps, reduce
            )
        self.q_values = table.rewards - self.gain + discount * (table.matrix @ self.values)
        self.best = self._first_best(firsts)
        self.reach = 2 * space.largest + np.ptp(np.append(self.values, 0))
        steps = {"total": model.max_steps + 1, "average": 1}.get(model.criterion)
        self.error = error + space.unlisted * self.reach * (steps or 1 / (1 - discount))
        start = space.first @ self.values[: len(space.first)]
        self.value = self.gain if model.criterion == "average" else float(start)

    def _explore(self, space: StateSpace) -> tuple[np.ndarray, Transitions]:
        """Each pair as `state * actions + action`, in rising order, and its transitions."""
        pairs, pieces, done, stored = [], [], 0, 0
        self._check_size(space, 64.0 * self.actions * len(space.blank), self.actions)
        layers = _Layers(self.model, len(space))
        with progress("Listing states") as report:
            while done < len(space):
                rows = space.rows[done : min(done + max(_PAIRS // self.actions, 1), layers.end)]
                owners, indices = feasible_pairs(self.model, rows)
                pairs.append((done + owners) * self.actions + indices)
                for _, piece in space.follow(rows, owners, action_rows(self.model, indices)):
                    pieces.append(piece)
                    layers.note(piece)
                    stored += 24 * piece.matrix.nnz + 56 * len(piece.rewards)
                    # The states that are to come will cost about as much as those that are done.
                    growth = layers.foreseen(len(space)) / (done + len(rows)) if done > 100 else 1
                    work = STEP_OPERATIONS * space.steps + 10 * self.actions * done
                    self._check_size(space, growth * stored, growth * (work + 10**6 * len(pairs)))
                done += len(rows)
                layers.advance(done, len(space))
                report(done / len(space))
        return np.concatenate(pairs), stacked(pieces, len(space))

    def _check_size(self, space: StateSpace, memory: float, operations: float) -> None:
        memory += len(space) * space.bytes_each
        try:
            check_size(
                len(space), memory=memory, operations=operations, reduce=self.model.size_keywords
            )
        except TooLargeError as refusal:
            raise TooLargeError(f"{refusal} {_widest_field(self.model, space.rows)}") from None

    def _first_best(self, firsts: np.ndarray) -> np.ndarray:
        """In each state, the lowest action among those that only rounding keeps from the best."""
        best = np.maximum.reduceat(self.q_values, firsts[:-1])
        slack = 1e-13 * (abs(best) + abs(self.gain))
        good = np.flatnonzero(self.q_values >= (best - slack)[self.pairs // self.actions])
        return self.pairs[good[np.searchsorted(good, firsts[:-1])]] % self.actions

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # Slow to import, and most programs never need it.

        return KDTree(self._points(self.rows), balanced_tree=False)

    def _points(self, rows: np.ndarray) -> np.ndarray:
        view = self.model.views["belief"]
        whole = np.repeat([f.whole for f in view.fields], [f.width for f in view.fields])
        return rows[:, view.columns] / np.where(whole, 1, view.scale)

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The number of each state, or the count of states for one that is not in the table."""
        return self._tree.query(self._points(rows), p=np.inf, distance_upper_bound=_NEAR)[1]

    def q_values_of(self, numbers: np.ndarray, actions: np.ndarray) -> np.ndarray:
        pairs = numbers * self.actions + carried_out(self.model, self.rows[numbers], actions)
        return self.q_values[np.searchsorted(self.pairs, pairs)]


class GenericSolution(Solution):
    """The optimum of a model with `step_outcomes` and discrete actions.

    `error` bounds the iteration's error, and what any tail that the list leaves out can change if
    it is no more extreme than the listed outcomes.
    """

    def __init__(self, model: Model[Any]) -> None:
        self._model, self._tables = model, _Tables(model)
        self.value, self.error, self.error_kind = self._tables.value, self._tables.error, "bound"
        self.states, self.criterion = len(self._tables.pairs), model.criterion
        _warn_unless_simulation_agrees(self._tables)

    def act(self, state: State) -> np.ndarray:
        tables, numbers = self._locate(state)
        return action_rows(self._model, tables.best[numbers])

    def q_values(self, state: State, actions: np.ndarray) -> np.ndarray:
        tables, numbers = self._locate(state)
        return tables.q_values_of(numbers, actions)

    def regret(self, state: State, actions: np.ndarray) -> np.ndarray:
        tables, numbers = self._locate(state)
        best = tables.q_values_of(numbers, action_rows(self._model, tables.best[numbers]))
        return np.maximum(best - tables.q_values_of(numbers, actions), 0)

    def _locate(self, state: State) -> tuple[_Tables, np.ndarray]:
        """Tables that hold these states, and their numbers there."""
        tables, view = self._tables, self._model.views["belief"]
        if missing := [field.name for field in view.fields if field.name not in state]:
            raise ValueError(f"The state lacks {missing}. Give every field that `describe` gives.")
        shown = pack(view.fields, state)
        rows = np.tile(tables.blank, (len(shown), 1))
        rows[:, view.columns] = shown
        numbers = tables.find(rows)
        if (unknown := numbers == len(tables.rows)).any():
            # No listed outcome leads there, so solve again with these states as further starts.
            earlier = [] if tables.roots is None else [tables.roots]
            self._tables = tables = _Tables(self._model, np.vstack([*earlier, rows[unknown]]))
            numbers = tables.find(rows)
        return tables, numbers


def _bellman_errors(tables: _Tables) -> tuple[np.ndarray, np.ndarray]:
    """On drawn episodes, each step's Bellman error and what was known before it, as a row.

    Half the actions are optimal and half are random. The error is NaN where the step led to a
    state that is not in the table.
    """
    model, rng = tables.model, np.random.default_rng(0)
    steps, view = min(model.max_steps, 200), model.views["belief"]
    size = int(np.clip(_TRIAL_STEPS // steps, 1, 2**25 // episode_bytes(model) + 1))
    batch = Batch(model, size)
    batch.restart(np.arange(size), EpisodeSampler(model, rng).sample(size))
    arrays, values = batch.arrays, np.append(tables.values, np.nan)
    numbers = tables.find(arrays.state)
    live = np.flatnonzero(numbers < len(tables.rows))
    errors, known = [np.full(size - len(live), np.nan)], []
    numbers = numbers[live]
    for _ in range(steps):
        random = rng.integers(tables.actions, size=len(live))
        chosen = np.where(rng.random(len(live)) < 0.5, tables.best[numbers], random)
        arrays.action[live] = action_rows(model, chosen)
        expected = tables.q_values_of(numbers, arrays.action[live])
        known.append(np.column_stack([arrays.state[live][:, view.columns], arrays.action[live]]))
        batch.advance()
        going = (arrays.report[DONE, live] == 0) | is_continuing(model)
        numbers = tables.find(arrays.state[live])
        later = discount_of(model) * np.where(going, values[numbers], 0)
        errors.append(arrays.report[PROFIT, live] - tables.gain + later - expected)
        going &= ~np.isnan(later)
        if not len(live := live[going]):
            break
        numbers = numbers[going]
    return np.concatenate(errors), np.pad(np.vstack(known), ((len(errors[0]), 0), (0, 0)))


def _warn_unless_simulation_agrees(tables: _Tables) -> None:
    """Check the listed outcomes against `draw`. Nothing known before a step predicts its error."""
    errors, known = _bellman_errors(tables)
    strays = np.isnan(errors)
    if strays.sum() > 2:
        sign = f"{strays.sum()} steps reach a state that no listed outcome leads to"
    else:
        errors, known = errors[~strays], known[~strays]
        above = known > np.median(known, axis=0)
        # The errors over all steps, and over each side of each entry's median.
        parts = errors[:, None] * np.column_stack([np.ones(len(errors)), above, ~above])
        # Bernstein's inequality, at a level that chance alone all but never passes.
        allowance = 7 * parts.std(axis=0) / math.sqrt(len(parts)) + 16 * tables.reach / len(parts)
        if (abs(parts.mean(axis=0)) <= allowance + tables.error).all():
            return
        sign = "steps do not earn what the list predicts"
    warnings.warn(
        f"The optimum of {type(tables.model).__name__} may be wrong: in simulation, {sign}. Check "
        "that `step_outcomes` lists what `draw` draws, with probabilities given the belief, and "
        "that the belief observation shows all that `step` depends on.",
        stacklevel=1,
    )
