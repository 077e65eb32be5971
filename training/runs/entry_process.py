"""One run of an entrant, in a process of its own, so that its count of steps is its own.

This is that process's main module. Workers that the agent spawns import it again, and so know the
ids of the tasks.
"""

import inspect
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces

import capenvs
from baselines.grading.notices import remarks_only
from baselines.grading.rollout import HELD_OUT
from baselines.policies import Baseline
from capenvs import protocol
from capenvs.common.lookup import resolve
from capenvs.model import unwrap
from training.progress import say
from training.runs.config import OUT, RESULT
from training.runs.entrant import Entrant, folder_keyword
from training.runs.result import CURVE_EPISODES, Point, Result, evaluate, try_grade

_PARENT_VARIABLE, _REASON = "CAPENVS_ENTRY_PARENT", "reason"
_PATIENCE = 10  # Seconds that a finished process has to exit, which its own workers can prevent.


class Entry(NamedTuple):
    """One run of an entrant."""

    entrant: Entrant
    env_id: str
    steps: int
    seed: int
    episodes: int


class Outcome(NamedTuple):
    """The files of the run's folder, and the reason if there is no result among them."""

    files: dict[str, bytes]
    failure: str | None = None


def run(entry: Entry) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="capenvs-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / OUT).mkdir()
        (folder / "entry").write_bytes(pickle.dumps(entry))
        status = _run_process(folder, entry.env_id)
        paths = [path for path in (folder / RESULT, *(folder / OUT).rglob("*")) if path.is_file()]
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        if RESULT in files:
            return Outcome(files)
        if (folder / _REASON).exists():
            return Outcome(files, (folder / _REASON).read_text("utf-8"))
        return Outcome(files, f"it exited with code {status}")


def _run_process(folder: Path, env_id: str) -> int | None:
    variables = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    variables |= os.environ | {
        protocol.FOLDER_VARIABLE: str(folder),
        protocol.TASK_VARIABLE: env_id,
        _PARENT_VARIABLE: str(os.getpid()),
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    # What it prints goes to standard error. Its own group of processes lets us end its workers.
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", "training.runs.entry_process"],
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=2,
        start_new_session=True,
    )
    try:
        while child.poll() is None and not any((folder / n).exists() for n in (RESULT, _REASON)):
            time.sleep(0.05)
        with suppress(subprocess.TimeoutExpired):
            child.wait(_PATIENCE)
    finally:
        _end_with_workers(child.pid)
    return child.wait()


def _end_with_workers(process: int) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process)], capture_output=True)
        else:
            os.killpg(process, signal.SIGKILL)


def _wait_for_exit_of(parent: int) -> None:
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    while sys.platform != "win32" and os.getppid() == parent:
        time.sleep(0.1)


def _clean_up_after(parent: int, folder: Path) -> None:
    """A parent that is killed cannot, so this process removes its folder and ends its workers."""
    _wait_for_exit_of(parent)
    # Under another name, the agent cannot go on adding files to it.
    with suppress(OSError):
        folder = folder.rename(folder.with_name(folder.name + "-ended"))
    shutil.rmtree(folder, ignore_errors=True)
    _end_with_workers(os.getpid())


def _offers(entry: Entry, folder: Path) -> Iterator[Any]:
    """Each policy that the function yields, and then the one that it returns."""
    agent, keywords = pickle.loads(entry.entrant.pickled)
    function = resolve(agent)
    keywords |= folder_keyword(function, entry.entrant.settings, folder / OUT)
    found = function(entry.env_id, entry.steps, entry.seed, **keywords)
    if inspect.isgenerator(found):
        found = yield from found
    if found is not None:
        yield found


def _on_its_env(offer: Any, env_id: str, folder: Path) -> tuple[Any, Any, dict[str, Any]]:
    """The policy, its environment, and how to grade it."""
    if isinstance(offer, tuple) and len(offer) == 2:
        return *offer, {"wrappers": True}
    env, own = gym.make(env_id), getattr(offer, "action_space", None)
    # A model that learned behind one of our action wrappers is graded behind the same.
    if isinstance(own, spaces.Box | spaces.Discrete) and protocol.was_converted_to(own, folder):
        if isinstance(own, spaces.Box):
            env = capenvs.ContinuousActions(env)
        elif isinstance(env.action_space, spaces.Box):
            env = capenvs.DiscreteActions(env, round(own.n ** (1 / env.action_space.shape[0])))
    return offer, env, {}


def _point(entry: Entry, offer: Any, folder: Path) -> Point:
    steps, episodes = protocol.steps_taken(folder), min(CURVE_EPISODES, entry.episodes)
    try:
        policy, env, playing = _on_its_env(offer, entry.env_id, folder)
        with remarks_only():
            return Point.of(steps, try_grade(policy, env, episodes, HELD_OUT, **playing))
    except Exception as error:
        say(f"The policy at {steps:,} steps cannot be graded, so its point is left out: {error}")
        return Point.of(steps, None)


def _result(entry: Entry, folder: Path) -> Result:
    entrant, started, grading = entry.entrant, _seconds(), 0.0
    points, last = [], None
    for last in _offers(entry, folder):
        paused = _seconds()
        points.append(_point(entry, last, folder))
        grading += _seconds() - paused
    if not points:
        raise ValueError(f"{entrant.name} neither returned nor yielded a policy.")
    seconds, steps = _seconds() - started - grading, protocol.steps_taken(folder)
    policy, env, playing = _on_its_env(last, entry.env_id, folder)
    if isinstance(policy, str | Baseline):
        protocol.note("a built-in policy")
    with remarks_only():
        result = evaluate(
            policy, env, entrant.label, entry.seed, entry.episodes, HELD_OUT, **playing
        )
    if result.task.name != entry.env_id:
        raise ValueError(f"It returned an environment of {result.task.name}, not of the task.")
    extras = {"curve": points, "seconds": seconds, "env_steps": steps, "budget": entry.steps}
    extras |= {"agent": entrant.name, "reward": unwrap(env).reward_mode}
    extras |= {"fingerprint": entrant.fingerprint, "settings": entrant.settings}
    return result.model_copy(update=extras | {"used": protocol.notes(folder)})


def _seconds() -> float:
    """The processor time of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def _main() -> None:
    folder, parent = Path(os.environ[protocol.FOLDER_VARIABLE]), int(os.environ[_PARENT_VARIABLE])
    threading.Thread(target=_clean_up_after, args=(parent, folder), daemon=True).start()
    try:
        entry = pickle.loads((folder / "entry").read_bytes())
        name, data = RESULT, _result(entry, folder).model_dump_json()
    except Exception as error:
        traceback.print_exc()
        name, data = _REASON, f"{type(error).__name__}: {error}"
    (folder / "draft").write_text(data, "utf-8", "replace")
    (folder / "draft").rename(folder / name)


if __name__ == "__main__":
    _main()
