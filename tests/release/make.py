"""Makes the fixtures beside this file. Run it only with the release that they hold us to.

mkdir /tmp/release && git archive fd053db | tar -x -C /tmp/release
PYTHONPATH=/tmp/release python tests/release/make.py [PART ...]

The second release, 3b1828c, writes into the folder `second`.
"""

import gzip
import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import pickled
import probes

import baselines
import capenvs
import training
from baselines.family import family_of
from training.cli import main

SECOND = hasattr(capenvs, "suite")
HERE = probes.HERE / "second" if SECOND else probes.HERE
FAMILIES = ("capenvs.adjust", "exact.two_resource", "baselines.two_resource", "baselines.upgrade")
COMMANDS = ("list", "show", "solve", "grade", "train", "benchmark", "report", "reproduce", "export")
CONFIG = """\
format = 1
periods = 6

[ppo]
steps = 128
num_envs = 16
n_steps = 4
batch_size = 32
layers = [4]

[dqn]
steps = 128
num_envs = 64
batch_size = 32
learning_starts = 0
layers = [4]

[ppo-untuned]
steps = 128
num_envs = 64
n_steps = 2
layers = [4]
"""
BENCHMARK = (
    "benchmark SingleAdjust-v0 --config config.toml --algorithms ppo dqn ppo-untuned "
    "--seeds 1 --episodes 100 --workers 1 --out runs"
)
NEW_IDS = ("LostSales-v0", "DualSourcing-v0", "LostSalesLearning-v0")
RECURRENT = (
    "train SingleAdjust-v0 recurrent-ppo --set periods=6 --set observation=raw --episodes 100 "
    "--steps 128 --set recurrent-ppo.num_envs=16 --set recurrent-ppo.n_steps=8 "
    "--set recurrent-ppo.batch_size=64 --set recurrent-ppo.layers=4 "
    "--set recurrent-ppo.lstm_size=4 --out runs/recurrent"
)
ENTRY = "benchmark Swap-Core-v0 --agent entrant:learn --seeds 1 --episodes 100 --out runs"


def runs():
    """A config, the benchmark folder that it fills, a recorded agent, and their results.csv."""
    for folder in ("runs", "recorded"):
        shutil.rmtree(folder, ignore_errors=True)
    Path("config.toml").write_text(CONFIG)
    assert main(BENCHMARK.split()) == 0
    env = gym.make("SingleAdjust-v0", periods=6)
    agent = baselines.make("random", env)
    training.record(agent, env, "recorded", label="my agent", seed=3, episodes=100)
    assert main(["report", "runs", "--out", "report"]) == 0
    Path("report/results.csv").replace("results.csv")
    shutil.rmtree("report")


def dataset():
    shutil.rmtree("datasets", ignore_errors=True)
    os.environ["MINARI_DATASETS_PATH"] = str(HERE / "datasets")
    training.export("optimal", gym.make("SingleAdjust-v0", periods=6), "optimal-v0", episodes=2)


def names():
    content = {
        "packages": {name: probes.public_names(name) for name in (*probes.PACKAGES, *FAMILIES)},
        "flags": {"": probes.flags()} | {name: probes.flags(name) for name in COMMANDS},
    }
    Path("names.json").write_text(json.dumps(content, indent=1) + "\n")


def _cases(env_id):
    """Each as the name of a probe and its keywords."""
    model = gym.make(env_id).unwrapped.model
    yield "single", {}
    yield "vector", {}
    for preset in model.presets:
        yield "single", {"preset": preset}
    for actions in model.action_sets:
        for reward, observation in probes.MODES:
            keywords = {"actions": actions, "reward": reward, "observation": observation}
            yield "single", keywords
            yield "vector", keywords | {"autoreset_mode": "SameStep"}
        for heuristic in family_of(gym.make(env_id, actions=actions).unwrapped.model).heuristics:
            if heuristic.naive:
                yield "naive", {"name": heuristic.name, "actions": actions}


def episodes():
    content = {
        env_id: {
            "policies": baselines.names(gym.make(env_id)),
            "best_naive": baselines.grade("random", gym.make(env_id), 200).naive,
            "cases": [
                [probe, keywords, getattr(probes, probe)(env_id, **keywords)]
                for probe, keywords in _cases(env_id)
            ],
        }
        for env_id in (NEW_IDS if SECOND else capenvs.ids())
    }
    _write_json("episodes.json.gz", content)


def _write_json(name, content):
    text = json.dumps(probes.plain(content), separators=(",", ":"))
    Path(name).write_bytes(gzip.compress(text.encode(), mtime=0))


def tasks():
    """Each task's definition, first episode and held-out episodes."""
    _write_json("tasks.json.gz", {env_id: probes.task(env_id) for env_id in capenvs.suite()})


def second_runs():
    """A recurrent run, an entrant's result and their report."""
    shutil.rmtree("runs", ignore_errors=True)
    assert main(RECURRENT.split()) == 0
    assert main(ENTRY.split()) == 0
    assert main(["report", "runs", "--out", "report"]) == 0
    Path("report/report.html").unlink()
    for path in Path("runs").rglob(".capenvs.lock"):
        path.unlink()


def pickles():
    data = {name: pickle.dumps(thing) for name, thing in pickled.objects().items()}
    shown = {name: pickled.behaviour(name, pickle.loads(one)) for name, one in data.items()}
    Path("pickles.pkl.gz").write_bytes(gzip.compress(pickle.dumps(data), mtime=0))
    _write_json("pickles.json.gz", shown)


if __name__ == "__main__":
    assert probes.HERE.parents[1] not in Path(training.__file__).parents, (
        "Put the release on the path."
    )
    os.chdir(HERE)  # Stored commands then hold no absolute path.
    own = (second_runs, tasks) if SECOND else (runs, dataset)
    parts = {part.__name__: part for part in (*own, names, episodes, pickles)}
    for name in sys.argv[1:] or parts:
        parts[name]()
