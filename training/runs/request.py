"""What a benchmark is asked to run, with every default filled in."""

from collections.abc import Iterable, Mapping
from operator import length_hint
from typing import Any, NamedTuple, Self

from gymnasium import spaces

import capenvs
from baselines.policies import whole_option
from capenvs.common.limits import check_limit
from capenvs.tasks import TASKS, TRACKS
from training.runs.entrant import Entrant, Entry
from training.runs.task import make

PROTOCOL_SEEDS = range(3)


class Request(NamedTuple):
    """`algorithms` is None for the usual ones, and `steps` for each task's own budget."""

    env_ids: list[str]
    algorithms: list[str] | None
    seeds: list[int]
    entrant: Entrant | None
    steps: int | None

    @classmethod
    def of(
        cls,
        env_ids: Iterable[str] | None,
        suite: bool | str | Iterable[str],
        algorithms: Iterable[str] | None,
        seeds: Iterable[int] | None,
        entrant: Entrant | None,
        steps: int | None = None,
    ) -> Self:
        if entrant and env_ids is None and suite is False:
            suite = True
        tracks = TRACKS if suite is True else _distinct_list("suite", suite) if suite else []
        named = [] if env_ids is None else _distinct_list("env_ids", env_ids)
        named += [env_id for track in tracks for env_id in capenvs.suite(track)]
        named = list(dict.fromkeys(named or capenvs.ids()))
        others = [env_id for env_id in named if _plain(env_id) not in TASKS]
        if entrant and others:
            raise ValueError(
                f"An agent runs on tasks of the suite, and {others[0]!r} is not one. Choose from "
                "capenvs.suite(), or store your own runs with training.record."
            )
        if algorithms is not None:
            algorithms = _distinct_list("algorithms", algorithms)
        usual = range(5) if others else PROTOCOL_SEEDS
        seeds = _distinct_list("seeds", usual if seeds is None else seeds)
        steps = None if steps is None else whole_option("steps", steps, 1)
        return cls(named, [] if entrant and not algorithms else algorithms, seeds, entrant, steps)

    def algorithms_for(self, env_id: str, keywords: Mapping[str, Any]) -> list[str]:
        task, names = TASKS.get(_plain(env_id)), self.algorithms
        if names is None:
            names = ["ppo", "dqn", *["recurrent-ppo"] * bool(task and task.track == "memory")]
        if (
            task
            and "dqn" in names
            and isinstance(make(env_id, **keywords).action_space, spaces.Box)
        ):
            return [name for name in names if name != "dqn"]
        return names

    def entries(self, env_id: str, episodes: int) -> list[Entry]:
        if self.entrant is None:
            return []
        task, seeds = TASKS[_plain(env_id)], [whole_option("seed", s, 0) for s in self.seeds]
        return [Entry(self.entrant, task.id, self.steps or task.steps, s, episodes) for s in seeds]


def _plain(env_id: Any) -> str:
    return str(env_id).rpartition(":")[2]


def _distinct_list(name: str, values: Any) -> list[Any]:
    values = [values] if isinstance(values, str) else values
    check_limit("batch_bytes", 1e6 * length_hint(values), f"the number of {name}")
    if not isinstance(values, Iterable) or not (found := list(dict.fromkeys(values))):
        raise ValueError(f"{name}={values!r}: should be a list with at least one entry.")
    return found
