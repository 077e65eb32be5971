"""A researcher edits an agent, sweeps its settings, and interrupts it."""

import functools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import training
from tests.training.cases import ENVIRONMENT
from training.runs.entrant import Entrant

ID = "Swap-Core-v0"
MINE = """
import argparse, sys
import gymnasium as gym

argparse.ArgumentParser().parse_args()


def learn(env_id, steps, seed, out, lr=1):
    from helper import CHOICE

    assert sys.stdin.read() == "" and "torch" not in sys.modules
    (out / "logs").mkdir()
    (out / f"logs/result-{CHOICE}.json").write_text(str(lr))
    yield lambda obs: 1 / 0
    yield lambda obs: 1 - CHOICE
    return lambda obs: CHOICE
"""


def test_an_edited_agent_is_noticed_never_pooled_and_replaced_on_request(cli, tmp_path, capsys):
    def run(*more):
        sys.modules.pop("mine", None)
        words = ["--agent=mine:learn", "--label=a", "--set=agent.lr=0.001", "--episodes=200"]
        runs = cli("benchmark", ID, *words, "--workers=1", "--json", *more)["suite"]
        return {run["agent"].partition("=")[0] + str(run["seed"]): run["score"] for run in runs}

    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "helper.py").write_text("CHOICE = 0")
    (before,) = run("--seed", 0).values()
    folder = tmp_path / f"runs/{ID}/a/seed-0"
    stored = json.loads((folder / "result.json").read_text())
    assert before < -10 and [point["score"] for point in stored["curve"]] == [None, 0, before]
    assert stored["settings"] == {"lr": 0.001}
    (tmp_path / "helper.py").write_text("CHOICE = 1")
    assert run("--seed", 0, 7) == {"a (version0": before, "a (version7": 0}
    assert run("--seed", 0, 7, "--overwrite") == {"a0": 0, "a7": 0}
    assert {p.name: p.read_text() for p in folder.glob("out/logs/*")} == {"result-1.json": "0.001"}


def test_each_variant_of_a_sweep_has_its_own_label_and_version():
    def learn(env_id, steps, seed, lr=1, net=None):
        pass

    learn.__qualname__ = "learn"
    variants = [{"lr": 0.1}, {"lr": -0.1}, {"net": [1, 2]}, {"net": [[1], 2]}, {"net": "a" * 200}]
    entrants = [Entrant.of(functools.partial(learn, **each), None, {}) for each in variants]
    assert len({e.label for e in entrants}) == len({e.fingerprint for e in entrants}) == 5
    assert entrants[0].label.endswith("learn lr-0.1")
    assert Entrant.of(learn, None, {"lr": 0.1}).label == entrants[0].label


def test_a_scripts_function_changes_with_what_it_names_and_nothing_else():
    def version(source):
        exec(source, namespace := {"__name__": "__main__"})
        return Entrant.of(namespace["learn"], "a", {}).fingerprint

    script = "RATE = 1\ndef rate(): return RATE\ndef learn(i, n, s): return rate()\n"
    assert version(script) == version(f"# A comment.\nSEEDS = [1]\n{script}")
    assert version(script) != version(script.replace("= 1", "= 2"))


def test_a_failure_is_stored_and_tried_again_and_other_actions_fail_at_once(tmp_path):
    def learn(env_id, steps, seed, flag):
        import gymnasium as gym
        import numpy as np
        from gymnasium.vector import AsyncVectorEnv

        import capenvs

        if not os.path.exists(flag):
            gym.make(env_id, actions="discrete")
        envs = AsyncVectorEnv([functools.partial(gym.make, env_id)], context="spawn")
        envs = capenvs.DiscreteActions(envs, levels=5)
        envs.reset(seed=seed)
        envs.step([12])

        class Middle:
            action_space = envs.single_action_space

            def predict(self, observations):
                return np.full(len(observations), 12)

        return Middle()

    def run():
        settings = {"agent": {"flag": str(tmp_path / "flag")}}
        own = {"seeds": [0], "label": "a", "settings": settings, "episodes": 40, "steps": 5}
        return training.benchmark(tmp_path / "runs", ["TwoResource-Core-v0"], agent=learn, **own)

    ((folder, reason),) = run().failed.items()
    assert "capenvs.DiscreteActions" in reason
    assert training.scores(tmp_path / "runs")["a"].tolist() == [[0]]
    (tmp_path / "flag").touch()
    assert run().completed == [folder] and not Path(folder, "failure.json").exists()
    stored = json.loads(Path(folder, "result.json").read_text())
    assert (stored["env_steps"], stored["budget"], stored["used"]) == (1, 5, [])


SLEEPER = """
import pathlib, subprocess, sys, time

def learn(env_id, steps, seed, out):
    worker = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    pathlib.Path("draft").write_text(f"{worker.pid} {out}")
    pathlib.Path("draft").rename("begun")
    time.sleep(60)
"""


def wait_until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    "how", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)]
)
def test_an_interrupt_ends_the_agents_workers_and_removes_its_folder(how, tmp_path):
    import psutil

    (tmp_path / "sleeper.py").write_text(SLEEPER)
    main = "import signal as s, training.cli as c; s.signal(2, s.default_int_handler); c.main()"
    words = [sys.executable, "-c", main, "benchmark", ID, "--agent=sleeper:learn", "--seeds=1"]
    with subprocess.Popen(words, cwd=tmp_path, env=ENVIRONMENT) as command:
        wait_until((tmp_path / "begun").exists)
        number, out = (tmp_path / "begun").read_text().split(" ", 1)
        worker, folder = psutil.Process(int(number)), Path(out).parent
        command.send_signal(how)
    wait_until(lambda: not list(folder.parent.glob(folder.name + "*")))
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert not list(tmp_path.rglob("failure.json"))
