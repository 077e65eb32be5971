"""What the release stored opens whole, and means what it meant."""

import csv
import json
import shutil
import tomllib

import gymnasium as gym
import minari
import numpy as np
import pytest

import baselines
import training
from tests.release import probes

ALGORITHMS = ("ppo", "dqn", "ppo-untuned")


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """The fixtures, in a current folder that a test may change."""
    shutil.copytree(
        probes.HERE, tmp_path, dirs_exist_ok=True, ignore=lambda *_: ["__pycache__", "second"]
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def env():
    return gym.make("SingleAdjust-v0", periods=6)


def read(path):
    return json.loads(path.read_text())


def lines(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return {line["policy"]: line for line in csv.DictReader(file)}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_policy_and_its_checkpoints_earn_their_stored_grades(algorithm, copy, env):
    folder = copy / "runs/SingleAdjust-v0" / algorithm / "seed-0"
    result = read(folder / "result.json")
    grade = baselines.grade(training.load(folder), env, 100)
    for name in ("mean_return", "value", "regret", "score"):
        assert getattr(grade, name) == pytest.approx(result["grade"][name], abs=1e-6)
    for point in result["curve"]:
        policy = training.load(folder / f"checkpoints/{point['steps']}.npz")
        assert baselines.grade(policy, env, 500, 1).regret == pytest.approx(point["regret"])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_training_returns_the_finished_run(algorithm, copy):
    folder = copy / "runs/SingleAdjust-v0" / algorithm / "seed-0"
    result, settings = read(folder / "result.json"), read(folder / "config.json")["settings"]
    run = training.train(
        "SingleAdjust-v0", algorithm, out=folder, settings=settings, episodes=100, periods=6
    )
    assert run.seconds == result["seconds"]
    assert [(point.steps, point.score, point.regret) for point in run.curve] == [
        tuple(point.values()) for point in result["curve"]
    ]
    assert run.grade.score == pytest.approx(result["grade"]["score"], abs=1e-6)
    assert run.env.unwrapped.params.periods == 6


def test_the_stored_command_finds_its_work_done(copy):
    def contents():
        return {path: path.read_bytes() for path in copy.glob("runs/*/*/*/**/*.*")}

    before = contents()
    _, *words = read(copy / "runs/SingleAdjust-v0/ppo/seed-0/config.json")["command"]
    assert probes.command(*words) == 0
    assert len(before) > 20
    assert before.items() <= contents().items()


def test_a_report_has_the_released_lines_and_the_recorded_agent(copy):
    shutil.copytree("recorded", "runs/mine")
    training.report("runs")
    old, new = lines("results.csv"), lines("runs/results.csv")
    assert new.keys() >= {*old, "my agent"}
    for policy, line in old.items():
        assert list(new[policy])[: len(line)] == list(line)  # New columns come last.
        assert line.items() <= new[policy].items()
    recorded = read(copy / "recorded/result.json")
    assert new["my agent"]["seed"] == "3"
    assert float(new["my agent"]["regret"]) == pytest.approx(recorded["grade"]["regret"])


def test_the_config_gives_the_same_instance(copy, capsys):
    assert tomllib.loads((copy / "config.toml").read_text())["format"] == 1
    assert probes.command("solve", "SingleAdjust-v0", "--config", "config.toml", "--json") == 0
    optimum = read(copy / "recorded/result.json")["grade"]["reference_value"]
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(optimum)


def test_a_dataset_recovers_its_environment_and_replays(copy, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(copy / "datasets"))
    dataset = minari.load_dataset("optimal-v0")
    assert len(dataset) == 2
    env = dataset.recover_environment()
    assert gym.make_vec(dataset.env_spec, 2).single_action_space == env.action_space
    for episode in dataset:
        first, _ = env.reset(seed=None if episode.id else 0)
        observations, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_allclose([first, *observations], episode.observations, atol=1e-6)
        np.testing.assert_allclose(rewards, episode.rewards)
        assert not episode.infos["regret"].any()
