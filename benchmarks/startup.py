"""What a new process pays: imports, compilation and the first solve."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import capenvs
from benchmarks.measure import at_most, fresh_python
from benchmarks.playing import IDS
from benchmarks.release import first_release
from training.reports.summary import markdown_table

_FIRST_USE = """
import json, resource, sys, time
import gymnasium as gym, capenvs, exact
from exact.registry import solver_of

env = gym.make(sys.argv[1])
solver = solver_of(env.unwrapped.model)
times = [time.process_time()]
env.reset(seed=0)
env.step(env.action_space.sample())
times.append(time.process_time())
solver.solve(env.unwrapped.model)
times.append(time.process_time())
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print(json.dumps([times[1] - times[0], times[2] - times[1], peak]))
"""

_FIRST_STEP = """
import sys, time
import gymnasium as gym, capenvs, exact

if sys.argv[1] not in capenvs.ids():
    print("null")
    sys.exit()
env = gym.make(sys.argv[1])
start = time.process_time()
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.process_time() - start)
"""

_IMPORT = """
import sys, time, gymnasium
start = time.perf_counter()
import capenvs
print(time.perf_counter() - start)
assert not {"numba", "torch", "matplotlib"} & set(sys.modules)
"""


def _first_step(env_id: str, folder: Path) -> float | None:
    with tempfile.TemporaryDirectory() as cache:
        return fresh_python(_FIRST_STEP, env_id, folder=folder, NUMBA_CACHE_DIR=cache)


def defaults() -> str:
    lines = []
    with first_release() as release:
        for env_id in IDS:
            with tempfile.TemporaryDirectory() as cache:
                cold, warm = (fresh_python(_FIRST_USE, env_id, NUMBA_CACHE_DIR=cache) for _ in "12")
            then = _first_step(env_id, release)
            share = at_most(cold[0] / then, 0.5) if then else ""
            preset = env_id in capenvs.ids()
            missed = " (**misses**)" * (preset and (warm[1] >= 2 or warm[2] >= 1000))
            first, *times = (f"{value:.2f}" for value in (cold[0], warm[0], cold[1], warm[1]))
            lines.append([env_id, first, share, *times, f"{warm[2]:.0f}{missed}"])
    steps = ["First step, compiling", "Over the first release's", "cached"]
    return markdown_table(
        ["Environment", *steps, "Solve, compiling", "cached", "Process peak MB"], lines
    )


def imports() -> str:
    def help_seconds() -> float:
        start = time.perf_counter()
        subprocess.check_output([Path(sys.executable).with_name("capenvs"), "--help"])
        return time.perf_counter() - start

    importing = min(fresh_python(_IMPORT) for _ in range(5))
    return markdown_table(
        ["Work", "Milliseconds", "Target"],
        [
            ["`import capenvs`, after Gymnasium", f"{1000 * importing:.0f}", "under 100"],
            [
                "`capenvs --help`",
                f"{1000 * min(help_seconds() for _ in range(5)):.0f}",
                "under 500",
            ],
        ],
    )
