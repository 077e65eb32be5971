"""What a new process pays: imports, compilation and the first solve."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import capenvs
from benchmarks.measure import at_most, fresh_python
from benchmarks.playing import IDS
from benchmarks.release import ROOT, first_release
from training.reports.summary import markdown_table

_FIRST_USE = """
import json, resource, sys, time
import gymnasium as gym, capenvs, exact

env = gym.make(sys.argv[1])
start = time.process_time()
env.reset(seed=0)
env.step(env.action_space.sample())
stepping = time.process_time() - start
if "solve" in sys.argv:
    from exact.registry import solver_of

    solver, start = solver_of(env.unwrapped.model), time.process_time()
    solver.solve(env.unwrapped.model)
solving = time.process_time() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print(json.dumps([stepping, solving, peak]))
"""

_IDS = "import json, capenvs; print(json.dumps(capenvs.ids()))"

_IMPORT = """
import sys, time, gymnasium
start = time.perf_counter()
import capenvs
print(time.perf_counter() - start)
assert not {"numba", "torch", "matplotlib"} & set(sys.modules)
"""


def _first_step(env_id: str, folder: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return fresh_python(_FIRST_USE, env_id, folder=folder, NUMBA_CACHE_DIR=cache)[0]


def defaults() -> str:
    lines = []
    with first_release() as release:
        released = fresh_python(_IDS, folder=release)
        for env_id in IDS:
            with tempfile.TemporaryDirectory() as cache:
                cold, warm = (
                    fresh_python(_FIRST_USE, env_id, "solve", NUMBA_CACHE_DIR=cache) for _ in "12"
                )
            share = ""
            if env_id in released:
                times = [cold[0], *(_first_step(env_id, f) for f in (release, ROOT, release))]
                cold[0] = min(times[::2])
                share = at_most(cold[0] / min(times[1::2]), 0.5)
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
