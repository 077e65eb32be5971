"""The first release, unpacked from the repository's history to compare with."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measure import fresh_python, verdict
from training.reports.summary import markdown_table

ROOT = Path(__file__).parent.parent
_COMMIT = "fd053db"

_GRADE = """
import json, sys, time
import gymnasium as gym, baselines, capenvs

env, times = gym.make("MultiAdjust-v0", **json.loads(sys.argv[1])), []
baselines.grade("two-step", env, 10)
for policy, seed in [("two-step", 1), ("multi-step", 1), ("two-step", 2), ("multi-step", 2)]:
    start = time.process_time()
    baselines.grade(policy, env, 10_000, seed)
    times.append(time.process_time() - start)
print(json.dumps([min(times[::2]), min(times[1::2])]))
"""


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder in which a new Python process imports that release."""
    archive = subprocess.check_output(["git", "archive", _COMMIT], cwd=ROOT)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        yield Path(folder)


def grading() -> str:
    lines = []
    with first_release() as release:
        for name, keywords in [
            ('`actions="continuous"`', '{"actions": "continuous"}'),
            ("`periods=120`", '{"periods": 120}'),
        ]:
            now, then = (fresh_python(_GRADE, keywords, folder=place) for place in (ROOT, release))
            first, later = (f"{now[k]:.2f} / {then[k]:.2f}" for k in (0, 1))
            ratios = verdict(then[0] / now[0], 4), verdict(then[1] / now[1], 0)
            lines.append([name, first, ratios[0], later, ratios[1]])
    headings = ["Seconds, now / first release", "Faster", "A further policy", "Faster"]
    return markdown_table(["`MultiAdjust-v0` with", *headings], lines)
