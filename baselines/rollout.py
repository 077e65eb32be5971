"""Playing many episodes of a policy side by side."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from baselines.agents import Agent
from baselines.policies import whole_option
from capenvs.batch import Batch, Deck, episode_bytes
from capenvs.fields import State, take
from capenvs.limits import check_limit
from capenvs.loops import DONE, INFEASIBLE, PROFIT, REWARD
from capenvs.model import Model


class Decisions(NamedTuple):
    """One step of the episodes still running, with a row for each."""

    step: int
    episodes: np.ndarray
    state: State  # As read from the belief observation, whatever the policy was shown.
    before: np.ndarray  # Whole state rows, as is `after`.
    actions: np.ndarray  # As carried out.
    infeasible: np.ndarray
    rewards: np.ndarray
    profits: np.ndarray
    after: np.ndarray


def deal(model: Model[Any], episodes: int, seed: int) -> Iterator[np.ndarray]:
    """In pieces, the chance of the episodes that follow `env.reset(seed=seed)`."""
    deck = Deck(model, np.random.default_rng(whole_option("seed", seed, 0)))
    size = int(np.clip(2**27 // episode_bytes(model), 1, 2**14))
    for start in range(0, episodes, size):
        yield deck.deal(min(size, episodes - start))


def count_episodes(episodes: int) -> int:
    """Refuse a number of episodes that is malformed, or too large to keep results for."""
    episodes = whole_option("episodes", episodes, 1)
    check_limit("batch_bytes", 32 * episodes, "episodes")
    return episodes


def play(agent: Agent, episodes: int, seed: int, reward: str = "realized") -> Iterator[Decisions]:
    """Every decision of the episodes that `deal` gives."""
    model, offset = agent.model, 0
    beliefs = model.views["belief"]
    for chance in deal(model, episodes, seed):
        batch = Batch(model, len(chance), reward, agent.mode)
        arrays, live, step = batch.arrays, np.arange(len(chance)), 0
        batch.restart(live, chance)
        while len(live):
            before = arrays.state[live]
            # A recurrent policy's memory has a row for every episode, ended or not.
            asked = live if step and agent.memory is None else np.arange(len(chance))
            arrays.action[asked] = agent.act(
                arrays.observation[asked], arrays.state[asked], step == 0
            )
            batch.advance()
            report = arrays.report[:, live]
            yield Decisions(
                step,
                offset + live,
                beliefs.read(beliefs.observe(before)),
                before,
                arrays.action[live],
                report[INFEASIBLE] > 0,
                report[REWARD],
                report[PROFIT],
                arrays.state[live],
            )
            live, step = live[report[DONE] == 0], step + 1
        offset += len(chance)


def visited(model: Model[Any], policies: list[str], episodes: int = 200, most: int = 2000) -> State:
    """For checks and pictures: up to `most` states that these built-in policies reach."""
    states = [d.state for name in policies for d in play(Agent(name, model), episodes, seed=0)]
    merged = {name: np.concatenate([state[name] for state in states]) for name in states[0]}
    count = len(next(iter(merged.values())))
    return take(merged, np.sort(np.random.default_rng(0).permutation(count)[:most]))
