"""Running a researcher's own algorithm on a task of the suite, and counting the steps it takes.

Each run has a process of its own, so that its count is its own and it can start workers.
"""

import inspect
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import cloudpickle
import gymnasium as gym

from baselines.grading.rollout import HELD_OUT
from capenvs.common.lookup import resolve
from capenvs.engine import counting
from capenvs.model import unwrap
from training.runs import labels
from training.runs.job import RESULT
from training.runs.result import CURVE_EPISODES, Point, evaluate, try_grade

Algorithm = Callable[[str, int, int], Any]
_SIGNATURE = "a function of a task's id, a budget of steps and a seed, that returns a policy"


class Entrant(NamedTuple):
    """`name` is `module:function`, and `pickled` is the function or, for a reference, that text."""

    name: str
    label: str
    pickled: bytes

    @classmethod
    def of(cls, agent: str | Algorithm, label: str | None) -> Self:
        try:
            function = resolve(agent)
            inspect.signature(function).bind("id", 1, 0)
        except (ImportError, AttributeError, SyntaxError, ValueError, TypeError) as error:
            raise ValueError(
                f"agent={agent!r:.80} cannot be run: {error}. Write module:function, for "
                f"{_SIGNATURE}, in a module in this folder or on the Python path."
            ) from None
        own = getattr(function, "__qualname__", type(function).__name__)
        name = agent if isinstance(agent, str) else f"{function.__module__}:{own}"
        label = labels.checked(labels.from_name(name) if label is None else label)
        return cls(name, label, cloudpickle.dumps(agent))


class Entry(NamedTuple):
    """One run of an entrant."""

    entrant: Entrant
    env_id: str
    steps: int
    seed: int
    episodes: int

    def folder_in(self, out: Path) -> Path:
        return out / self.env_id / self.entrant.label / f"seed-{self.seed}"

    def run(self) -> dict[str, bytes]:
        """The files of its folder. Raises `RuntimeError` with the reason if it fails."""
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "steps").mkdir()
            (folder / "entry").write_bytes(pickle.dumps(self))
            variables = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
            variables |= os.environ | {
                counting.FOLDER_VARIABLE: str(folder / "steps"),
                "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            }
            command = [sys.executable, "-P", "-c", f"from {__name__} import main; main()", name]
            # What it prints goes to standard error, and it watches the pipe to end when we do.
            with subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, stdout=2) as child:
                status = child.wait()
            if (folder / RESULT).exists():
                return {RESULT: (folder / RESULT).read_bytes()}
            failure = folder / "failure"
            raise RuntimeError(
                failure.read_text("utf-8") if failure.exists() else f"it exited with code {status}"
            )


def _policies(entry: Entry) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """Each policy that the function returns or yields, its environment, and how to grade it."""
    found = resolve(pickle.loads(entry.entrant.pickled))(entry.env_id, entry.steps, entry.seed)
    for one in found if inspect.isgenerator(found) else [found]:
        if isinstance(one, tuple) and len(one) == 2:
            yield *one, {"wrappers": True}
        else:
            yield one, gym.make(entry.env_id), {}


def _result(entry: Entry) -> str:
    started, grading, points, last = _seconds(), 0.0, [], None
    counts = os.environ[counting.FOLDER_VARIABLE]
    for last in _policies(entry):
        policy, env, playing = last
        steps, paused = counting.total(counts), _seconds()
        grade = try_grade(policy, env, min(CURVE_EPISODES, entry.episodes), HELD_OUT, **playing)
        points.append(Point.of(steps, grade))
        grading += _seconds() - paused
    if last is None:
        raise ValueError(f"{entry.entrant.name} yielded no policy.")
    seconds, steps = _seconds() - started - grading, counting.total(counts)
    policy, env, playing = last
    result = evaluate(
        policy, env, entry.entrant.label, entry.seed, entry.episodes, HELD_OUT, **playing
    )
    if result.task.name != entry.env_id:
        raise ValueError(f"It returned an environment of {result.task.name}, not of the task.")
    extras = {"curve": points, "seconds": seconds, "env_steps": steps, "budget": entry.steps}
    extras |= {"agent": entry.entrant.name, "reward": unwrap(env).reward_mode}
    return result.model_copy(update=extras).model_dump_json()


def _seconds() -> float:
    """The processor time of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    folder = Path(sys.argv.pop())
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        text = _result(pickle.loads((folder / "entry").read_bytes()))
    except Exception as error:
        traceback.print_exc()
        (folder / "failure").write_text(f"{type(error).__name__}: {error}", "utf-8")
    else:
        (folder / RESULT).write_text(text, "utf-8")
