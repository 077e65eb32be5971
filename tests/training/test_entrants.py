"""The suite's protocol: our agents and a researcher's own, on one budget."""

import json
import shutil
from collections import Counter

import gymnasium as gym
import minari
import numpy as np
import pytest

import baselines
import capenvs
import exact
import training
from capenvs.tasks import FIRST, SECOND
from docs import suite_page
from tests.training.cases import ROOT, TINY
from training.cli import commands
from training.reports import leaderboard, suite
from training.reports.collecting import collect
from training.reports.shipped import built_in_grades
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
    assert [(run["steps"], run["excess"]) for run in done["suite"]] == [(12, 0), (14, 2), (None, 0)]
    assert "no luck" in done["suite"][2]["failure"]
    first = done["suite"][0]
    assert first["score"] == baselines.grade("fixed-price", gym.make(ID), 50).score
    assert [steps for steps, _ in first["curve"]] == [4, 8, 12]
    again = cli(*words, "--seeds=2")
    assert "0 jobs completed, 2 finished before" in again
    for remark in (
        *("over the budget in 1 of 2 runs", "2 runs with less than", "2 grades of fewer"),
        *("the seeds [0, 1], and not", "used the solver in 2", "used a built-in policy in 2"),
    ):
        assert remark in " ".join(again.split())
    assert "from 12 steps" in cli(*words, "--seeds=1", "--steps=13", status=2)
    page = training.report("runs").read_text()
    for text in ("Performance profiles", "Score against steps", "2 beyond its 12", "1 failed runs"):
        assert text in page


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"agent": "nowhere:learn"}, "cannot be run: No module"),
        ({"agent": "math:sqrt"}, "too many positional"),
        ({"agent": lambda *_: None, "env_ids": ["Markdown-v0"]}, "runs on tasks of the suite"),
        ({"agent": lambda *_: None, "label": "../up"}, "names a folder"),
        ({"agent": lambda *_: None, "label": "a", "lead_time": 2}, "lead_time cannot be set"),
        ({"agent": lambda *_: None, "settings": {"ppo": {"gamma": 1}}}, "would have no effect"),
        ({"agent": lambda i, n, s, lr=1: None, "settings": {"agent": {"lt": 2}}}, "mean 'lr'"),
        ({"settings": {"agent": {"lr": 2}}}, "but no agent"),
        ({"suite": ["nosie"]}, "Did you mean 'noise'"),
        ({"env_ids": ["FlexInvest-Core-v0"], "algorithms": ["dqn"]}, "needs discrete actions"),
        ({"env_ids": ["Serial-Scale2-v0"], "algorithms": ["dqn"]}, "an output for each action"),
    ],
)
def test_a_bad_entry_is_refused_before_any_work(keywords, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        training.benchmark(tmp_path / "runs", **keywords)
    assert not any(tmp_path.iterdir())


def test_our_agents_have_one_setting_and_keep_each_tasks_budget_and_modes():
    jobs, seen = Request(suite=True, seeds=[0]).jobs(), {}
    assert list(dict.fromkeys(job.env_id for job in jobs)) == capenvs.suite()
    for config in (job.config for job in jobs):
        task = capenvs.task(config.task.name)
        assert (config.reward, config.settings["gamma"]) == (task.keywords["reward"], task.gamma)
        assert 0.85 * task.steps < config.settings["steps"] <= task.steps
        rest = {k: v for k, v in config.settings.items() if k not in ("steps", "gamma")}
        assert seen.setdefault(config.algorithm, rest) == rest
    assert [job.config.seed for job in Request([ID], ["ppo"]).jobs()] == [0, 1, 2]
    assert seen.keys() == {"ppo", "dqn", "recurrent-ppo"}


def test_the_second_suite_has_five_seeds_and_our_agents_keep_its_small_budgets():
    seeds = {}
    for job in Request(suite=["v2/samples", "v2/memory"]).jobs():
        budget = capenvs.task(job.env_id).steps
        assert 0.85 * budget < job.config.settings["steps"] <= budget
        seeds.setdefault((job.env_id, job.config.algorithm), []).append(job.config.seed)
    assert list(seeds.values()) == [[0, 1, 2, 3, 4]] * 15
    jobs = Request(suite=["v2/core", "v2/transfer"], agent=lambda *_: None, label="a").jobs()
    counts = Counter(job.entry.env_id for job in jobs)
    assert (counts["Serial-Core-v0"], counts["SingleAdjust-Transfer2-v0"]) == (3, 5)


@pytest.mark.parametrize("name", [None, "noise", "v1/noise", "v2/noise"])
def test_the_commands_take_a_suites_name_and_remark_on_an_implied_first(name, cli, monkeypatch):
    said, flag = [], ["--suite", name] if name else ["--suite"]

    def stop(*_):
        raise ValueError("no training")

    monkeypatch.setattr(commands, "say", said.append)
    monkeypatch.setattr(commands.Schedule, "carry_out", stop)
    assert [task["id"] for task in cli("list", *flag, "--json")] == capenvs.suite(name)
    assert "no training" in cli("benchmark", *flag, "--algorithms=ppo", "--seeds=1", status=2)
    assert sum("pass --suite v2" in each for each in said) == (2 if name in (None, "noise") else 0)


def test_the_manuals_sample_enters_the_second_suite_within_the_protocol(cli, tmp_path):
    shutil.copy(ROOT / "examples/sb3_entrant.py", tmp_path / "mine.py")
    task = "PriceInventory-Samples-v0"
    done = cli("benchmark", task, "--agent=mine:learn", "--seeds=1", "--workers=1", "--json")
    (run,) = done["suite"]
    assert (run["steps"], run["excess"], run["used"]) == (capenvs.task(task).steps, 0, [])
    assert run["score"] > built_in_grades(task)["random"].score
    assert training.scores("runs")["ppo (reference)"].shape == (5, 1)


def test_a_run_counts_for_the_suite_only_as_the_task_is(tmp_path):
    quick = {"settings": TINY["ppo"], "episodes": 20}
    training.train(ID, out=tmp_path / "a", **quick)
    training.train(ID, out=tmp_path / "b", reward="realized", **quick)
    training.train(ID, out=tmp_path / "c", holding_cost=2, **quick)
    training.record("static", gym.make(ID), tmp_path / "d", label="d", episodes=20, grading_seed=0)
    scores = suite.runs_of(collect(tmp_path))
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
    assert [run.agent for run in suite.runs_of(collect(tmp_path))] == ["a (realized)"]


@pytest.mark.parametrize("version", [FIRST, SECOND], ids=lambda version: version.name)
def test_the_reference_has_every_run_of_the_protocol_and_keeps_to_it(version):
    agents = {agent.runs[0].agent: agent for agent in leaderboard.reference(version)}
    whole = {"paired-ppo", "ppo", "dqn", "best heuristic"}
    assert agents.keys() == {*whole, "recurrent-ppo", "sample"}, "run make suite"
    assert agents["sample"].lacking(version.tracks if version is SECOND else ["core"]) == []
    hidden = {task.track for task in version.tasks if task.needs_memory}
    assert agents["recurrent-ppo"].lacking(hidden) == []
    for name in whole:
        assert agents[name].lacking(version.tracks) == [], "run make suite"
    assert [agent.name for agent in agents.values() if agent.departures()] == []
    assert agents["dqn"].by_task["FlexInvest-Core-v0"][0].failure == "DQN needs discrete actions."


@pytest.mark.parametrize("task", ["Swap-Core-v0", "Markdown-Core-v0"])
def test_the_shipped_grades_of_built_in_policies_are_current(task):
    fresh, stored = suite_page.built_in_grades(task), built_in_grades(task)
    scores = [{name: grade.score for name, grade in each.items()} for each in (fresh, stored)]
    assert scores[0] == pytest.approx(scores[1], abs=1e-4), "run make suite"


def test_a_transfer_run_is_stored_and_opened(tmp_path):
    keywords = {"ranges": {"holding_cost": (1, 3)}, "instances": 3, "test_instances": 1}
    run = training.train("Markdown-v0", out=tmp_path, settings=TINY["ppo"], episodes=20, **keywords)
    assert baselines.grade(training.load(tmp_path), run.env, 20) == run.grade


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
