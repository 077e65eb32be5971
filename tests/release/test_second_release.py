"""The second release's tasks, runs and report."""

import json
import shutil

import gymnasium as gym
import pytest

import baselines
import capenvs
import training
from tests.release import probes
from tests.release.test_episodes import assert_kept

TASKS = probes.stored("second/tasks.json.gz")


@pytest.fixture
def copy(tmp_path, monkeypatch):
    shutil.copytree(probes.HERE / "second", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def test_the_suite_keeps_its_tasks_budgets_and_episodes():
    assert capenvs.suite() == list(TASKS)
    for env_id, old in TASKS.items():
        assert_kept(old, probes.plain(probes.task(env_id)), env_id)


def test_a_recurrent_run_earns_its_stored_grade_and_its_command_finds_it(copy):
    stored = json.loads((copy / "runs/recurrent/result.json").read_text())
    env = gym.make("SingleAdjust-v0", periods=6, observation="raw")
    grade = baselines.grade(training.load("runs/recurrent"), env, 100)
    assert grade.regret == pytest.approx(stored["grade"]["regret"])
    _, *words = json.loads((copy / "runs/recurrent/config.json").read_text())["command"]
    assert probes.command(*words) == 0
    assert json.loads((copy / "runs/recurrent/result.json").read_text()) == stored


def test_an_entrants_result_is_finished_work_and_its_report_is_replaced(copy):
    done = training.benchmark(
        "runs", ["Swap-Core-v0"], seeds=[0], agent="entrant:learn", episodes=100
    )
    assert (len(done.skipped), done.completed) == (1, [])
    old = (copy / "report/results.csv").read_text().splitlines()
    training.report("runs", "report")
    new = (copy / "report/results.csv").read_text().splitlines()
    agents = [line for line in old if "entrant.learn" in line or "recurrent-ppo" in line]
    assert len(agents) == 2 and set(agents) <= set(new)
