"""Stored results as one self-contained HTML page, a CSV file and a Markdown table."""

import base64
import io
import os
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
from matplotlib.figure import Figure

from capenvs.tasks import TASKS, TRACKS
from training.progress import say
from training.reports import collecting, manifest, suite, suite_charts, summary
from training.reports.charts import Groups, progress_and_losses
from training.reports.pictures import examine
from training.runs import storage
from training.runs.result import Result

# How a report of a release before 0.3.0, which has no manifest, is told from the user's own file.
_UNLISTED: dict[str, Callable[[bytes], object]] = {
    "report.html": re.compile(rb"(?s)<!doctype html>.{0,500}<title>capenvs report</title>").match,
    "results.csv": summary.is_as_written,
    "results.md": re.compile(
        rb"\| Environment \| Policy \| Score .*\(s\) \|\r?\n(\|.*\n)*"
    ).fullmatch,
}


def report(runs: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Path:
    """Write `report.html`, `results.csv` and `results.md` on every result under a folder.

    Args:
        runs: A folder that `train`, `benchmark` or `record` wrote into, at any depth.
        out: Where the three files go; by default into `runs`.

    Returns:
        The path of the page.

    Raises:
        FileNotFoundError: The folder holds no result.
        FileExistsError: A file of one of those names is not an earlier report's.
        ValueError: A result is damaged, or two are of the same agent and seed.
    """
    folder, target = Path(runs), Path(out or runs)
    manifest.require_room(target, _UNLISTED)
    stored, left_out = collecting.collect(folder)
    storage.require_writable(target)
    results = collecting.with_baselines(stored)
    rows = summary.rows_of(results)
    standings = summary.standings(rows)
    scores = suite.scores_of(results)
    say(*suite.remarks(scores))
    body = [*_suite(scores), _overview(standings)]
    for reason, places in left_out.items():
        note = f"Left out as {reason}: {', '.join(places)}"
        say(note)
        body.append(f"<p class=note>{escape(note)}</p>")
    for number, (name, ranked) in enumerate(standings.items()):
        body.append(f"<h2 id=e{number}>{escape(name)}</h2>")
        body += _section(ranked, [result for result in results if result.task.name == name])
    page = Template(files("training.reports").joinpath("report.html").read_text("utf-8"))
    manifest.write(
        target,
        {
            "results.csv": summary.as_csv(rows),
            "results.md": summary.as_markdown(rows).encode(),
            "report.html": page.substitute(body="\n".join(body)).encode(),
        },
    )
    return target / "report.html"


def _table(headings: Sequence[str], lines: Iterable[tuple[bool, Sequence[str]]]) -> str:
    """A table of lines, each marked as an agent's or not, whose cells are HTML already."""
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(
        f"<tr{' class=agent' * agent}>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
        for agent, cells in lines
    )
    return f"<div class=scroll><table><thead><tr>{head}</tr></thead>{body}</table></div>"


def _suite(scores: list[suite.Score]) -> list[str]:
    if not scores:
        return []
    groups = suite.beside_reference(scores)
    ran = {TASKS[run.task].track for run in scores}
    tracks = [track for track in TRACKS if track in ran] + [suite.OVERALL] * (len(ran) > 1)
    # The charts compare agents on the same tasks: those that were run here.
    tasks = {run.task for run in scores}
    shared = {k: own for k, runs in groups.items() if (own := [r for r in runs if r.task in tasks])}

    def table(headings: list[str], lines: list[list[str]]) -> str:
        return _table(
            headings, ((cells[0] == suite.OVERALL, [*map(escape, cells)]) for cells in lines)
        )

    return [
        "<h2>The suite</h2>",
        table(*suite.track_table(groups)),
        "<p class=note>Each score is the interquartile mean of all runs on the track's tasks, with "
        "a 95% interval from resampling the seeds of each task. “2 of 3” marks an agent that ran "
        "only some of them. The reference agents' results ship with capenvs.</p>",
        *(f"<p><b>{escape(remark)}</b></p>" for remark in suite.remarks(scores)),
        "<h3>Performance profiles</h3>",
        _image(suite_charts.profiles(shared, tracks), "The share of runs that reach each score"),
        "<h3>Score against steps</h3>",
        _image(suite_charts.against_steps(shared, tracks), "Score against steps"),
        "<p class=note>Both charts cover the tasks that were run here, and stop at -0.5.</p>",
        table(*suite.task_table(shared)),
        "<h2>Each environment</h2>",
    ]


def _overview(standings: dict[str, list[summary.Standing]]) -> str:
    agents = sorted({s.policy for ranked in standings.values() for s in ranked if s.seeds})
    lines = []
    for number, (name, ranked) in enumerate(standings.items()):
        scores = {s.policy: s.score for s in ranked if s.seeds}
        best = next((s for s in ranked if not s.seeds and s.policy != "optimal"), None)
        cells = [f"<a href=#e{number}>{escape(name)}</a>"]
        cells += [str(scores.get(agent) or "–") for agent in agents]
        cells.append(f"{escape(best.policy)} {best.score or ''}" if best else "–")
        lines.append((False, cells))
    return _table(["Score", *agents, "best heuristic"], lines)


def _section(ranked: list[summary.Standing], results: list[Result]) -> list[str]:
    groups: dict[str, list[Result]] = {}
    # Agents first and by name, so that each keeps its color from one environment to the next.
    for standing in sorted(ranked, key=lambda s: (not s.seeds, s.policy if s.seeds else "")):
        label = standing.policy + (" (built in)" if standing.policy in groups else "")
        groups[label] = [
            result
            for result in results
            if summary.label_of(result) == standing.policy
            and (result.seed is not None) == bool(standing.seeds)
        ]
    groups = _merged(groups)
    agents = {label: group for label, group in groups.items() if _is_agent(group)}
    lines = [(bool(s.seeds), [escape(cell) for cell in s.cells()]) for s in summary.merged(ranked)]
    parts = [_table(summary.HEADINGS, lines)]
    if any(result.grade and result.grade.criterion == "average" for result in results):
        parts.append("<p class=note>This task never ends: regret is per period.</p>")
    compared = {k: v for k, v in groups.items() if k in agents or k not in ("optimal", "random")}
    if chart := progress_and_losses(compared):
        parts.append(_image(chart, "Learning curves and loss by step"))
    parts += _causes(compared) + _thresholds(compared) + _checks(groups)
    # One seed stands for each agent: the one in the middle, not the best.
    shown = {label: group for label, group in groups.items() if label == "optimal"} | agents
    medians = {label: sorted(group, key=_regret)[len(group) // 2] for label, group in shown.items()}
    if figure := examine(medians):
        parts.append("<h3>Policies, each agent by its median seed</h3>")
        parts.append(_image(figure, "The learned policies beside the optimal one"))
    return parts


def _merged(groups: Groups) -> dict[str, list[Result]]:
    """Heuristics with the same grade, checks and thresholds, each set under one label."""
    labels: dict[str, list[str]] = {}
    for label, group in groups.items():
        alone = _is_agent(group) or label in ("optimal", "random")
        figures = group[0].model_dump_json(include={"grade", "findings", "comparisons"})
        labels.setdefault(label if alone else figures, []).append(label)
    return {", ".join(alike): list(groups[alike[0]]) for alike in labels.values()}


def _is_agent(group: Sequence[Result]) -> bool:
    return group[0].seed is not None


def _causes(groups: Groups) -> list[str]:
    """Regret is pooled over an agent's seeds."""
    grades = {k: [r.grade for r in v if r.grade and r.grade.by_cause] for k, v in groups.items()}
    causes = list(dict.fromkeys(c for found in grades.values() for g in found for c in g.by_cause))
    lines = []
    for label, found in grades.items():
        if found:
            total = sum(grade.regret for grade in found) or np.inf
            shares = [sum(g.by_cause.get(cause, 0) for g in found) / total for cause in causes]
            agreement = np.mean([grade.agreement or 0 for grade in found])
            cells = [escape(label), f"{agreement:.1%}", *(f"{share:.0%}" for share in shares)]
            lines.append((_is_agent(groups[label]), cells))
    table = _table(["Policy", "Decisions that lose nothing", *causes], lines)
    return ["<h3>Causes: their shares of the regret</h3>", table] if lines else []


def _thresholds(groups: Groups) -> list[str]:
    found = {
        label: [c for result in group for c in result.comparisons if c.distance is not None]
        for label, group in groups.items()
    }
    optimal = {c.name: c for comparisons in found.values() for c in comparisons}

    def cell(label: str, name: str) -> str:
        pairs = [(c.learned, c.distance) for c in found[label] if c.name == name]
        means = np.array(pairs, dtype=float).reshape(-1, 2).sum(axis=0) / max(len(pairs), 1)
        return "{:.4g} (off by {:.3g})".format(*means) if pairs else "–"

    lines = [(False, ["optimal", *(f"{c.optimal:.4g}" for c in optimal.values())])]
    lines += [
        (_is_agent(group), [escape(label), *(cell(label, name) for name in optimal)])
        for label, group in groups.items()
        if found[label]
    ]
    table = _table(["Policy", *(f"{c.name} ({c.unit})" for c in optimal.values())], lines)
    title = "<h3>Thresholds: their means, and their mean distance from the optimal ones</h3>"
    return [title, table] if optimal else []


def _regret(result: Result) -> float:
    return result.grade.regret if result.grade else 0.0


def _checks(groups: Groups) -> list[str]:
    findings = {
        f.name: f for group in groups.values() for r in group for f in r.findings if f.applies
    }
    if not findings:
        return []

    def cell(group: Sequence[Result], name: str) -> str:
        tried = [f for result in group for f in result.findings if f.name == name and f.applies]
        if not tried:
            return "–"
        rate = np.mean([finding.violation_rate for finding in tried])
        return "holds" if rate == 0 else escape(summary.percentage(float(rate)))

    lines = [
        (_is_agent(group), [escape(label), *(cell(group, name) for name in findings)])
        for label, group in groups.items()
    ]
    claims = [
        f"<b>{escape(f.name)}</b>{'' if f.proven else ' (observed, not proven)'}: {escape(f.claim)}"
        for f in findings.values()
    ]
    return [
        "<h3>Theorem checks: the share of cases violated</h3>",
        _table(["Policy", *findings], lines),
        f"<p class=note>{'<br>'.join(claims)}</p>",
        "<p class=note>An optimal policy passes them all. Passing is no sign of a good one.</p>",
    ]


def _image(figure: Figure, description: str) -> str:
    data = io.BytesIO()
    with warnings.catch_warnings():
        # A label in another script is still right in the tables.
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")
        figure.savefig(data, format="png", dpi=110)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'
