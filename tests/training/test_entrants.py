"""The suite's protocol: our agents and a researcher's own, on one budget."""

import json

import gymnasium as gym
import minari
import numpy as np
import pytest

import baselines
import capenvs
import exact
import training
from tests.training.cases import TINY
from training.reports import suite
from training.reports.collecting import collect
from training.reports.statistics import Estimate
from training.runs.job import Job
from training.runs.request import Request

ID = "Markdown-Core-v0"
MINE = """
import gymnasium as gym
import baselines


def learn(env_id, steps, seed):
    print("learning")
    if seed == 2:
        raise KeyError("no luck")
    envs = gym.make_vec(env_id, 2, vectorization_mode="async" if seed else None)
    envs.reset(seed=seed)
    for name in ("random", "static", "fixed-price"):
        for _ in range(2):
            envs.step(envs.action_space.sample())
        baselines.grade(name, envs, 3)
        yield baselines.make(name, envs)
    if seed:
        envs.step(envs.action_space.sample())
    envs.close()
"""


def test_a_researchers_algorithm_is_run_counted_resumed_and_reported(cli, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    words = ["benchmark", ID, "--agent=mine:learn", "--steps=12", "--episodes=50", "--workers=1"]
    done = cli(*words, "--seeds=3", "--json", status=1)
    assert "KeyError: 'no luck'" in done["failed"][f"runs/{ID}/mine.learn/seed-2"]
    assert [(run["steps"], run["excess"]) for run in done["suite"]] == [(12, 0), (14, 2)]
    first = done["suite"][0]
    assert first["score"] == baselines.grade("fixed-price", gym.make(ID), 50).score
    assert [steps for steps, _ in first["curve"]] == [4, 8, 12]
    again = cli(*words, "--seeds=2")
    assert "0 jobs completed, 2 finished before" in again
    assert "over the budget in 1 of 2 runs" in again
    for remark in ("2 runs with less than", "2 grades of fewer", "lacks one of seeds 0 to 2 on 1"):
        assert remark in " ".join(again.split())
    assert "from 12 steps" in cli(*words, "--seeds=1", "--steps=13", status=2)
    page = training.report("runs").read_text()
    for text in ("Performance profiles", "Score against steps", "2 beyond its 12", "1 of 14"):
        assert text in page


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"agent": "nowhere:learn"}, "cannot be run: No module"),
        ({"agent": "math:sqrt"}, "too many positional"),
        ({"agent": lambda *_: None, "env_ids": ["Markdown-v0"]}, "runs on tasks of the suite"),
        ({"agent": lambda *_: None, "label": "../up"}, "names a folder"),
        ({"agent": lambda *_: None, "label": "a", "lead_time": 2}, "lead_time cannot be set"),
        ({"suite": ["nosie"]}, "Did you mean 'noise'"),
        ({"env_ids": ["FlexInvest-Core-v0"], "algorithms": ["dqn"]}, "needs discrete actions"),
    ],
)
def test_a_bad_entry_is_refused_before_any_work(keywords, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        training.benchmark(tmp_path / "runs", **keywords)
    assert not any(tmp_path.iterdir())


def test_our_agents_have_one_setting_and_keep_each_tasks_budget_and_modes():
    request, seen = Request.of(None, True, None, None, None), {}
    assert (request.env_ids, request.seeds) == (capenvs.suite(), [0, 1, 2])
    for task in map(capenvs.task, request.env_ids):
        for algorithm in request.algorithms_for(task.id, {}):
            job = Job.plan(task.id, algorithm, 0, {}, 10, {})
            assert (job.task.name, job.reward) == (task.id, task.keywords["reward"])
            assert 0.85 * task.steps < job.settings["steps"] <= task.steps
            rest = {k: v for k, v in job.settings.items() if k not in ("steps", "gamma")}
            assert seen.setdefault(algorithm, rest) == rest
    assert seen.keys() == {"ppo", "dqn", "recurrent-ppo"}


def test_a_run_counts_for_the_suite_only_as_the_task_is(tmp_path):
    quick = {"settings": TINY["ppo"], "episodes": 20}
    training.train(ID, out=tmp_path / "a", **quick)
    training.train(ID, out=tmp_path / "b", reward="realized", **quick)
    training.train(ID, out=tmp_path / "c", holding_cost=2, **quick)
    training.record("static", gym.make(ID), tmp_path / "d", label="d", episodes=20, grading_seed=0)
    scores = suite.scores_of(collect(tmp_path)[0])
    assert [run.agent for run in scores] == ["ppo", "ppo (realized)"]
    assert scores[0].steps == 256 + 625 * 32
    assert json.loads((tmp_path / "a/result.json").read_text())["grading_seed"] == "held-out"


def test_an_entrant_that_changed_the_reward_is_labelled_so(tmp_path):
    def learn(env_id, steps, seed):
        env = gym.make_vec(env_id, 2, reward="realized")
        return baselines.make("static", env), env

    assert not training.benchmark(
        tmp_path, [ID], seeds=[0], agent=learn, label="a", episodes=9
    ).failed
    assert [run.agent for run in suite.scores_of(collect(tmp_path)[0])] == ["a (realized)"]


def test_the_reference_has_every_run_of_the_protocol_and_keeps_to_it():
    request, runs = Request.of(None, True, None, None, None), suite.reference()
    wanted = [
        (i, a, s)
        for i in request.env_ids
        for a in request.algorithms_for(i, {})
        for s in request.seeds
    ]
    assert [(run.task, run.agent, run.seed) for run in runs] == sorted(wanted), "run make suite"
    assert suite.remarks(runs) == []


def test_a_transfer_run_is_stored_and_opened(tmp_path):
    keywords = {"ranges": {"holding_cost": (1, 3)}, "instances": 3, "test_instances": 1}
    run = training.train("Markdown-v0", out=tmp_path, settings=TINY["ppo"], episodes=20, **keywords)
    assert baselines.grade(training.load(tmp_path), run.env, 20) == run.grade


def test_the_stratified_interval_resamples_seeds_and_not_tasks():
    steady = Estimate.over_tasks([[0.1] * 3, [0.5] * 3, [0.6] * 3, [5.0] * 3])
    assert (steady.center, *steady.interval) == pytest.approx([0.55] * 3)
    low, high = Estimate.over_tasks([[0.1], [0.3, 0.5, 0.7]]).interval
    assert (low, high) == pytest.approx((0.3, 0.7))


def test_an_export_can_carry_the_belief_the_truth_and_the_optimal_action(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("Markdown-v0", observation="raw")
    training.export("static", env, "probe/static-v0", 3, reveal=True)
    for number, episode in enumerate(minari.load_dataset("probe/static-v0")):
        env.reset(seed=None if number else 0)
        for step, action in enumerate([*episode.actions, None]):
            revealed = env.unwrapped.reveal()
            np.testing.assert_array_equal(episode.infos["belief"][step], revealed["belief"])
            assert episode.infos["true_type"][step] == revealed["truth"]["type"]
            if action is not None:
                best = exact.solve(env).act(revealed["state"])
                np.testing.assert_array_equal(episode.infos["optimal_action"][step], np.ravel(best))
                env.step(action)
