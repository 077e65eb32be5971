"""Policies drawn side by side: their actions, their thresholds, and where they lose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.family import Heatmap, family_of
from baselines.grading.agents.agent import Agent
from baselines.grading.comparison import Comparison, compare_structure
from baselines.grading.notices import warn
from baselines.grading.probing import NEEDS_BELIEF, rule_of
from baselines.grading.visits import cell_edges, regret_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAINTEST, _FEW_CHOICES = 0.12, 5
_ACROSS = 3  # Thresholds in a row of the picture.


def _require_some(policies: Mapping[str, Any]) -> None:
    if not policies:
        raise ValueError("There is no policy to draw. Pass, say, {'optimal': 'optimal'}.")


def plot(policies: Mapping[str, Any], env: Any, *, wrappers: bool | None = None) -> Figure:
    """Draw each policy's actions over the states, faded where the optimal policy seldom goes.

    Args:
        policies: Policies by label, each given as for `grade`.
        env: As for `grade`.
        wrappers: As for `grade`.

    Returns:
        A Matplotlib figure with a column for each policy.

    Raises:
        ValueError: The family has no picture, or a policy does not see the belief.
    """
    _require_some(policies)
    return draw({label: panels(policy, env, wrappers) for label, policy in policies.items()})


def plot_structure(
    policies: Mapping[str, Any], env: Any, *, wrappers: bool | None = None
) -> Figure:
    """Draw the policies' thresholds and the optimal ones on the same axes.

    Args:
        policies: Policies by label, each given as for `grade`.
        env: As for `grade`.
        wrappers: As for `grade`.

    Returns:
        A Matplotlib figure with a panel for each comparison of `compare_structure`.

    Raises:
        ValueError: No threshold can be read off one of the policies.
    """
    _require_some(policies)
    found = {label: compare_structure(p, env, wrappers=wrappers) for label, p in policies.items()}
    for label, comparisons in found.items():
        if not any(entry.profile for entry in comparisons):
            reason = comparisons[0].reason if comparisons else "its family registers none"
            raise ValueError(f"There are no thresholds of {label!r} to draw: {reason}.")
    return draw_thresholds(found)


def plot_regret(policies: Mapping[str, Any], env: Any, *, wrappers: bool | None = None) -> Figure:
    """Map where each policy incurs its regret, over 2,000 of its own episodes.

    States that it never meets are gray. This works for any policy that can be graded.

    Args:
        policies: Policies by label, each given as for `grade`.
        env: As for `grade`.
        wrappers: As for `grade`.

    Returns:
        A Matplotlib figure with a column for each policy, whose cells sum to its regret.

    Raises:
        ValueError: The family has no axes for the map.
        exact.UnsolvableError: The instance has no optimum.
    """
    _require_some(policies)
    maps = {label: regret_map(Agent(policy, env, wrappers)) for label, policy in policies.items()}
    drawn = {label: panel for label, panel in maps.items() if panel}
    if not drawn:
        raise ValueError("The family registers no axes for a map of regret. Give its Family some.")
    return draw_regrets(drawn)


def panels(policy: Any, env: Any, wrappers: bool | None = None) -> Sequence[Heatmap]:
    """The picture of one policy, as data."""
    agent = Agent(policy, env, wrappers)
    picture = family_of(agent.model).picture
    if picture is None:
        raise ValueError(f"The family {agent.model.family!r} registers no picture.")
    if agent.mode != "belief":
        raise ValueError(f"There is no picture: {NEEDS_BELIEF}. Use observation='belief'.")
    rule, obstacle = rule_of(agent)
    if obstacle:
        warn(f"The picture shows only how the policy would begin an episode: {obstacle}.")
    return picture(agent.model, rule)


def new_figure(columns: int, rows: float) -> Figure:
    """A figure with room for so many panels. Unlike pyplot's, it leaves global state alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(1.2 + 3.4 * columns, 0.3 + 3 * rows), layout="constrained")


