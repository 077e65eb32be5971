"""Results as tables for a terminal."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from rich import box
from rich.table import Table

from baselines import Comparison
from training.reports.summary import percentage
from training.runs.result import Result, Summary
from training.terminal import printable

UNITS = {"total": "", "average": " per period", "discounted": ", discounted"}

_SPLITS = {
    "train": "training instances",
    "test": "unseen instances",
    "inside": "unseen instances inside the ranges",
    "beyond": "unseen instances beyond the ranges",
}
_POLICIES_ACROSS = 2  # As many as fit in 80 columns.


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A heading that begins with ">" is right-aligned."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        result.add_column(
            printable(heading.removeprefix(">")),
            justify="right" if heading.startswith(">") else "left",
            overflow="fold",
        )
    for row in rows:
        result.add_row(*map(printable, row))
    return result


def _compact(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """With no margins. In a narrow terminal its words wrap, and its numbers stay whole."""
    result = table(headings, rows)
    result.show_edge, result.padding = False, (0, 0, 0, 1)
    for column in result.columns:
        column.no_wrap = column.justify == "right" and len(str(column.header)) < 20
    return result


def number(value: float | str | None, style: str) -> str:
    return "–" if value is None else value if isinstance(value, str) else format(value, style)


def ranking(results: Sequence[Result], examined: Collection[str], details: bool) -> list[Any]:
    """Policies on one environment, best first, with a closer look at those labelled `examined`.

    `details` looks closer at all, and says why a check or a comparison does not apply.
    """
    graded = [(result, result.grade) for result in results if result.grade]
    if not graded:
        return ["There is no grade: this model has neither a solver nor a bound."]
    graded.sort(key=lambda pair: pair[1].regret)
    first, reference = next((pair for pair in graded if not pair[1].remark), graded[0])
    against = "optimum" if reference.reference == "optimum" else f"{reference.reference} bound"
    lines: dict[tuple[str, ...], list[str]] = {}  # Policies that play alike share a line.
    for result, grade in graded:
        lines.setdefault(_cells(result, grade), []).append(result.label)
    method = f"{reference.episodes:,} episodes" if reference.episodes else "graded exactly"
    if reference.warm_up:
        method += f", warm-up {reference.warm_up}"
    if reference.split:
        method += f", {_SPLITS[reference.split]}"
    parts: list[Any] = [
        f"{first.task.name}: {against} {reference.reference_value:.7g}"
        f"{UNITS[reference.criterion]}, {method}",
        _compact(
            ["policy", ">score", ">regret", ">± s.e.", ">gap", ">checks", "main cause"],
            [[", ".join(labels), *cells] for cells, labels in lines.items()],
        ),
    ]
    parts += [f"{result.label}: {grade.remark}" for result, grade in graded if grade.remark]
    closer = [(result, grade) for result, grade in graded if details or result.label in examined]
    parts += [""] * bool(closer)
    for result, grade in closer:
        parts += _closer_look(result, grade, details)
    parts += _thresholds([result for result, _ in closer])
    for part in parts:
        if isinstance(part, Table):
            part.show_edge = False  # Without the blank lines around tables, a grade fits a screen.
    if not details:
        parts.append("Add --details for more, and for why a check does not apply.")
    return parts


def _cells(result: Result, grade: Summary) -> tuple[str, ...]:
    tried = [finding.holds for finding in result.findings if finding.applies]
    return (
        number(grade.score, ".3f"),
        f"{grade.regret:.4g}",
        number(grade.stderr and round(grade.stderr, 12), ".2g"),
        number(grade.gap, ".3%"),
        f"{tried.count(True)}/{len(tried)}" if tried else "–",
        next(iter(grade.cause_shares()), "–"),
    )


def _closer_look(result: Result, grade: Summary, details: bool) -> list[str]:
    facts = [f"value {grade.value:.6g}"]
    if grade.agreement is not None:
        facts.append(f"{grade.agreement:.1%} of decisions lose nothing")
    if any(grade.by_step) and grade.criterion == "total":
        facts.append(f"step {1 + grade.by_step.index(max(grade.by_step))} loses most")
    lines = [f"{result.label}: {', '.join(facts)}"]
    if shares := grade.cause_shares():
        shown = [f"{k} {share:.0%}" for k, share in shares.items() if details or share >= 0.005]
        lines.append(f"  regret: {', '.join(shown)}")
    failed = [
        f"{f.name} {percentage(f.violation_rate)}" for f in result.findings if f.holds is False
    ]
    if failed:
        lines.append(f"  checks violated: {', '.join(failed)}")
    if details:
        if held := [finding.name for finding in result.findings if finding.holds]:
            lines.append(f"  checks passed: {', '.join(held)}")
        entries: list[Any] = [*result.findings, *result.comparisons]
        lines += [f"  {e.name} does not apply: {e.reason}." for e in entries if e.reason]
    return lines


def _thresholds(results: Sequence[Result]) -> list[Any]:
    """A line for each threshold, and a column for each policy."""
    found = {
        result.label: {c.name: c for c in result.comparisons if c.distance is not None}
        for result in results
    }
    labels = [label for label in found if found[label]]
    parts: list[Any] = []
    for start in range(0, len(labels), _POLICIES_ACROSS):
        shown = labels[start : start + _POLICIES_ACROSS]
        optimal = {name: c for label in shown for name, c in found[label].items()}
        lines = [
            [name, c.unit, f"{c.optimal:.4g}", *(_learned(found[k].get(name)) for k in shown)]
            for name, c in optimal.items()
        ]
        headings = ["threshold", "unit", ">optimal", *(f">{label}" for label in shown)]
        parts += ["", _compact(headings, lines)]
    return [*parts, "Means, and in brackets the mean distance from the optimal."] if parts else []


def _learned(comparison: Comparison | None) -> str:
    return f"{comparison.learned:.4g} ({comparison.distance:.3g})" if comparison else "–"
