"""Usage: python -m benchmarks [SECTION ...]. Prints each table, and puts it in docs/speed.md."""

import os
import sys

from threadpoolctl import threadpool_limits

from benchmarks import agents, environments, large, lost_sales, release, serial, solvers, startup
from benchmarks.measure import machine
from capenvs.common.lookup import choose
from docs.blocks import DOCS, fill
from exact.common.threads import one_core

SECTIONS = {
    "machine": machine,
    "single": environments.single,
    "vector": environments.vector,
    "transfer": environments.transfer,
    "batch": environments.batch_growth,
    "generic": solvers.beside_generic,
    "peers": lost_sales.beside_peers,
    "testbed": lost_sales.testbed,
    "growth": solvers.growth,
    "serial": serial.chain,
    "large": large.solves,
    "defaults": startup.defaults,
    "startup": startup.imports,
    "grading": release.grading,
    "episodes": agents.episodes_needed,
    "tracking": agents.tracking,
    "share": agents.share_of_training,
}

os.environ.pop("CAPENVS_SOLUTION_CACHE", None)
with threadpool_limits(1), one_core():
    for name in [choose("section", word, SECTIONS) for word in sys.argv[1:]] or SECTIONS:
        table = SECTIONS[name]()
        print(f"## {name}\n\n{table}", flush=True)
        page = DOCS / "speed.md"
        page.write_text(fill(page.read_text("utf-8"), name, table), "utf-8")
