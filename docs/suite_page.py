"""The generated parts of the suite's page, and the reference results that they come from."""

import csv
from pathlib import Path

import capenvs
from capenvs.tasks import TRACKS
from capenvs.transfer.params import TransferParams
from docs.blocks import DOCS
from training.cli.environment_pages import literal
from training.reports import collecting, suite
from training.reports.summary import markdown_table

ADMITTED_IF = {
    "noise": "our PPO scores at most 0.7, and at least 0.9 with centered rewards.",
    "memory": "our PPO, which has no memory, scores at most 0.6, and at least 0.9 with the belief.",
    "explore": "the best rule that ignores the value of information scores at most 0.6.",
    "transfer": "the optimal policy of the instance without ranges scores at most 0.5.",
    "scale": "our PPO scores at most 0.8.",
}


def renew_reference(runs: str) -> None:
    """Ship the runs under a folder as the reference, in place of any earlier of the same seed."""
    scores = [*suite.reference(), *suite.scores_of(collecting.collect(Path(runs))[0])]
    newest = {(run.task, run.agent, run.seed): run for run in scores}
    lines = [newest[key].model_dump_json() for key in sorted(newest) if key[0] in capenvs.suite()]
    text = '{"format": 1, "runs": [\n' + ",\n".join(lines) + "\n]}\n"
    (Path(suite.__file__).parent / suite.REFERENCE_FILE).write_text(text, "utf-8")


def tracks() -> str:
    headings, lines = suite.track_table(suite.by_agent(suite.reference()))
    lines = [[f"`{name}`", TRACKS[name], *rest] for name, *rest in lines[:-1]] + [
        ["**Overall**", "", *lines[-1][1:]]
    ]
    return markdown_table([headings[0], "What is hard", *headings[1:]], lines)


def scores() -> str:
    by_task = suite.task_table(suite.by_agent(suite.reference()))
    return f"{tracks()}\n{markdown_table(*by_task)}"


def keywords() -> str:
    return markdown_table(
        ["Keyword", "Default", "Meaning"],
        [
            [f"`{name}`", "" if name == "ranges" else f"`{literal(f.default)}`", f.description]
            for name, f in TransferParams.model_fields.items()
        ],
    )


def tasks() -> str:
    with (DOCS / "admission.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    parts = []
    for track in TRACKS:
        lines = []
        for task in map(capenvs.task, capenvs.suite(track)):
            measured: dict[str, list[str]] = {}
            for row in (row for row in rows if row["task"] == task.id):
                measured.setdefault(row["measure"], []).append(f"{float(row['score']):.2f}")
            own = {k: v for k, v in task.keywords.items() if k not in ("reward", "observation")}
            lines.append(
                [
                    f"[`{task.id}`](environments/{task.model_id}.md)",
                    f"{task.steps:,}",
                    ", ".join(f"`{k}={_literal(v)}`" for k, v in own.items()) or "The default",
                    "; ".join(f"{k} {', '.join(v)}" for k, v in measured.items()),
                ]
            )
        table = ["Task", "Budget", "Keywords", "Scores at admission"]
        if track not in ADMITTED_IF:
            table, lines = table[:2], [line[:2] for line in lines]
        rule = f" Admitted if {ADMITTED_IF[track]}" if track in ADMITTED_IF else ""
        parts += [f"### {track.title()}", TRACKS[track] + rule, markdown_table(table, lines)]
    return "\n\n".join(part.strip() for part in parts)


def _literal(value: object) -> str:
    if not isinstance(value, dict):
        return literal(value)
    return "{" + ", ".join(f'"{key}": {literal(ends)}' for key, ends in value.items()) + "}"
