"""A model's states and transitions, found by running its kernels on each listed outcome."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from capenvs.common.memo import Memo
from capenvs.engine.compilation import compiled, kernel
from capenvs.fields import unpack
from capenvs.model import Kernels, Model, Outcomes, is_continuing
from capenvs.outcomes import checked_outcomes
from exact.solution import UnsolvableError

# States that agree to this many parts of each field's scale are one state.
_RESOLUTION = 2.0**40
_BLOCK = 2**21  # Array entries worked on at a time.
_SAMPLED_STARTS = 64
STEP_OPERATIONS = 100  # What a run of `step`, and the search for its result, counts as in a limit.


class Transitions(NamedTuple):
    """What follows from some pairs of a state and an action, with a row for each pair."""

    rewards: np.ndarray  # The mean profit.
    matrix: sparse.csr_array  # The probability of each next state. What it lacks ends the episode.


class _Table(NamedTuple):
    """A hash table of states, which numbers them in the order in which they are added."""

    columns: np.ndarray  # The entries of a row that identify a state.
    factors: np.ndarray
    rows: np.ndarray
    keys: np.ndarray
    slots: np.ndarray  # Twice as many as rows, and a power of two. Empty ones hold -1.
    filled: np.ndarray  # Its one entry is the number of states.


@kernel
def _number_of(table: _Table, row: np.ndarray) -> int:
    """The number of the state in `row`, which is added if it is new."""
    new, code = table.filled[0], np.uint64(0)
    for entry in range(len(table.columns)):
        key = np.rint(row[table.columns[entry]] * table.factors[entry])
        table.keys[new, entry] = key
        code = (code ^ np.uint64(np.int64(key) & 2**62 - 1)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(32)
    slot = np.int64(code & np.uint64(len(table.slots) - 1))
    while table.slots[slot] >= 0:
        same = True
        for entry in range(len(table.columns)):
            same &= table.keys[table.slots[slot], entry] == table.keys[new, entry]
        if same:
            return table.slots[slot]
        slot = (slot + 1) & (len(table.slots) - 1)
    for entry in range(len(row)):
        table.rows[new, entry] = row[entry]
    table.slots[slot] = new
    table.filled[0] += 1
    return new


@compiled
def _numbers_of(table: _Table, rows: np.ndarray) -> np.ndarray:
    numbers = np.empty(len(rows), dtype=np.int64)
    for index in range(len(rows)):
        numbers[index] = _number_of(table, rows[index])
    return numbers


class _Loops(NamedTuple):
    begin: Callable[..., None]
    follow: Callable[..., tuple[Any, ...]]


@cache
@Memo
def _loops_for(kernels: Kernels) -> _Loops:
    start, step = kernels.start, kernels.step

    def begin(rules: Any, rows: np.ndarray, chance: np.ndarray) -> None:
        for index in range(len(rows)):
            start(rules, rows[index], chance[index])

    def follow(
        rules: Any,
        table: _Table,
        states: np.ndarray,
        actions: np.ndarray,
        chance: np.ndarray,
        probabilities: np.ndarray,
        owners: np.ndarray,
        item_count: int,
    ) -> tuple[Any, ...]:
        """Step each pair under each outcome. `owners` gives a pair's row of the states' arrays."""
        rewards, ends = np.zeros(len(actions)), np.zeros(len(actions) + 1, dtype=np.int32)
        successors = np.empty(len(actions) * len(chance), dtype=np.int32)
        weights = np.empty(len(successors))
        row, action = np.empty(states.shape[1]), np.empty(actions.shape[1])
        items, used, largest, any_ended = np.empty(item_count), 0, 0.0, False
        for pair in range(len(actions)):
            for outcome in range(len(chance)):
                probability = probabilities[owners[pair], outcome]
                if probability == 0:
                    continue
                for entry in range(len(row)):
                    row[entry] = states[owners[pair], entry]
                for part in range(len(action)):
                    action[part] = actions[pair, part]
                for item in range(item_count):
                    items[item] = 0.0
                ended = step(rules, row, action, chance[outcome], items)
                profit = 0.0
                for item in range(item_count):
                    profit += items[item]
                rewards[pair] += probability * profit
                largest, any_ended = max(largest, abs(profit)), any_ended or ended
                if not ended:
                    successor = _number_of(table, row)
                    # Neighboring outcomes often share a successor, as demands past the stock do.
                    if used > ends[pair] and successors[used - 1] == successor:
                        weights[used - 1] += probability
                    else:
                        successors[used], weights[used] = successor, probability
                        used += 1
            ends[pair + 1] = used
        return rewards, weights[:used].copy(), successors[:used].copy(), ends, largest, any_ended

    return _Loops(compiled(begin, kernels), compiled(follow, kernels))


class StateSpace:
    """The states of a model that have been met so far, numbered from 0.

    States are told apart by the belief observation, and also by the observation of mode `also`.

    Attributes:
        first: The probability of each of the first states, which have the lowest numbers.
        unlisted: The most probability that any list of outcomes has left out.
        largest: The largest profit or loss of any step.
        steps: How many times the kernel `step` has run.
        outcomes: The length of the longest list of outcomes.
    """

    def __init__(self, model: Model[Any], also: str = "belief") -> None:
        self.model, self._loops = model, _loops_for(model.kernels)
        self.unlisted = self.largest = 0.0
        self.steps, self.outcomes = 0, 1
        views = model.views["belief"], model.views[also]
        columns, places = np.unique(np.hstack([v.columns for v in views]), return_index=True)
        self._columns = columns
        self._factors = _RESOLUTION / np.hstack([view.scale for view in views])[places]
        rows, probabilities = self._first_rows()
        self.blank = rows[0]
        self.restart()
        self.first: np.ndarray = np.bincount(self.add(rows), probabilities)
        self._outcomes_of(rows[:1])

    def __len__(self) -> int:
        return int(self._table.filled[0])

    @property
    def rows(self) -> np.ndarray:
        return self._table.rows[: len(self)]

    @property
    def bytes_each(self) -> int:
        """The memory that a state takes, with the table's room to grow."""
        return 3 * 8 * (len(self.blank) + len(self._columns) + 2)

    def restart(self) -> None:
        """Forget every state."""
        self._table = self._empty_table(16)

    def add(self, rows: np.ndarray) -> np.ndarray:
        """The numbers of these whole state rows."""
        self._make_room(len(rows))
        return _numbers_of(self._table, np.ascontiguousarray(rows, dtype=float))

    def follow(
        self, rows: np.ndarray, owners: np.ndarray, actions: np.ndarray, floors: Any = 0.0
    ) -> Iterator[tuple[slice, Transitions]]:
        """In pieces, the transitions of each state `rows[owner]` under its feasible action.

        `owners` must not fall. An outcome less likely than its state's entry of `floors` is left
        out. A piece's matrix has a column for each state known when it was made.
        """
        model, first = self.model, 0
        floors = np.broadcast_to(floors, len(rows))
        while first < len(owners):
            pairs = slice(first, first + max(_BLOCK // 8 // self.outcomes, 1))
            which, local = np.unique(owners[pairs], return_inverse=True)
            states = self._as_if_new(rows[which])
            chance, probabilities = self._outcomes_of(states)
            probabilities = np.where(probabilities < floors[which, None], 0.0, probabilities)
            steps = int(np.count_nonzero(probabilities, axis=1)[local].sum())
            self.steps += steps
            self._make_room(steps)
            chosen = np.ascontiguousarray(actions[pairs], dtype=float)
            rewards, *arrays, largest, any_ended = self._loops.follow(
                model.rules, self._table, states, chosen, chance, probabilities, local,
                len(model.items),
            )  # fmt: skip
            self._require_sound(rewards, any_ended)
            self.largest, first = max(self.largest, largest), pairs.stop
            matrix = sparse.csr_array(tuple(arrays), shape=(len(rewards), len(self)))
            yield pairs, Transitions(rewards, matrix)

    def _as_if_new(self, rows: np.ndarray) -> np.ndarray:
        """In a continuing task, turn the hidden clock back so that no step is a truncation."""
        if not is_continuing(self.model):
            return np.ascontiguousarray(rows)
        fresh = np.tile(self.blank, (len(rows), 1))
        fresh[:, self._columns] = rows[:, self._columns]
        return fresh

    def _require_sound(self, rewards: np.ndarray, any_ended: bool) -> None:
        name = type(self.model).__name__
        if not np.isfinite(rewards).all():
            raise ValueError(f"{name}'s step gives a profit of NaN or infinity. Check its kernel.")
        if any_ended and is_continuing(self.model):
            raise UnsolvableError(
                f"{name} is a continuing task, but its episode ends in a state that is observed. "
                "End it only after max_steps, at least 2, counted in a field with shown='never'."
            )

    def _outcomes_of(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        view = self.model.views["belief"]
        outcomes = self.model.step_outcomes(unpack(view.fields, rows[:, view.columns]))
        chance, probabilities = self._checked("step_outcomes", outcomes, len(rows))
        self.outcomes = max(self.outcomes, len(chance))
        return chance, probabilities

    def _checked(
        self, method: str, outcomes: Outcomes | str, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outcomes as arrays, with a row of probabilities that sum to 1 for each state."""
        if isinstance(outcomes, str):
            raise UnsolvableError(f"This needs a list of a step's outcomes, and {outcomes}.")
        chance, probabilities, unlisted = checked_outcomes(self.model, method, outcomes, count)
        self.unlisted = max(self.unlisted, unlisted)
        return chance, probabilities

    def _first_rows(self) -> tuple[np.ndarray, np.ndarray]:
        model, listed = self.model, self.model.start_outcomes()
        if listed is None:
            chance = np.array(model.draw(np.random.default_rng(0), _SAMPLED_STARTS), dtype=float)
            probabilities = np.full(len(chance), 1 / len(chance))
        else:
            chance, (probabilities,) = self._checked("start_outcomes", listed, 1)
        rows = np.zeros((len(chance), sum(field.width for field in model.fields)))
        self._loops.begin(model.rules, rows, np.ascontiguousarray(chance))
        if listed is None and np.ptp(rows[:, self._columns], axis=0).any():
            self._outcomes_of(rows[:1])  # If a step has no list either, that is the reason to give.
            raise UnsolvableError(
                f"{type(model).__name__}'s first state depends on chance. List how in its method "
                "`start_outcomes`."
            )
        return rows[probabilities > 0], probabilities[probabilities > 0]

    def _empty_table(self, size: int) -> _Table:
        return _Table(
            self._columns,
            self._factors,
            np.empty((size, len(self.blank))),
            np.empty((size, len(self._columns))),
            np.full(2 * size, -1),
            np.zeros(1, dtype=np.int64),
        )

    def _make_room(self, more: int) -> None:
        needed = len(self) + more + 1  # A search writes its key in the first free row.
        if needed > len(self._table.rows):
            known, self._table = self.rows, self._empty_table(1 << needed.bit_length())
            _numbers_of(self._table, known)


def stacked(pieces: list[Transitions], states: int) -> Transitions:
    """The pieces one below another, with a column for each of `states`."""
    for piece in pieces:
        piece.matrix.resize(len(piece.rewards), states)
    rewards, matrices = zip(*pieces, strict=True)
    return Transitions(np.concatenate(rewards), sparse.vstack(matrices, format="csr"))
