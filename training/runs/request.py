"""What a benchmark is asked to run, and the jobs that this comes to."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import length_hint
from typing import Any

from gymnasium import spaces

import baselines
import capenvs
from baselines.grading.rollout import count_episodes
from capenvs.actions import choices
from capenvs.common.limits import check_limit
from capenvs.common.lookup import choose, whole_option
from capenvs.tasks import SUITES, Suite, implies_first, select
from training.runs.defaults import Defaults
from training.runs.entrant import Algorithm, Entrant
from training.runs.entry_process import Entry
from training.runs.instance import Instance, make, require_drawn_demand
from training.runs.jobs import BuiltIn, Entered, Job, Training
from training.runs.planning import plan
from training.settings import AGENT, ALGORITHMS

_USUAL_SEEDS = range(5)
_MOST_DQN_ACTIONS = 4096


@dataclass(frozen=True)
class Request:
    """The arguments of `benchmark`, as they were given."""

    env_ids: Iterable[str] | None = None
    algorithms: Iterable[str] | None = None
    seeds: Iterable[int] | None = None
    suite: bool | str | Iterable[str] = False
    agent: str | Algorithm | None = None
    label: str | None = None
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    steps: int | None = None
    episodes: int = 10_000
    keywords: Mapping[str, Any] = field(default_factory=dict)
    command: list[str] | None = None

    def jobs(self) -> list[Job]:
        """Every job, with all defaults filled in. Bad input is refused here."""
        algorithms = None if self.algorithms is None else _distinct("algorithms", self.algorithms)
        versions = self._versions()
        entrant, targets = self._entrant(algorithms), {i: Defaults.of(i) for i in versions}
        others = [env_id for env_id, defaults in targets.items() if not defaults.task]
        if entrant and others:
            raise ValueError(
                f"An agent runs on tasks of the suite, and {others[0]!r} is not one. Choose from "
                "capenvs.suite(), or store your own runs with training.record."
            )
        given = [] if self.seeds is None else _distinct("seeds", self.seeds)
        given = [whole_option("seed", seed, 0) for seed in given]
        steps = None if self.steps is None else whole_option("steps", self.steps, 1)
        jobs: list[Job] = []
        for env_id, defaults in targets.items():
            version, task = versions[env_id], defaults.task
            usual = (
                version.seeds_of(task.track) if version and task and not others else _USUAL_SEEDS
            )
            seeds = given or list(usual)
            for algorithm in algorithms or (() if entrant else defaults.algorithms):
                jobs += self._training(env_id, defaults, algorithm, seeds, steps)
            if entrant and task:
                budget, episodes = steps or task.steps, count_episodes(self.episodes)
                instance = Instance.of(make(task.id))
                jobs += [
                    Entered(Entry(entrant, task.id, budget, seed, episodes), instance)
                    for seed in seeds
                ]
        if not jobs:
            first = next(iter(targets))
            raise ValueError(f"{first}: {why_not_dqn(first, self.keywords)} Choose 'ppo'.")
        return jobs

    @property
    def _suite_names(self) -> list[str | None]:
        """As `capenvs.suite` takes them."""
        if self.suite is True or (self.agent and self.env_ids is None and not self.suite):
            return [None]
        return _distinct("suite", self.suite) if self.suite else []

    @property
    def implies_first_suite(self) -> bool:
        return any(map(implies_first, self._suite_names))

    def _versions(self) -> dict[str, Suite | None]:
        """Each id to run, and for a task the version of the suite whose seeds it gets."""
        named = [] if self.env_ids is None else _distinct("env_ids", self.env_ids)
        versions = {
            env_id: next(
                (s for s in SUITES.values() if str(env_id).split(":")[-1] in s.ids()), None
            )
            for env_id in named
        }
        for version, ids in sorted(map(select, self._suite_names), key=lambda pair: pair[0].name):
            versions |= dict.fromkeys(ids, version)
        return versions or dict.fromkeys(capenvs.ids())

    def _entrant(self, algorithms: list[str] | None) -> Entrant | None:
        for name in self.settings:
            choose("algorithm in settings", name, [*ALGORITHMS, AGENT])
        given = [name for name, changes in self.settings.items() if changes]
        if self.agent is None:
            if AGENT in given:
                raise ValueError("There are settings for an agent, but no agent. Give one.")
            return None
        if self.keywords:
            raise ValueError(
                f"An agent is given a task's id alone, so {', '.join(self.keywords)} cannot be set."
            )
        if not algorithms and (unused := [name for name in given if name != AGENT]):
            raise ValueError(
                f"The settings of {unused[0]} would have no effect, since only your agent runs. "
                f"Give them to {AGENT!r}, as in --set {AGENT}.lr=0.001, or add it to algorithms."
            )
        return Entrant.of(self.agent, self.label, self.settings.get(AGENT, {}))

    def _training(
        self, env_id: str, defaults: Defaults, algorithm: str, seeds: list[int], steps: int | None
    ) -> Iterator[Job]:
        on_suite = defaults.task is not None
        if on_suite and algorithm == "dqn" and why_not_dqn(env_id, self.keywords):
            return  # A report counts these as failures.
        changes = {**self.settings.get(algorithm, {}), **({"steps": steps} if steps else {})}
        for seed in seeds:
            try:
                config = plan(env_id, algorithm, seed, changes, self.episodes, self.keywords)
            except ValueError as error:
                raise type(error)(f"{env_id}: {error}") from None
            require_drawn_demand(config.env(), "A benchmark")
            yield Training(env_id, config.model_copy(update={"command": self.command}), on_suite)
        # The built-in policies' grades on the suite ship with the package.
        for name in () if on_suite else baselines.names(config.task.env()):
            yield BuiltIn(env_id, config.task, name, self.episodes)


def why_not_dqn(env_id: str, keywords: Mapping[str, Any]) -> str | None:
    """The reason that our DQN does not run a task of the suite, if there is one."""
    space: Any = make(env_id, **keywords).action_space
    if isinstance(space, spaces.Box):
        return "DQN needs discrete actions."
    if math.prod(choices(space).tolist()) > _MOST_DQN_ACTIONS:
        return f"DQN needs an output for each action, and there are over {_MOST_DQN_ACTIONS:,}."
    return None


def _distinct(name: str, values: Any) -> list[Any]:
    values = [values] if isinstance(values, str) else values
    check_limit("batch_bytes", 1e6 * length_hint(values), f"the number of {name}")
    if not isinstance(values, Iterable) or not (found := list(dict.fromkeys(values))):
        raise ValueError(f"{name}={values!r}: should be a list with at least one entry.")
    return found
