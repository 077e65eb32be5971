"""The report's charts of several policies' results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from training.reports.statistics import interquartile_mean
from training.runs.result import Result

Groups = Mapping[str, Sequence[Result]]


def progress_and_losses(groups: Groups) -> Figure | None:
    """Learning curves and loss by step, for each label's results."""
    results = [result for group in groups.values() for result in group]
    # One point makes no curve, and one step has no profile.
    trained = any(sum(p.score is not None for p in r.curve) > 1 for r in results)
    stepped = any(r.grade and len(r.grade.by_step) > 1 for r in results)
    if not trained and not stepped:
        return None
    figure = Figure(figsize=(10.5, 3.5), layout="constrained")
    axes = figure.subplots(1, trained + stepped, squeeze=False)[0]
    handles = {}
    for index, (label, group) in enumerate(groups.items()):
        style = {"color": f"C{index % 10}", "linestyle": "--" if group[0].seed is None else "-"}
        lines = _losses(axes[-1], group, style) if stepped else []
        for result in group if trained else ():
            if points := [(p.steps, p.score) for p in result.curve if p.score is not None]:
                lines += axes[0].plot(*zip(*points, strict=True), alpha=0.7, marker=".", **style)
        if lines:
            handles[label] = lines[0]
    if trained:
        axes[0].set(title="Learning curves, one for each seed", xlabel="steps", ylabel="score")
        # Early training may run off the bottom of the chart, but every final score is on it.
        finals = [r.curve[-1].score or 0 for r in results if r.curve]
        axes[0].set_ylim(max(axes[0].get_ylim()[0], 1.1 * min(-1, *finals)), 1.05)
        axes[0].set_xlim(0, max(axes[0].get_xlim()[1], 10))
        axes[0].xaxis.set_major_formatter(EngFormatter(sep=""))
    if stepped:
        axes[-1].set(title="Loss by step", xlabel="step of the episode", ylabel="mean regret")
        axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if any(np.max(line.get_ydata(), initial=0) > 0 for line in axes[-1].lines):
            axes[-1].set_yscale("log", nonpositive="mask")
    for axis in axes:
        axis.grid(alpha=0.25)
    legend = figure.legend(
        handles.values(), list(handles), loc="outside right center", frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _losses(axis: Axes, group: Sequence[Result], style: Mapping[str, Any]) -> list[Any]:
    series = [result.grade.by_step if result.grade else [] for result in group]
    longest = max(map(len, series))
    if not longest:
        return []
    padded = np.array([np.pad(losses, (0, longest - len(losses))) for losses in series])
    return axis.plot(1 + np.arange(longest), interquartile_mean(padded.T), marker=".", **style)
