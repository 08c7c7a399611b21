"""A sweep's means, with their intervals over layouts and repeats."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from ...models.support.types import Array
from ...simulator.results import Estimate
from .canvas import SMALL_POINTS, plain_log_ticks, render, series_style, short

_MEASURES = {
    "tasks_per_cluster": "tasks for each cluster",
    "mse": "mean MSE",
    "access_delay_mean_s": "mean access delay (s)",
    "access_delay_max_s": "worst access delay (s)",
    "wait_mean_s": "mean wait of a request (s)",
}
_MOST_IN_LEGEND = 16
_WIDE_RANGE = 15
"""Positive values whose largest is over so many times their least get a logarithmic axis."""
_COUNTS_DIFFER = (
    "The counts differ, and fewer tasks can each have more power.\nEach point is marked with its least count."
)


def draw_sweep(keys: Sequence[str], rows: Sequence[Mapping[str, Any]], formats: Sequence[str]) -> dict[str, bytes]:
    """Plot each measure against the first numeric key, with a line for each combination of the others."""
    if not keys:
        return {}
    across = next((key for key in keys if all(_is_number(row[key]) for row in rows)), keys[0])
    others = [key for key in keys if key != across]
    measured = [name for name in _MEASURES if any(row[name] is not None for row in rows)]
    return render({name: partial(_plot, rows, across, others, name) for name in measured}, formats)


def mean_and_margin(rows: Sequence[Mapping[str, Any]], measure: str) -> tuple[float, float]:
    """Return the mean, and half its 95 % interval. The repeats of one layout share a plan, so they count as one."""
    by_layout = defaultdict(list)
    for row in rows:
        if row[measure] is not None:
            by_layout[row["layout"]].append(row[measure])
    groups = list(by_layout.values())
    samples = np.array(groups[0] if len(groups) == 1 else [np.mean(group) for group in groups], dtype=float)
    mean = Estimate.around(float(samples.mean()) if groups else np.nan, samples)
    return mean.value, mean.ci95[1] - mean.value if mean.ci95 else np.nan


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _text(value: Any) -> str:
    return short(value if isinstance(value, str) else json.dumps(value))


def _plot(rows: Sequence[Mapping[str, Any]], across: str, others: list[str], measure: str, figure: Figure) -> None:
    numeric = all(_is_number(row[across]) for row in rows)
    lines: dict[str, dict[Any, list[Mapping[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        label = ", ".join(f"{key} = {row[key]}" for key in others)
        lines[label][row[across] if numeric else str(row[across])].append(row)
    axes, planned = figure.subplots(), [row for row in rows if row["tasks_per_cluster"]]
    counts_differ = measure == "mse" and len({row.get("tasks_total", row["tasks_per_cluster"]) for row in planned}) > 1
    for index, (label, points) in enumerate(lines.items()):
        x, style = sorted(points) if numeric else list(points), series_style(index)
        style |= {} if numeric else {"linestyle": "none"}
        mean, margin = np.array([mean_and_margin(points[value], measure) for value in x]).T
        axes.errorbar(x, mean, margin, capsize=3, label=short(label, 60) or "plan", **style)
        if counts_differ:
            _mark_counts(axes, [points[value] for value in x], x, mean, style["color"])
        if measure == "tasks_per_cluster":
            bound = [mean_and_margin(points[value], "upper_bound")[0] for value in x]
            axes.plot(x, bound, "_", color=style["color"], ms=14, label=None if index else "proved bound")
    if not numeric:
        axes.set_xticks(range(len(x)), map(_text, x))
    replicated = any(row["layout"] or row["repeat"] for row in rows)
    titles = ["Means with 95 % intervals"] * replicated + [_COUNTS_DIFFER] * counts_differ
    axes.set(xlabel=across, ylabel=_MEASURES[measure])
    axes.set_title("\n".join(titles), size=SMALL_POINTS + 1)
    if numeric:
        _scale(axes.xaxis, axes.set_xscale, [row[across] for row in rows])
    if measure != "tasks_per_cluster":
        _scale(axes.yaxis, axes.set_yscale, [row[measure] for row in rows if row[measure] is not None])
    if len(lines) <= _MOST_IN_LEGEND and (others or measure == "tasks_per_cluster"):
        figure.legend(loc="outside lower center", ncols=2)


def _mark_counts(
    axes: Axes, points: Sequence[Sequence[Mapping[str, Any]]], x: Sequence[Any], y: Array, colour: str
) -> None:
    for rows, place in zip(points, zip(x, y, strict=True), strict=True):
        if np.isfinite(place[1]):
            tasks = f"{mean_and_margin(rows, 'tasks_per_cluster')[0]:.3g}"
            axes.annotate(tasks, place, (3, 3), textcoords="offset points", color=colour, size=SMALL_POINTS)
    axes.margins(0.08)


def _scale(axis: Axis, set_scale: Callable[[str], object], values: Sequence[float]) -> None:
    """Ticks are whole figures, with no offset or factor at the axis's end that a reader must apply."""
    if min(values) > 0 and max(values) > _WIDE_RANGE * min(values):
        set_scale("log")
        plain_log_ticks(axis, (1, 2, 5) if max(values) < 300 * min(values) else (1,))
    axis.set_major_formatter(StrMethodFormatter("{x:.6g}"))
