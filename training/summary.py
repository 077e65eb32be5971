"""Result rows, their statistics over seeds, and the CSV and Markdown that hold them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pydantic

from training.results import Result
from training.storage import FORMAT, require_readable

_RESAMPLES = 10_000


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


def label_of(result: Result) -> str:
    raw = result.seed is not None and result.task.observation == "raw"
    return f"{result.label} (raw)" if raw else result.label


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


def interquartile_mean(values: np.ndarray) -> np.ndarray:
    """The mean of the middle half along the last axis, cut to whole values as SciPy does."""
    count = values.shape[-1]
    return np.sort(values, axis=-1)[..., count // 4 : count - count // 4].mean(axis=-1)


class Estimate(NamedTuple):
    """An interquartile mean over seeds and, given several, its 95% bootstrap interval."""

    center: float
    interval: tuple[float, float] | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        sample = np.sort(values)
        center = float(interquartile_mean(sample))
        if len(sample) == 1:
            return cls(center, None)
        resampled = np.random.default_rng(0).choice(sample, (_RESAMPLES, len(sample)))
        low, high = np.quantile(interquartile_mean(resampled), [0.025, 0.975])
        return cls(center, (float(low), float(high)))

    def __str__(self) -> str:
        interval = " [{:.3f}, {:.3f}]".format(*self.interval) if self.interval else ""
        return f"{self.center:.3f}{interval}"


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


def markdown_table(headings: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    """A table of cells that are Markdown already."""
    rows = [headings, ["---"] * len(headings), *lines]
    cells = [[" ".join(str(cell).split()).replace("|", r"\|") for cell in row] for row in rows]
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)


def as_markdown(rows: Iterable[Row]) -> str:
    def literal(text: str) -> str:
        escaped = re.sub(r"([\\`*_\[\]~$])", r"\\\1", text)
        return escaped.replace("&", "&amp;").replace("<", "&lt;")

    return markdown_table(
        ["Environment", *HEADINGS],
        (
            [literal(environment), literal(standing.policy), *standing.cells()[1:]]
            for environment, found in standings(rows).items()
            for standing in found
        ),
    )


def as_csv(rows: Iterable[Row]) -> bytes:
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
    writer.writerow(Row.model_fields)
    writer.writerows(map(cell, row.model_dump().values()) for row in rows)
    # Excel needs the byte-order mark to read anything but ASCII.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def read_csv(path: Path) -> list[Row]:
    """The rows of a file that `as_csv` wrote."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        lines = [
            {k: v.removeprefix("'") or None for k, v in line.items()}
            for line in csv.DictReader(file)
        ]
    rows = [Row.model_validate(line) for line in lines]
    for row in rows:
        require_readable(row.format, path)
    return rows
