"""Statistics over seeds, and the three files of a report."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
from scipy.stats import trim_mean

import training
from tests.training.cases import QUICK
from training.reports import summary
from training.reports.charts import progress_and_losses
from training.reports.pictures import examine
from training.runs import storage
from training.runs.result import Point, Result

LABELS = ["<script>alert(1)</script>", "=1+1", "a|b $\\bad{$ 学習"]


@pytest.mark.parametrize("count", [1, 3, 5, 8, 11])
def test_the_interquartile_mean_is_scipys(count):
    values = np.random.default_rng(count).normal(size=count)
    estimate = summary.Estimate.of(values)
    assert estimate.center == pytest.approx(trim_mean(values, 0.25))
    if count > 1:
        assert values.min() <= estimate.interval[0] < estimate.center < estimate.interval[1]


def test_a_report_is_self_contained_and_labels_stay_text(stored_run, tmp_path):
    run, folder = stored_run
    shutil.copytree(folder, tmp_path / "ppo")
    for number, label in enumerate(LABELS):
        training.record(run.policy, run.env, tmp_path / str(number), label=label, episodes=100)
    training.record("never", run.env, tmp_path / "more", label=LABELS[1], seed=1, episodes=100)
    page = training.report(tmp_path).read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="?([^ >"]+)', page)} == {"data:", "#e0"}
    assert page.count("<img") == 2
    assert "target-rises" in page
    with (tmp_path / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        policies = [line["policy"] for line in csv.DictReader(file)]
    assert {"'=1+1", "ppo", "optimal", "two-step"} <= set(policies)
    rows = summary.read_csv(tmp_path / "results.csv")
    (ranked,) = summary.standings(rows).values()
    assert {s.policy: s.seeds for s in ranked}["=1+1"] == 2
    table = (tmp_path / "results.md").read_text("utf-8")
    assert table == summary.as_markdown(rows)
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in table.splitlines()} == {8}


def test_one_run_copied_twice_is_not_two_seeds(stored_run, tmp_path):
    for name in "ab":
        shutil.copytree(stored_run[1], tmp_path / name)
    with pytest.raises(ValueError, match="two seeds"):
        training.report(tmp_path)


def test_runs_with_different_settings_are_not_pooled(stored_run, tmp_path):
    shutil.copytree(stored_run[1], tmp_path / "a")
    training.train("SingleAdjust-v0", seed=1, out=tmp_path / "b", reward="expected", **QUICK)
    training.report(tmp_path)
    agents = {row.policy for row in summary.read_csv(tmp_path / "results.csv") if row.steps}
    assert agents == {"ppo (reward=centered)", "ppo (reward=expected)"}


@pytest.fixture
def result(stored_run):
    return storage.read(Result, stored_run[1] / "result.json")


def test_a_report_shows_causes_and_thresholds_and_identical_rows_once(folder, result):
    page = training.report(folder).read_text("utf-8")
    assert f"<td>ppo</td><td>{result.grade.agreement:.1%}</td>" in page
    assert all(f"<th>{cause}</th>" in page for cause in result.grade.by_cause)
    compared = [c for c in result.comparisons if c.distance is not None]
    assert compared
    assert all(f"{c.learned:.4g} (off by {c.distance:.3g})" in page for c in compared)
    policies = re.findall(r"<tr[^>]*><td>([^<]*)", page)
    alike = [label for label in policies if "multi-step" in label]
    assert len(alike) == 4  # The ranking, the causes, the thresholds and the checks.
    assert all("two-step" in label for label in alike)
    assert (folder / "results.md").read_text("utf-8").count("multi-step") == 1


def test_the_picture_has_actions_thresholds_and_regret(result):
    sections = examine({"mine": result}).subfigs
    titles = [section.get_suptitle().split()[0] for section in sections]
    assert titles == ["Actions", "Thresholds", "Regret"]
    profile = next(c.profile for c in result.comparisons if c.profile)
    drawn = [list(line.get_ydata()) for line in sections[1].axes[0].lines]
    assert drawn == [profile.optimal, profile.learned]


def test_a_result_without_the_optional_fields_is_still_reported(folder, result):
    path = folder / "result.json"
    stored = json.loads(path.read_text("utf-8"))
    del stored["comparisons"], stored["regret_map"]
    del stored["grade"]["by_cause"], stored["grade"]["agreement"]
    for panel in stored["picture"]:
        del panel["visits"]
    path.write_text(json.dumps(stored), "utf-8")
    page = training.report(folder).read_text("utf-8")
    assert f"<td>ppo</td><td>{result.grade.score:.3f}</td>" in page
    assert page.count('<tr class="agent">') == 2  # The ranking and the checks.


def test_learning_curves_show_low_scores_to_scale(result):
    curve = [Point(steps=i, score=score, regret=1) for i, score in enumerate([-90, 0.5, -2.4])]
    axis = progress_and_losses({"mine": [result.model_copy(update={"curve": curve})]}).axes[0]
    assert list(axis.lines[0].get_ydata()) == [-90, 0.5, -2.4]
    assert axis.get_yscale() == "linear"
    assert -3 < axis.get_ylim()[0] < -2.4


def test_an_edited_number_in_the_csv_is_never_replaced(folder):
    training.report(folder)
    path = folder / "results.csv"
    path.write_bytes(edited := path.read_bytes().replace(b",100,", b",101,", 1))
    with pytest.raises(FileExistsError, match="has been edited"):
        training.report(folder)
    assert path.read_bytes() == edited
