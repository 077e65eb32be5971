"""A memoryless policy's results with no sampling, from the distribution of its states."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.family import family_of
from baselines.grading.agents.agent import Agent
from baselines.grading.causes import regret_by_cause
from baselines.grading.probing import as_rule, is_memoryless
from baselines.grading.rollout import warn_if_clipped
from baselines.grading.totals import is_mistake
from capenvs.actions import choices
from capenvs.engine.loops import loops_for
from capenvs.fields import State, unpack
from capenvs.masks import flat_masks
from capenvs.model import discount_of, is_continuing
from exact import Solution, UnsolvableError, check_size
from exact.common.generic import action_rows
from exact.common.progress import progress
from exact.common.transitions import STEP_OPERATIONS, StateSpace, Transitions, stacked

# A path less likely than this is not followed. All of them together change no digit that counts.
_NEGLIGIBLE = 1e-18
_SETTLED = 1e-13
_DAMPING = 0.9  # The share of the distribution that moves in a round, so that a cycle settles.
_MOST_ROUNDS, _CHECK_EVERY, _FEW_STATES = 2**15, 256, 1000
_USE_SAMPLING = "Leave out method='exact' to grade by simulation."


class UnsettledError(UnsolvableError):
    """A policy has no long-run distribution of states."""


class Expectations(NamedTuple):
    """What an episode holds on average; under the average criterion, what a step holds."""

    profit: float
    by_step: np.ndarray  # Of regret. A continuing task has a single entry.
    by_cause: dict[str, float]
    decisions: float
    infeasible: float
    mistakes: float


class _Choices(NamedTuple):
    """What a policy does in some states, with a row for each action that it may take."""

    owners: np.ndarray  # The state's place among those asked about.
    actions: np.ndarray  # As carried out.
    shares: np.ndarray
    infeasible: np.ndarray


class _Chain:
    """The Markov chain of a model under a policy."""

    def __init__(self, agent: Agent, solution: Solution, explain: bool) -> None:
        self.model, self.solution, self.explain = agent.model, solution, explain
        try:
            self.space = StateSpace(agent.model, also=agent.mode)
        except UnsolvableError as refusal:
            raise UnsolvableError(f"There is no exact grade. {refusal} {_USE_SAMPLING}") from None
        self.choose = _chooser(agent)
        self.profit = self.decisions = self.infeasible = self.mistakes = 0.0
        self.clipped = False
        self.by_step: list[float] = []
        self.by_cause: Any = Counter()

    def count(self, rows: np.ndarray, chosen: _Choices, weights: np.ndarray) -> None:
        """Add up these decisions, each with its weight."""
        model, view = self.model, self.model.views["belief"]
        self.clipped = self.clipped or warn_if_clipped(model, rows[chosen.owners[weights > 1e-8]])
        state: State = view.read(view.observe(rows[chosen.owners]))
        lost = self.solution.regret(state, chosen.actions)
        self.by_step.append(float(weights @ lost))
        self.decisions += weights.sum()
        self.infeasible += weights @ chosen.infeasible
        self.mistakes += weights @ is_mistake(lost, self.solution)
        if self.explain:
            causes = family_of(model).causes
            self.by_cause.update(
                regret_by_cause(model, self.solution, causes, state, chosen.actions, weights * lost)
            )

    def check_size(self, memory: float, operations: float) -> None:
        states = len(self.space)
        try:
            check_size(
                states,
                memory=memory + 4 * states * self.space.bytes_each,
                operations=operations + STEP_OPERATIONS * self.space.steps,
                reduce=self.model.size_keywords,
            )
        except UnsolvableError as refusal:
            raise type(refusal)(f"There is no exact grade. {refusal} {_USE_SAMPLING}") from None

    def through_an_episode(self) -> None:
        space, mass, steps = self.space, self.space.first, self.model.max_steps
        with progress("Grading exactly") as report:
            while mass.sum() > _SETTLED * (len(self.by_step) >= steps):
                rows = space.rows
                # This step's work will be about that of each later one.
                later = max(steps - len(self.by_step) - 1, 0)
                work = STEP_OPERATIONS * len(rows) * space.outcomes * later / 4
                self.check_size(0, work + 10**6 * len(self.by_step))
                chosen = self.choose(rows)
                weights = mass[chosen.owners] * chosen.shares
                self.count(rows, chosen, weights)
                space.restart()
                pieces = space.follow(rows, chosen.owners, chosen.actions, _NEGLIGIBLE / mass)
                mass = np.zeros(0)
                for pairs, piece in pieces:
                    self.profit += weights[pairs] @ piece.rewards
                    mass = _padded(mass, len(space))
                    np.add.at(mass, piece.matrix.indices, _flows(piece, weights[pairs]))
                    self.check_size(0, 0)
                    report((len(self.by_step) - 1 + min(pairs.stop / len(weights), 1)) / steps)
                mass = mass[: len(space)]

    def to_the_limit(self) -> None:
        """Find how often each state is met: in the long run, or with each step discounted.

        States are followed as probability reaches them, so there may be infinitely many.
        """
        space, discount = self.space, discount_of(self.model)
        mass, visits = space.first, np.zeros(0)
        followed, parts, pieces, work = np.zeros(0, dtype=bool), [], [], 0.0
        for done in range(1, _MOST_ROUNDS if discount == 1 else 2**62):
            followed = _padded(followed, len(mass))[: len(mass)]
            if len(new := np.flatnonzero((mass > _NEGLIGIBLE) & ~followed)):
                # Those that are close behind come along, to ask the policy less often.
                followed[new := np.flatnonzero((mass > _NEGLIGIBLE**2) & ~followed)] = True
                rows = space.rows[new]
                chosen = self.choose(rows)
                parts.append(chosen._replace(owners=new[chosen.owners]))
                for _, piece in space.follow(rows, chosen.owners, chosen.actions):
                    pieces.append(piece)
                    self.check_size(24 * sum(each.matrix.nnz for each in pieces), work)
                parts = [_Choices(*map(np.concatenate, zip(*parts, strict=True)))]
                pieces = [stacked(pieces, len(space))]
            (chosen,), (table,) = parts, pieces
            mass = _padded(mass, len(space))[: len(space)]
            moved = (mass[chosen.owners] * chosen.shares) @ table.matrix
            settled = abs(moved - mass).sum() < _SETTLED
            work += 4 * table.matrix.nnz + 10**5
            self.check_size(0, work)
            if discount < 1:
                weight = discount ** (done - 1)
                last = settled or weight < _SETTLED / 100
                visits = _padded(visits, len(mass))[: len(mass)]
                visits += mass * (weight / (1 - discount) if last else weight)
                mass = moved
            else:
                last, visits = settled, mass
                mass = mass + _DAMPING * (moved - mass)
            if last:
                weights = visits[chosen.owners] * chosen.shares
                self.profit = weights @ table.rewards
                return self.count(space.rows, chosen, weights)
            if discount == 1 and done % _CHECK_EVERY == 0:
                if mass @ self.model.views["belief"].beyond(space.rows).any(axis=1) > 1e-8:
                    break
                if followed[: len(space)].sum() == len(space) <= _FEW_STATES:
                    mass = mass @ _limit(chosen, table)
        raise UnsettledError(
            "There is no exact grade: under this policy the distribution of states does not "
            "settle within the fields' ranges, as when stock grows without end. "
            "Leave out method='exact' to grade the periods of an episode."
        )


def _limit(chosen: _Choices, table: Transitions) -> np.ndarray:
    """For a small chain that mixes slowly: where 2**40 steps lead from each state."""
    size = table.matrix.shape[1]
    moves = np.eye(size) / 2
    np.add.at(moves, chosen.owners, chosen.shares[:, None] / 2 * table.matrix.toarray())
    for _ in range(40):
        moves[moves < 1e-100] = 0  # Subnormal numbers are slow.
        moves = moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    return moves


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    """`array` with zeros added until it has at least this size, and room to grow."""
    return array if len(array) >= size else np.pad(array, (0, 2 * size - len(array)))


def _flows(piece: Transitions, weights: np.ndarray) -> np.ndarray:
    """The probability that passes along each transition."""
    return piece.matrix.data * np.repeat(weights, np.diff(piece.matrix.indptr))


def _chooser(agent: Agent) -> Callable[[np.ndarray], _Choices]:
    model = agent.model

    def uniformly(rows: np.ndarray) -> _Choices:
        owners, indices = flat_masks(model, rows).nonzero()
        shares = 1 / np.bincount(owners)[owners]
        return _Choices(owners, action_rows(model, indices), shares, np.zeros(len(owners)))

    def by_rule(rows: np.ndarray) -> _Choices:
        asked = rule(unpack(model.fields, rows))
        actions = asked.copy()
        loops_for(model.kernels).repair(model.rules, rows, actions)
        return _Choices(
            np.arange(len(rows)), actions, np.ones(len(rows)), (asked != actions).any(1)
        )

    if agent.is_random and not agent.through and math.prod(choices(model.action_space).tolist()):
        return uniformly
    if agent.is_random or not agent.actor.deterministic:
        raise UnsolvableError(
            f"There is no exact grade of a policy that samples its actions. {_USE_SAMPLING}"
        )
    if not is_memoryless(agent):
        raise UnsolvableError(
            "There is no exact grade: the same observation does not always lead to the same "
            "action and a whole episode, so the policy or a wrapper has memory, draws random "
            f"numbers or cuts episodes short. {_USE_SAMPLING}"
        )
    rule = as_rule(agent, repair=False)
    return by_rule


def expectations(agent: Agent, solution: Solution, explain: bool = True) -> Expectations:
    """Carry the distribution of states through the policy. `explain` asks for causes of regret."""
    chain = _Chain(agent, solution, explain)
    if is_continuing(agent.model):
        chain.to_the_limit()
    else:
        chain.through_an_episode()
    counts = map(float, (chain.decisions, chain.infeasible, chain.mistakes))
    return Expectations(float(chain.profit), np.array(chain.by_step), dict(chain.by_cause), *counts)
