"""Results as rows, policies ranked over their seeds, and the CSV and Markdown of both."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pydantic

from capenvs.tasks import TASKS
from training.reports.statistics import Estimate
from training.runs.result import Failure, Result
from training.runs.storage import FORMAT, require_readable
from training.terminal import printable


class Row(pydantic.BaseModel):
    """One line of `results.csv`: one policy, trained with one seed, on one environment."""

    environment: str
    policy: str
    seed: int | None
    score: float | None
    regret: float
    stderr: float | None
    gap: float | None
    value: float
    reference: str
    episodes: int
    steps: int | None
    seconds: float | None
    format: int = FORMAT


def label_of(result: Result | Failure) -> str:
    """An agent's label also names any mode that is not its environment's usual one."""
    task = TASKS.get(result.task.env_id)
    usual = task.keywords if task else {"observation": "belief", "reward": result.reward}
    modes = {"observation": result.task.observation, "reward": result.reward}
    unusual = [mode for name, mode in modes.items() if mode not in (None, usual[name])]
    is_agent = result.seed is not None
    return f"{result.label} ({', '.join(unusual)})" if is_agent and unusual else result.label


def rows_of(results: Iterable[Result]) -> list[Row]:
    return [
        Row(
            environment=result.task.name,
            policy=label_of(result),
            seed=result.seed,
            steps=result.curve[-1].steps if result.curve else None,
            seconds=result.seconds,
            **result.grade.model_dump(include=set(Row.model_fields)),
        )
        for result in results
        if result.grade
    ]


class Standing(NamedTuple):
    """One policy on one environment, over its seeds. A built-in policy has none."""

    policy: str
    seeds: int
    score: Estimate | None
    regret: Estimate
    gap: Estimate | None
    reference: str
    seconds: float | None

    def cells(self) -> list[str]:
        bound = "" if self.reference == "optimum" else f" (to the {self.reference} bound)"
        return [
            self.policy,
            str(self.score or "–"),
            f"{self.regret.center:.4g}{bound}",
            f"{self.gap.center:.3%}" if self.gap else "–",
            str(self.seeds or "–"),
            f"{self.seconds:.0f}" if self.seconds else "–",
        ]


HEADINGS = ["Policy", "Score [95% interval]", "Regret", "Gap", "Seeds", "Longest run (s)"]


def standings(rows: Iterable[Row]) -> dict[str, list[Standing]]:
    """For each environment its policies, best first."""
    groups: dict[tuple[str, str, bool], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.environment, row.policy, row.seed is None), []).append(row)

    def estimate(group: list[Row], name: str) -> Estimate | None:
        values = [getattr(row, name) for row in group]
        return None if None in values else Estimate.of(values)

    table: dict[str, list[Standing]] = {}
    for (environment, policy, built_in), group in groups.items():
        table.setdefault(environment, []).append(
            Standing(
                policy,
                0 if built_in else len(group),
                estimate(group, "score"),
                Estimate.of([row.regret for row in group]),
                estimate(group, "gap"),
                group[0].reference,
                max((row.seconds for row in group if row.seconds), default=None),
            )
        )
    return {name: sorted(found, key=lambda s: s.regret.center) for name, found in table.items()}


def merged(ranked: Sequence[Standing]) -> list[Standing]:
    """Built-in policies with the very same figures, each set on one line."""
    lines: dict[object, Standing] = {}
    for standing in ranked:
        key = standing if standing.seeds else standing._replace(policy="")
        names = [lines[key].policy] if key in lines else []
        lines[key] = standing._replace(policy=", ".join([*names, standing.policy]))
    return list(lines.values())


def percentage(share: float) -> str:
    """A small share that is not zero never reads as zero."""
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def markdown_table(headings: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    """A table of cells that are Markdown already."""
    rows = [headings, ["---"] * len(headings), *lines]
    cells = [[" ".join(str(cell).split()).replace("|", r"\|") for cell in row] for row in rows]
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)


def as_markdown(rows: Iterable[Row]) -> str:
    def literal(text: str) -> str:
        escaped = re.sub(r"([\\`*_\[\]~$])", r"\\\1", printable(text))
        return escaped.replace("&", "&amp;").replace("<", "&lt;")

    return markdown_table(
        ["Environment", *HEADINGS],
        (
            [literal(environment), literal(standing.policy), *standing.cells()[1:]]
            for environment, found in standings(rows).items()
            for standing in merged(found)
        ),
    )


def as_csv(rows: Iterable[Row]) -> bytes:
    return csv_of(Row.model_fields, (row.model_dump().values() for row in rows))


def csv_of(headings: Iterable[str], lines: Iterable[Iterable[object]]) -> bytes:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.9g}"
        # A spreadsheet would run a formula, or read a number, a date or a truth value.
        if isinstance(value, str) and (
            not value[:1].isalpha() or value.lower() in ("true", "false")
        ):
            return f"'{value}"
        return value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(headings)
    writer.writerows(map(cell, line) for line in lines)
    # Excel needs the byte-order mark to read anything but ASCII.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _parsed(data: bytes) -> list[Row]:
    lines = csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline=""))
    cells = ({k: v.removeprefix("'") or None for k, v in line.items()} for line in lines)
    return list(map(Row.model_validate, cells))


def is_as_written(data: bytes) -> bool:
    """Whether `as_csv` could have written this, as it did not if a note or a column was added."""
    try:
        return as_csv(_parsed(data)) == data
    except (ValueError, TypeError, AttributeError, csv.Error):
        return False


def read_csv(path: Path) -> list[Row]:
    """The rows of a file that `as_csv` wrote."""
    rows = _parsed(path.read_bytes())
    for row in rows:
        require_readable(row.format, path)
    return rows
