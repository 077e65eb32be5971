"""Installing as a user would. It builds many environments, so `make test-install` runs it apart."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from capenvs.engine.compiler import TESTED_RELEASES

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["train"]]
LOWEST = dict(requirement.split(">=") for requirement in DECLARED)
TORCH = re.search(r"^torch==.+", (ROOT / "requirements-dev.txt").read_text(), re.M)[0]


def run(*words, cwd, status=0):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, env=variables, capture_output=True, text=True
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr * bool(status)


def install(folder, *requirements, python=sys.executable):
    run(python, "-m", "venv", "env", cwd=folder)
    run(folder / "env/bin/pip", "install", "--quiet", *requirements, cwd=folder)
    return folder / "env/bin"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def python313():
    """The interpreter on the path, or else pyenv's."""
    variables = os.environ | {"PYENV_VERSION": "3.13"}
    ask = ["python3.13", "-c", "import sys; print(sys.executable)"]
    try:
        return subprocess.check_output(ask, env=variables, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        pytest.fail("Install Python 3.13, and put python3.13 on the path.")


def assert_the_main_job_runs(programs, folder):
    capenvs = programs / "capenvs"
    trained = json.loads(run(capenvs, "train", "SingleAdjust-v0", "--json", cwd=folder))
    assert trained["score"] > 0.9
    run(capenvs, "report", cwd=folder)
    run(capenvs, "reproduce", "pricing", cwd=folder)


def assert_tests_pass(programs, folder, *tests):
    # Copied away from the checkout, the tests meet the installed package.
    run("cp", "-r", ROOT / "tests", folder, cwd=folder)
    options = ["-q", "-W", "error", "--import-mode=importlib"]
    # The oldest matplotlib calls pyparsing by names that it has since deprecated.
    for module in ("_fontconfig_pattern", "_mathtext"):
        options += ["-W", f"ignore::DeprecationWarning:matplotlib.{module}"]
    run(programs / "python", "-m", "pytest", *options, *tests, cwd=folder)


def assert_it_works_without_extras(programs, folder):
    refusal = run(programs / "capenvs", "train", "SingleAdjust-v0", cwd=folder, status=2)
    assert 'pip install ".[train]"' in refusal
    assert "optimal" in run(programs / "capenvs", "grade", "SingleAdjust-v0", cwd=folder)
    contract = [f"tests/capenvs/test_{name}.py" for name in ("contract", "vector", "input")]
    assert_tests_pass(programs, folder, *contract, "tests/release/test_episodes.py")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs(source, wheel, tmp_path):
    url = wheel.as_uri() if source == "wheel" else f"git+file://localhost{ROOT}"
    assert_the_main_job_runs(install(tmp_path, f"capenvs[train] @ {url}", TORCH), tmp_path)


# RLlib holds its users at 1.2.2.
@pytest.mark.parametrize("gymnasium", [LOWEST["gymnasium"], "1.2.2"])
def test_older_gymnasium_without_extras(gymnasium, wheel, tmp_path):
    programs = install(tmp_path, wheel, f"gymnasium=={gymnasium}", "pytest", "hypothesis")
    assert_it_works_without_extras(programs, tmp_path)


# On Linux, any other torch is a download of several GB. `-k "not other_torch"` skips those.
@pytest.mark.parametrize(
    "torch", [TORCH, f"torch=={LOWEST['torch']}"], ids=["pinned", "other_torch"]
)
def test_the_lowest_declared_versions(torch, wheel, tmp_path):
    pins = [f"{name}=={version}" for name, version in LOWEST.items() if name != "torch"]
    programs = install(
        tmp_path, f"capenvs[train] @ {wheel.as_uri()}", *pins, torch, "pytest", "hypothesis"
    )
    assert_the_main_job_runs(programs, tmp_path)
    assert_tests_pass(
        programs, tmp_path, "tests/test_private_names.py", "tests/release/test_episodes.py"
    )


@pytest.mark.parametrize("release", TESTED_RELEASES)
def test_each_numba_release_whose_private_names_we_use(release, wheel, tmp_path):
    programs = install(tmp_path, wheel, f"numba=={release}.*", "pytest", "hypothesis")
    tests = ["tests/capenvs/test_compilation.py", "tests/capenvs/test_check_model.py"]
    run("cp", "-r", ROOT / "examples", tmp_path, cwd=tmp_path)
    chosen = "test_compilation or broken or each_fault or Markdown-Transfer or ford"
    assert_tests_pass(programs, tmp_path, *tests, "-k", chosen)


def test_python_313_without_extras(python313, wheel, tmp_path):
    programs = install(tmp_path, wheel, "pytest", "hypothesis", python=python313)
    assert_it_works_without_extras(programs, tmp_path)


def test_python_313_trains_with_its_other_torch(python313, wheel, tmp_path):
    programs = install(tmp_path, f"capenvs[train] @ {wheel.as_uri()}", TORCH, python=python313)
    assert_the_main_job_runs(programs, tmp_path)
