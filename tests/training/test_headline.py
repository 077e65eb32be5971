"""The suite's headline, its interval, and the files that carry them."""

import csv

import numpy as np
import pytest

import capenvs
import training
from training.reports import collecting, leaderboard
from training.reports.statistics import Estimate
from training.reports.suite import SuiteRun
from training.runs.instance import Instance, make
from training.runs.result import Failure


def entry(score_of, seeds=range(3), **fields):
    """An agent with `score_of(task, seed)` on every task. A score of "skip" leaves the run out."""
    runs = [
        SuiteRun(task=task.id, agent="a", seed=seed, score=score, budget=task.steps, **fields)
        for task in map(capenvs.task, capenvs.suite())
        for seed in seeds
        if (score := score_of(task, seed)) != "skip"
    ]
    return leaderboard.standings(runs)


def test_the_hard_tracks_weigh_equally_and_core_does_not_count():
    scores = {"noise": -40, "scale": None, "core": 0.1}
    (agent,) = entry(lambda task, _: scores.get(task.track, 1.2))
    assert (agent.headline.center, agent.track("core").center) == pytest.approx((0.6, 0.1))
    assert agent.as_json()["unclipped"]["MultiAdjust-Noise-v0"] == [-40] * 3


@pytest.mark.parametrize("seeds", [[0], [0, 1, 2]])
def test_leaving_out_a_task_or_a_run_leaves_no_headline(seeds):
    def score_of(task, seed):
        return "skip" if task.id == "LostSales-Scale-v0" and seed in seeds else 0.5

    (agent,) = entry(score_of)
    assert (agent.headline, agent.track("scale"), agent.track("noise").center) == (None, None, 0.5)
    assert "has no headline" in agent.remarks()[-1]


def test_an_agent_that_ran_only_easy_tasks_shows_no_interquartile_mean():
    (whole,) = entry(lambda task, _: 1.0 if task.track == "core" else 0.2)
    (easy,) = entry(lambda task, _: 1.0 if task.track == "core" else "skip")
    headings, lines = leaderboard.details_table([whole, easy])
    means = [line[headings.index("Interquartile mean, unclipped")] for line in lines]
    assert means == [f"{(24 * 0.2 + 21) / 45:.3f}", "–"]  # The middle 45 of 87 runs.


def test_other_seeds_stand_apart():
    other, own = entry(lambda _, seed: 0.9 if seed > 2 else 0.5, [0, 1, 2, 7])
    assert (own.name, own.headline.center) == ("a", pytest.approx(0.5))
    assert (other.name, leaderboard.headline_cell(other)) == ("a (other seeds)", "0.900*")


def test_the_area_holds_each_policy_until_the_next():
    budget = capenvs.task("Swap-Core-v0").steps
    curve = [(0, -3), (budget // 4, 0.4), (budget // 2, None), (3 * budget // 4, 0.7)]
    own = {"task": "Swap-Core-v0", "agent": "a", "seed": 0, "budget": budget}
    run = SuiteRun(score=0.8, steps=3 * budget // 4, curve=curve, **own)
    assert run.area == pytest.approx((0 + 0.4 + 0 + 0.8) / 4)


POPULATIONS = {
    "normal": lambda rng, shape: rng.normal(0.6, 0.15, shape).clip(0, 1),
    "one noisy task": lambda rng, shape: (
        0.5 + 0.4 * rng.uniform(-1, 1, shape) * (np.arange(shape[1]) == 0)[:, None]
    ),
    "skewed": lambda rng, shape: 1 - rng.exponential(0.05, shape).clip(0, 1),
    "rare failures": lambda rng, shape: 0.95 * (rng.random(shape) > 0.05),
    "all or nothing": lambda rng, shape: 1.0 * (rng.random(shape) > 0.25),
}


@pytest.mark.parametrize("tasks", [3, 15])
@pytest.mark.parametrize("population", POPULATIONS)
def test_the_interval_covers_the_truth_at_least_nine_times_in_ten(population, tasks):
    samples = POPULATIONS[population](np.random.default_rng(0), (400, tasks, 3))
    low, high = np.array([Estimate.weighted(s, [1 / tasks] * tasks).interval for s in samples]).T
    assert np.mean((low <= samples.mean()) & (samples.mean() <= high)) >= 0.9
    assert np.mean(high - low) < (0.3 if tasks == 15 else 0.7)


def test_a_report_keeps_agents_apart_and_counts_their_failures(tmp_path):
    env, label = make("Swap-Core-v0"), "ppo (reference)"
    training.record("optimal", env, tmp_path / "a", label=label, episodes=2000)
    lost = Failure(task=Instance.of(env), label="b_1", seed=0, reason="Out of memory", agent="m:f")
    lost.write(tmp_path / "b/failure.json")
    lost.model_copy(update={"agent": "m:g"}).write(tmp_path / "c/failure.json")
    scores = training.scores(tmp_path)
    mine = {name: array.tolist() for name, array in scores.items() if array.shape == (1, 1)}
    assert mine == {f"{label} (yours)": [[1]], "b_1 (from=m:f)": [[0]], "b_1 (from=m:g)": [[0]]}
    assert scores[label].shape == scores["best heuristic (reference)"].shape == (3, 1)
    results = collecting.with_baselines(collecting.collect(tmp_path).results)
    pictures = {result.label: result.picture for result in results}
    assert pictures["optimal"] == pictures[label] != []
    page = training.report(tmp_path).read_text("utf-8")
    assert "Loss by step" not in page and "it knows" in page
    with (tmp_path / "suite.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 3 + sum(len(agent.runs) for agent in leaderboard.reference())
    assert {row["suite"] for row in rows} == {"v1"}
    assert (rows[0]["track"], rows[0]["failure"]) == ("core", "Out of memory")
    assert r"b\_1 (from=m:f) & -- &" in (tmp_path / "suite.tex").read_text("utf-8")
