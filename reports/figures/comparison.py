"""One figure of a comparison: each plan's map, and under them their results."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ...models.plans.plan import Plan
from ...models.support.display import Rows
from ..colours import PALETTE
from .canvas import COLUMN_INCHES, SMALL_POINTS, name_rows, rows_height_inches, short
from .paths import circuits_of, draw_paths

_MOST_MAPS, _MAPS_A_ROW = 12, 3
_LETTERS_ACROSS = 90
_NEAR_THE_LINE = 0.65
"""A bar this near its limit has its figure beyond the limit's line."""
_VERDICT_COLOURS = {"pass": "#56616d", "fail": "#d5dae0", "inconclusive": "#9aa4ad", "no-plan": "#9aa4ad"}
"""Greys, since the maps give the colours to the clusters."""


def draw_comparison(figure: Figure, rows: Rows, plans: Mapping[str, Plan], caption: str) -> None:
    """It is as wide as two columns."""
    shown = list(plans.items())[:_MOST_MAPS]
    across = 2 if len(shown) in (1, 2, 4) else _MAPS_A_ROW
    down = math.ceil(len(shown) / across)
    heights = 0.5 + down * 5.6 / across, rows_height_inches(len(rows))
    figure.set_size_inches(2 * COLUMN_INCHES + 0.16, sum(heights))
    layout = figure.add_gridspec(2, height_ratios=heights)
    maps, results = (figure.add_subfigure(layout[row]) for row in range(2))

    handles: dict[str, Any] = {}
    grid = maps.subplots(down, across, squeeze=False).ravel()
    corners_m = np.concatenate([plan.positions_m.reshape(-1, 2) for _, plan in shown])
    for number, (axes, (name, plan)) in enumerate(zip(grid, shown, strict=False)):
        axes.update_datalim([corners_m.min(axis=0), corners_m.max(axis=0)])  # Then all maps have one scale.
        handles |= {handle.get_label(): handle for handle in draw_paths(axes, plan, alone=False)}
        circuits = circuits_of(plan, 0)
        axes.set_title(short(name) + (f", {circuits} circuits" if circuits > 1 else ""), size=SMALL_POINTS + 2)
        axes.tick_params(labelsize=SMALL_POINTS, labelleft=number % across == 0)
        axes.set_xlabel(axes.get_xlabel() if number + across >= len(shown) else "", size=SMALL_POINTS)
        axes.set_ylabel(axes.get_ylabel() if number % across == 0 else "", size=SMALL_POINTS)
    for unused in grid[len(shown) :]:
        unused.set_axis_off()
    maps.legend(handles=list(handles.values()), loc="outside upper center", ncols=8, fontsize=SMALL_POINTS)

    bounds = {row["upper_bound"] for row in rows}
    counts: tuple[Any, ...] = (
        "tasks_per_cluster",
        "tasks for each cluster",
        bounds.pop() if len(bounds) == 1 else None,
        "bound",
    )
    if any(len(set(plan.task_counts())) > 1 for plan in plans.values()):
        counts = ("tasks_total", "tasks of all clusters")
    others: list[tuple[Any, ...]] = [
        ("mse", "mean MSE"),
        ("worst_mse_ratio", "worst link over target", 1, "target"),
        ("access_delay_mean_s", "mean access delay (s)"),
        ("outage_rate", "mean outage"),
    ]
    panels = [counts, *(panel for panel in others if any(row[panel[0]] for row in rows))]
    if len(rows) > 1 and all(row["verdict"] == "pass" for row in rows):  # Else the counts' panel gives the verdicts.
        panels = [panel for panel in panels if len({row[panel[0]] for row in rows}) > 1] or panels
    across_the_page = results.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    name_rows(across_the_page[0], [row["name"] for row in rows])
    for axes, panel in zip(across_the_page, panels, strict=True):
        _bars(axes, rows, panel[0], *panel[2:])
        axes.set_xlabel(textwrap.fill(panel[1], _LETTERS_ACROSS // len(panels)), size=SMALL_POINTS + 1)
    results.supxlabel(textwrap.fill(caption, 130), size=SMALL_POINTS)


def _bars(axes: Axes, rows: Rows, key: str, limit: float | None = None, limit_name: str = "") -> None:
    """A bar that is pale says why: its plan did not pass."""
    values: Sequence[float] = [row[key] or 0 for row in rows]
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.6g}"))  # A factor at the axis's end would cover its label.
    axes.barh(range(len(rows)), values, 0.65, color=[_VERDICT_COLOURS[row["verdict"]] for row in rows])
    words = ["" if row[key] is None else f"{row[key]:.3g}" for row in rows]
    if key.startswith("tasks"):
        words = [f"{row[key]}" + ("" if row["verdict"] == "pass" else f" ({row['verdict']})") for row in rows]
    for row, (value, text) in enumerate(zip(values, words, strict=True)):
        end = limit if limit and _NEAR_THE_LINE * limit < value < limit else value
        axes.annotate(text, (end, row), (3, 0), textcoords="offset points", va="center", size=SMALL_POINTS)
    if limit is not None:
        axes.axvline(limit, color=PALETTE[6], linestyle="--", linewidth=0.8)
        axes.annotate(
            limit_name, (limit, 1), xycoords=("data", "axes fraction"), ha="center", va="bottom", size=SMALL_POINTS
        )
    axes.set_xlim(0, (1.7 if max(map(len, words)) > 6 else 1.4) * (max(*values, limit or 0) or 1))
    axes.tick_params(labelsize=SMALL_POINTS + 1)
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.grid(visible=False)