def draw(columns: Mapping[str, Sequence[Heatmap]], figure: Any = None, **style: Any) -> Figure:
    """Panels in a grid, with one color scale along each row."""
    rows = list(zip(*columns.values(), strict=True))
    figure = figure or new_figure(len(columns), len(rows))
    grid = figure.subplots(len(rows), len(columns), squeeze=False, sharex="row", sharey="row")
    for axes, maps in zip(grid, rows, strict=True):
        values = np.concatenate([panel.values[np.isfinite(panel.values)] for panel in maps])
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        if low == high:  # matplotlib would widen the range of only the panel with the color bar.
            low, high = low - 0.5, high + 0.5
        # A few whole numbers are choices, and get a color each.
        few = not style and high - low <= _FEW_CHOICES and bool((values == np.rint(values)).all())
        levels = np.arange(np.ceil(low), high + 0.5) if few else None
        scale = style or ({"vmin": low, "vmax": high} if levels is None else _one_each(levels))
        for axis, panel in zip(axes, maps, strict=True):
            mesh = _draw_panel(axis, panel, scale)
        axes[0].set_ylabel(maps[0].y_label)
        figure.colorbar(mesh, ax=axes, label=maps[0].title, ticks=levels)
    for axis, label in zip(grid[0], columns, strict=True):
        axis.set_title(label, parse_math=False)
    return figure


def _one_each(levels: np.ndarray) -> dict[str, Any]:
    from matplotlib import colormaps

    colors = colormaps["viridis"].resampled(len(levels))
    return {"cmap": colors, "vmin": levels[0] - 0.5, "vmax": levels[-1] + 0.5}


def _draw_panel(axis: Any, panel: Heatmap, scale: Mapping[str, Any]) -> Any:
    edges = cell_edges(panel.x), cell_edges(panel.y)
    mesh = axis.pcolormesh(*edges, panel.values, rasterized=True, **scale)
    axis.set(xlabel=panel.x_label, facecolor="#dddddd")
    if panel.visits is not None and panel.visits.any():
        # A white veil, which fades blank cells too. A third of the usual count is fully clear.
        usual = np.median(panel.visits[panel.visits > 0])
        clear = _FAINTEST + (1 - _FAINTEST) * np.sqrt(np.minimum(3 * panel.visits / usual, 1))
        veil = np.dstack([np.ones((*clear.shape, 3)), 1 - clear])
        axis.pcolormesh(*edges, veil, rasterized=True)
    for ticks, centers in ((axis.xaxis, panel.x), (axis.yaxis, panel.y)):
        if centers.dtype.kind == "i":
            ticks.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return mesh


def draw_regrets(maps: Mapping[str, Heatmap], figure: Any = None) -> Figure:
    from matplotlib.colors import PowerNorm

    most = max(np.nan_to_num(panel.values).max() for panel in maps.values()) or 1.0
    # The square root keeps small losses visible beside one large one.
    style = {"cmap": "YlOrRd", "norm": PowerNorm(0.5, 0, most)}
    return draw({label: [panel] for label, panel in maps.items()}, figure, **style)


def threshold_grid(comparisons: Mapping[str, Sequence[Comparison]]) -> tuple[int, int]:
    """The columns and rows of panels that `draw_thresholds` makes."""
    count = len({c.name for entries in comparisons.values() for c in entries if c.profile})
    columns = 2 if count == 4 else min(count, _ACROSS)
    return columns, -(-count // max(columns, 1))


def draw_thresholds(comparisons: Mapping[str, Sequence[Comparison]], figure: Any = None) -> Figure:
    columns, rows = threshold_grid(comparisons)
    figure = figure or new_figure(columns, rows)
    axes: dict[str, Any] = {}
    lines: dict[str, Any] = {}
    for index, (label, entries) in enumerate(comparisons.items()):
        for entry in entries:
            if (profile := entry.profile) is None:
                continue
            if entry.name not in axes:
                axis = axes[entry.name] = figure.add_subplot(rows, columns, len(axes) + 1)
                axis.set(title=entry.name, xlabel=profile.label, ylabel=entry.unit)
                axis.grid(alpha=0.25)
                style = {"color": "#bbbbbb", "linewidth": 5, "marker": "o", "markersize": 5}
                (lines["optimal"],) = axis.plot(profile.x, profile.optimal, **style)
            if label != "optimal":
                style = {"color": f"C{index % 10}", "marker": "."}
                (lines[label],) = axes[entry.name].plot(profile.x, profile.learned, **style)
    legend = next(iter(axes.values())).legend(lines.values(), list(lines), fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
