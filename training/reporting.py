"""Stored results as one self-contained HTML page, a CSV file and a Markdown table."""

import base64
import io
import os
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
from matplotlib.figure import Figure

import capenvs
from baselines.pictures import draw
from baselines.policies import available
from training import storage, summary
from training.charts import Groups, progress_and_losses
from training.jobs import CONFIG, RESULT, Job
from training.results import Result, evaluate

# What an earlier report's files contain. Any other file of these names is the user's own.
_MARKS = {
    "report.html": b"<title>capenvs report</title>",
    "results.csv": b"environment,policy,seed,score,",
    "results.md": b"| Environment | Policy | Score",
}


def report(runs: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Path:
    """Report on every result under the folder `runs`, and return the page's path.

    Writes `report.html`, `results.csv` and `results.md` into `out`, by default `runs` itself.
    """
    folder, target = Path(runs), Path(out or runs)
    for name, mark in _MARKS.items():
        if (target / name).exists() and mark not in (target / name).read_bytes()[:1000]:
            raise FileExistsError(f"{target / name} is not a capenvs report. Choose another out.")
    results = _with_baselines(_collect(folder))
    unfinished = sorted(
        str(path.parent.relative_to(folder))
        for path in folder.rglob(CONFIG)
        if not path.with_name(RESULT).exists() and not storage.is_foreign(path)
    )
    rows = summary.rows_of(results)
    standings = summary.standings(rows)
    body = [_overview(standings)]
    if unfinished:
        body.append(f"<p class=note>Left out as unfinished: {escape(', '.join(unfinished))}</p>")
    for number, (name, ranked) in enumerate(standings.items()):
        body.append(f"<h2 id=e{number}>{escape(name)}</h2>")
        body += _section(ranked, [result for result in results if result.task.name == name])
    page = Template(files("training").joinpath("report.html").read_text("utf-8"))
    storage.write_atomically(target / "results.csv", summary.as_csv(rows))
    storage.write_atomically(target / "results.md", summary.as_markdown(rows).encode())
    storage.write_atomically(target / "report.html", page.substitute(body="\n".join(body)).encode())
    return target / "report.html"


def _collect(folder: Path) -> list[Result]:
    """Each result once, in the registry's order."""
    found: dict[tuple[str, str, int | None], tuple[Path, Result]] = {}
    paths = [path for path in sorted(folder.rglob(RESULT)) if not storage.is_foreign(path)]
    for path, result in _told_apart({p: storage.read(Result, p) for p in paths}).items():
        key = result.task.name, summary.label_of(result), result.seed
        if key in found and result.seed is not None:
            raise ValueError(
                f"{found[key][0]} and {path} are both {key[1]!r} with seed {key[2]} on {key[0]}, "
                "and would count as two seeds. Report on a folder that holds one of them."
            )
        found[key] = path, result
    if not found:
        raise FileNotFoundError(
            f"There is no {RESULT} under {folder}. Give the --out folder of benchmark or train."
        )
    order = {env_id: place for place, env_id in enumerate(capenvs.ids())}
    results = [result for _, result in found.values()]
    return sorted(results, key=lambda r: (order.get(r.task.env_id, len(order)), r.task.name))


def _told_apart(results: dict[Path, Result]) -> dict[Path, Result]:
    """Runs of one algorithm with different settings are not seeds of one another: relabel them."""
    recipes: dict[tuple[str, str], dict[Path, dict[str, object]]] = {}
    for path, result in results.items():
        if path.with_name(CONFIG).exists():
            job = storage.read(Job, path.with_name(CONFIG))
            group = recipes.setdefault((result.task.name, summary.label_of(result)), {})
            group[path] = {"reward": job.reward, **job.settings}
    relabeled = {}
    for group in recipes.values():
        for path, recipe in group.items():
            own = [
                f"{k}={v}"
                for k, v in recipe.items()
                if any(r.get(k, v) != v for r in group.values())
            ]
            if own:
                label = f"{results[path].label} ({', '.join(own)})"
                relabeled[path] = results[path].model_copy(update={"label": label})
    return results | relabeled


def _with_baselines(results: list[Result]) -> list[Result]:
    """Add the built-in policies where none were stored, as beside a single run."""
    covered = {result.task.name for result in results if result.seed is None}
    added = []
    for result in results:
        if result.task.name not in covered and result.task.env_id in capenvs.ids() and result.grade:
            covered.add(result.task.name)
            env, episodes = result.task.env(observation="belief"), result.grade.episodes
            added += [
                evaluate(name, env, name, None, episodes, result.grading_seed)
                for name in available(env)
            ]
    return results + added


def _table(headings: Sequence[str], lines: Iterable[tuple[bool, Sequence[str]]]) -> str:
    """A table of lines, each marked as an agent's or not, whose cells are HTML already."""
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(
        f"<tr{' class=agent' * agent}>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
        for agent, cells in lines
    )
    return f"<div class=scroll><table><thead><tr>{head}</tr></thead>{body}</table></div>"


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
    agents = {label: group for label, group in groups.items() if group[0].seed is not None}
    lines = [(bool(s.seeds), [escape(cell) for cell in s.cells()]) for s in ranked]
    parts = [_table(summary.HEADINGS, lines)]
    compared = {k: v for k, v in groups.items() if k in agents or k not in ("optimal", "random")}
    if chart := progress_and_losses(compared):
        parts.append(_image(chart, "Learning curves and loss by step"))
    parts += _checks(groups)
    # One seed stands for each agent: the one in the middle, not the best.
    pictures = {
        label: [panel.heatmap() for panel in middle.picture]
        for label, group in ({k: v for k, v in groups.items() if k == "optimal"} | agents).items()
        if (middle := sorted(group, key=_regret)[len(group) // 2]).picture
    }
    if pictures:
        parts.append("<h3>Policies, each agent by its median seed</h3>")
        parts.append(_image(draw(pictures), "The learned policies beside the optimal one"))
    return parts


def _regret(result: Result) -> float:
    return result.grade.regret if result.grade else 0.0


def _checks(groups: Groups) -> list[str]:
    findings = {f.name: f for group in groups.values() for f in group[0].findings if f.applies}
    if not findings:
        return []

    def cell(group: Sequence[Result], name: str) -> str:
        tried = [f for result in group for f in result.findings if f.name == name and f.applies]
        if not tried:
            return "–"
        rate = np.mean([finding.violation_rate for finding in tried])
        return "holds" if rate == 0 else f"{rate:.1%}" if rate >= 0.001 else "&lt;0.1%"

    lines = [
        (group[0].seed is not None, [escape(label), *(cell(group, name) for name in findings)])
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
    ]


def _image(figure: Figure, description: str) -> str:
    data = io.BytesIO()
    with warnings.catch_warnings():
        # A label in another script is still right in the tables.
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")
        figure.savefig(data, format="png", dpi=110)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'
