"""Large solves: on one core, on all of them, and from the cache on disk."""

import json
import tempfile
from typing import Any

from benchmarks.measure import fresh_python, verdict
from exact.common.threads import cores
from training.reports.summary import markdown_table

# For each environment, a small instance that compiles the solver, and a large one.
INSTANCES: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    ("Upgrade-v0", {"periods": 2}, {"periods": 16, "capacities": [22, 8, 2]}),
    ("MultiAdjust-Scale-v0", {"periods": 3}, {}),
    ("HurdleAdjust-v0", {"periods": 3}, {"periods": 96}),
    ("MultiAdjust-v0", {"censored": True, "periods": 2}, {"censored": True}),
    ("PriceInventory-v0", {}, {"intercepts": [11, 14, 15, 11] * 15, "max_capacity": 24}),
    ("FlexInvest-v0", {"actions": "discrete"}, {"actions": "discrete", "grid_size": 25}),
    ("LostSales-Scale-v0", {"mean": 2}, {}),
    ("DualSourcing-Scale-v0", {"lead_time": 2}, {}),
]

_SOLVE = """
import json, sys, time
import gymnasium as gym, capenvs, exact

env_id, small, large = json.loads(sys.argv[1])
exact.solve(gym.make(env_id, **small))
start = time.perf_counter()
value = exact.solve(gym.make(env_id, **large)).value
print(json.dumps([time.perf_counter() - start, value]))
"""


def solves() -> str:
    lines = []
    for instance in INSTANCES:
        with tempfile.TemporaryDirectory() as cache:
            runs = [(1, ""), (cores(), ""), (cores(), cache), (1, cache)]
            (one, value), (several, same), _, (loading, loaded) = (
                fresh_python(
                    _SOLVE,
                    json.dumps(instance),
                    OMP_NUM_THREADS=str(n),
                    CAPENVS_SOLUTION_CACHE=path,
                )
                for n, path in runs
            )
        if not value == same == loaded:
            raise ArithmeticError(f"{instance[0]} has the values {value}, {same} and {loaded}.")
        speedup = verdict(one / several, 1.6 * (one > 2))
        lines.append([instance[0], f"{one:.1f}", speedup, f"{loading:.2f}"])
    headings = ["Seconds on one core", f"Faster on {cores()}", "Seconds from the cache"]
    return markdown_table(["Environment", *headings], lines)
