"""Installing as a user would. It builds four environments, so `make test-install` runs it apart."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LOWEST = re.search(r'"gymnasium>=([\d.]+)"', (ROOT / "pyproject.toml").read_text())[1]
TORCH = re.search(r"^torch==.+", (ROOT / "requirements-dev.txt").read_text(), re.M)[0]


def run(*words, cwd, status=0):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, env=variables, capture_output=True, text=True
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr * bool(status)


def install(folder, *requirements):
    run(sys.executable, "-m", "venv", "env", cwd=folder)
    run(folder / "env/bin/pip", "install", "--quiet", *requirements, cwd=folder)
    return folder / "env/bin"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs(source, wheel, tmp_path):
    url = wheel.as_uri() if source == "wheel" else f"git+file://localhost{ROOT}"
    capenvs = install(tmp_path, f"capenvs[train] @ {url}", TORCH) / "capenvs"
    trained = json.loads(run(capenvs, "train", "SingleAdjust-v0", "--json", cwd=tmp_path))
    assert trained["score"] > 0.9
    run(capenvs, "report", cwd=tmp_path)
    run(capenvs, "reproduce", "pricing", cwd=tmp_path)


# RLlib holds its users at 1.2.2.
@pytest.mark.parametrize("gymnasium", [LOWEST, "1.2.2"])
def test_older_gymnasium_without_extras(gymnasium, wheel, tmp_path):
    programs = install(tmp_path, wheel, f"gymnasium=={gymnasium}", "pytest", "hypothesis")
    refusal = run(programs / "capenvs", "train", "SingleAdjust-v0", cwd=tmp_path, status=2)
    assert 'pip install ".[train]"' in refusal
    assert "optimal" in run(programs / "capenvs", "grade", "SingleAdjust-v0", cwd=tmp_path)
    # Copied away from the checkout, the contract's tests meet the installed package.
    run("cp", "-r", ROOT / "tests", tmp_path, cwd=tmp_path)
    contract = [f"tests/capenvs/test_{name}.py" for name in ("contract", "vector", "input")]
    run(
        programs / "python",
        "-m",
        "pytest",
        "-q",
        "-W",
        "error",
        "--import-mode=importlib",
        *contract,
        cwd=tmp_path,
    )
