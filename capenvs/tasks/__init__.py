"""The suite: frozen instances of the models, each hard in one way, with a budget of steps."""

import copy

from capenvs.common.lookup import choose
from capenvs.tasks.first import FIRST as FIRST
from capenvs.tasks.kinds import AVERAGE_GAMMA as AVERAGE_GAMMA
from capenvs.tasks.kinds import CORE as CORE
from capenvs.tasks.kinds import Suite as Suite
from capenvs.tasks.kinds import Task as Task
from capenvs.tasks.second import SECOND

SUITES = {version.name: version for version in (FIRST, SECOND)}
TASKS = {entry.id: entry for version in SUITES.values() for entry in version.tasks}


def select(name: str | None) -> tuple[Suite, list[str]]:
    """The version that a name such as "v2/noise" means, and its tasks of that name."""
    names: dict[str, tuple[Suite, str | None]] = {track: (FIRST, track) for track in FIRST.tracks}
    for version in SUITES.values():
        names[version.name] = version, None
        names |= {f"{version.name}/{track}": (version, track) for track in version.tracks}
    if name in SECOND.hard_tracks and name not in names:
        raise ValueError(f"Only the second suite has the track {name!r}. Write 'v2/{name}'.")
    version, track = (FIRST, None) if name is None else names[choose("track", name, names)]
    return version, version.ids(track)


def implies_first(name: str | None) -> bool:
    """Whether a name means the first suite only because it names no version."""
    return name is None or name in FIRST.tracks


def suite(track: str | None = None) -> list[str]:
    """List the tasks of the benchmark suite.

    Args:
        track: "v2" for all of the second suite, or one of its tracks, as in "v2/noise". They are
            "core", "samples", "noise", "memory", "explore", "transfer" and "scale". None, "v1" and
            a bare track's name mean the first suite.

    Returns:
        Their ids, for `gym.make` and `gym.make_vec`.

    Raises:
        ValueError: The track is unknown.

    Example:
        for env_id in capenvs.suite("v2/noise"):
            print(env_id, capenvs.task(env_id).steps)
    """
    return select(track)[1]


def task(env_id: str) -> Task:
    """Look up a task of the suite.

    Args:
        env_id: An id that `suite` lists.

    Returns:
        Its track, its budget of steps and its keywords.

    Raises:
        ValueError: The suite has no such task.
    """
    name = env_id.removeprefix("capenvs:") if isinstance(env_id, str) else env_id
    return copy.deepcopy(TASKS[choose("task", name, TASKS)])
