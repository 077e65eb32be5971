"""The report's charts of the suite: performance profiles, and score against steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from training.reports.statistics import interquartile_mean
from training.reports.suite import Score, in_track

_LOWEST = -0.5
_ACROSS = 4


def profiles(groups: Mapping[str, Sequence[Score]], tracks: Sequence[str]) -> Figure:
    """The share of runs that reach each score."""
    figure, panels = _grid(groups, tracks, "score", "share of runs at or above")
    levels = np.linspace(_LOWEST, 1, 301)
    for axis, runs, style in panels:
        axis.plot(
            levels, (np.array([run.score for run in runs]) >= levels[:, None]).mean(1), **style
        )
        axis.set_ylim(-0.03, 1.03)
    return figure


def against_steps(groups: Mapping[str, Sequence[Score]], tracks: Sequence[str]) -> Figure:
    """The interquartile mean of the curves. A run keeps its last score once its budget is spent."""
    figure, panels = _grid(groups, tracks, "steps", "score")
    for axis, runs, style in panels:
        curves = [
            np.array([*run.curve[:-1], (run.steps, run.score)]).T for run in runs if run.curve
        ]
        if curves:
            first, last = (max(curve[0, end] for curve in curves) for end in (0, -1))
            steps = np.linspace(first, last, 41)
            scores = interquartile_mean(np.array([np.interp(steps, *curve) for curve in curves]).T)
            axis.plot(steps, np.maximum(scores, _LOWEST), marker="o", markevery=[-1], **style)
        axis.set(ylim=(_LOWEST - 0.03, 1.03))
        axis.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def _grid(
    groups: Mapping[str, Sequence[Score]], tracks: Sequence[str], x_label: str, y_label: str
) -> tuple[Figure, list[tuple[Any, list[Score], dict[str, Any]]]]:
    """A panel for each track, and for each agent in it: the axes, its runs and its line's style."""
    columns, rows = min(len(tracks), _ACROSS), -(-len(tracks) // _ACROSS)
    figure = Figure(figsize=(2.2 + 2.4 * columns, 0.4 + 2.4 * rows), layout="constrained")
    styles: dict[str, dict[str, Any]] = {
        agent: {"color": f"C{index % 10}", "linestyle": "--" if "(reference)" in agent else "-"}
        for index, agent in enumerate(groups)
    }
    panels = []
    for place, track in enumerate(tracks, start=1):
        axis = figure.add_subplot(rows, columns, place, title=track, xlabel=x_label)
        axis.set_ylabel(y_label if place % _ACROSS == 1 else "")
        axis.grid(alpha=0.25)
        for agent, runs in groups.items():
            if own := in_track(runs, track):
                panels.append((axis, own, styles[agent]))
    handles = [Line2D([], [], **style) for style in styles.values()]
    legend = figure.legend(handles, list(styles), loc="outside right center", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure, panels
