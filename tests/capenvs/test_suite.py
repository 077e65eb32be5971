"""The suite's tasks, what they reveal, and the episodes that grade them."""

import csv

import gymnasium as gym
import numpy as np
import pytest

import baselines
import capenvs
from baselines.grading.rollout import sample_chance
from capenvs.engine.batch import EpisodeSampler
from capenvs.registry import model_class
from capenvs.tasks import TRACKS
from tests.baselines.loops import doubled
from tests.support import continuing, every_id
from tests.training.cases import ROOT

HARD = [track for track in TRACKS if track != "core"]


def test_the_core_is_the_models_and_the_ids_list_no_task():
    assert [capenvs.task(i).model_id for i in capenvs.suite("core")] == capenvs.ids()[:14]
    assert capenvs.suite() == [i for track in TRACKS for i in capenvs.suite(track)]
    with pytest.raises(ValueError, match="Did you mean 'memory'"):
        capenvs.suite("memroy")


@pytest.mark.parametrize("env_id", capenvs.suite())
def test_a_task_is_its_model_with_its_keywords(env_id):
    task = capenvs.task(env_id)
    env, envs = gym.make(env_id).unwrapped, gym.make_vec(env_id, 2)
    assert env.model == envs.model == gym.make(task.model_id, **task.keywords).unwrapped.model
    assert (
        env.reward_mode == envs.reward_mode == ("realized" if task.track == "noise" else "centered")
    )
    assert env.view.mode == ("raw" if task.track == "memory" else "belief")
    task.keywords.clear()
    assert capenvs.task(env_id).keywords


# For each track, the highest and the lowest score of what it is admitted by.
RULES = {
    "noise": (("PPO", 0.7), ("PPO with centered rewards", 0.9)),
    "memory": (("PPO", 0.6), ("PPO with the belief", 0.9)),
    "transfer": (("default-instance", 0.5), None),
    "scale": (("PPO", 0.8), None),
}


@pytest.mark.parametrize("track", HARD)
def test_every_hard_task_was_admitted_by_its_tracks_rule(track):
    tasks = capenvs.suite(track)
    families = {model_class(capenvs.task(env_id).model_id).family for env_id in tasks}
    assert len(tasks) >= 3
    assert len(families) >= 2 or track == "explore"  # One family has censored demand.
    with (ROOT / "docs/admission.csv").open() as file:
        rows = list(csv.DictReader(file))
    for env_id in tasks:
        scores = {}
        for row in (row for row in rows if row["task"] == env_id):
            assert not row["seed"] or int(row["seed"]) >= 100
            scores.setdefault(row["measure"], []).append(float(row["score"]))
        if track == "explore":
            assert max(max(v) for k, v in scores.items() if not k.startswith("PPO")) <= 0.6
            continue
        (hard, most), easy = RULES[track]
        assert np.mean(scores[hard]) <= most
        assert easy is None or np.mean(scores[easy[0]]) >= easy[1]


@every_id
def test_reveal_gives_the_belief_in_any_mode_and_changes_nothing(env_id):
    raw, shown = (gym.make(env_id, observation=mode) for mode in ("raw", "belief"))
    raw.reset(seed=2)
    obs = shown.reset(seed=2)[0]
    revealed, named = raw.unwrapped.reveal(), shown.unwrapped.describe(obs)
    assert bool(revealed["truth"]) != continuing(env_id)
    assert revealed["belief"] == pytest.approx(named.get("belief", []), rel=1e-5, abs=1e-6)
    assert revealed["state"].keys() == named.keys()
    revealed["belief"][:] = 0
    action = np.zeros(raw.action_space.shape)
    assert raw.step(action)[1:] == shown.step(action)[1:]
    np.testing.assert_equal(raw.unwrapped.reveal(), shown.unwrapped.reveal())


@pytest.mark.parametrize("env_id", [i for i in capenvs.ids() if not continuing(i)])
def test_the_belief_is_calibrated_to_the_revealed_truth(env_id):
    count = 40_000  # A belief that is nearly sure is wrong so seldom that fewer may show no miss.
    envs = gym.make_vec(env_id, count, autoreset_mode="SameStep")
    envs.reset(seed=0)
    for _ in range(3):
        envs.step(np.zeros(envs.action_space.shape))
    revealed = envs.reveal()
    truth, belief = revealed["truth"], revealed["belief"]
    few = gym.make_vec(env_id, 8)
    few.reset(seed=0)
    np.testing.assert_equal(few.call("reveal")[7]["belief"], few.reveal()["belief"][7])
    actual = (
        np.eye(belief.shape[1])[truth["type"]] if "type" in truth else next(iter(truth.values()))
    )
    forecast = belief[:, : actual.shape[1]]
    surprise = (actual - forecast) * (forecast > np.median(forecast, axis=0))
    assert (abs(surprise.mean(axis=0)) <= 4 * surprise.std(axis=0) / np.sqrt(count)).all()


def test_a_task_is_graded_on_episodes_that_no_seed_gives():
    task, plain = gym.make("Markdown-Core-v0"), gym.make("Markdown-v0")
    model = plain.unwrapped.model
    held_out = next(sample_chance(model, 4, "held-out"))
    for seed in range(200):
        assert (EpisodeSampler(model, np.random.default_rng(seed)).sample(4) != held_out).any()

    def returns(env, policy="static", **keywords):
        return baselines.grade(policy, env, 40, **keywords).returns.tolist()

    assert returns(task) == returns(plain, seed="held-out") != returns(plain)
    assert returns(task, seed=0) == returns(plain)
    static = baselines.make("static", task)
    assert returns(doubled(task), lambda obs: static.predict(obs / 2), wrappers=True) == returns(
        task
    )
