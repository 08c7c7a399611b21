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
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ...models.support.types import Array
from ...simulator.results import Estimate
from ..tables import preferences
from .canvas import SMALL_POINTS, plain_log_ticks, render, series_style, short

_MEASURES = {
    "tasks_per_cluster": "tasks for each cluster",
    "mse": "mean MSE",
    "access_delay_mean_s": "mean access delay (s)",
    "access_delay_max_s": "worst access delay (s)",
    "wait_mean_s": "mean wait of a request (s)",
}
_PREFERRED = {
    "lap": ("lap_s", "lap (s)"),
    "uavs": ("uavs", "UAVs"),
    "energy": ("device_energy_j", "a device's mean energy in a lap (J)"),
    "margin": ("worst_mse_ratio", "worst MSE over its target"),
}
_UNITS = {"w": "W", "s": "s", "m": "m", "db": "dB", "dbm": "dBm", "mps": "m/s", "mps2": "m/s²", "hz": "Hz"}
_UNITS |= {"ghz": "GHz", "wh": "Wh", "mah": "mAh", "deg": "degrees"}
_WORDS = {"mse": "MSE", "k": "K", "uav": "UAV", "count": "UAVs", "rician": "Rician", "duration": "lap"}
_MOST_IN_LEGEND = 16
_WIDE_RANGE = 15
"""Positive values whose largest is over so many times their least get a logarithmic axis."""
_COUNTS_DIFFER = "The counts differ, which moves errors and waits too.\nEach point is marked with its least count."


def draw_sweep(keys: Sequence[str], rows: Sequence[Mapping[str, Any]], formats: Sequence[str]) -> dict[str, bytes]:
    """Plot each measure against the first numeric key, with a line for each combination of the others."""
    if not keys:
        return {}
    varied = [key for key in keys if len({str(row[key]) for row in rows}) > 1]
    across = next((key for key in varied or keys if all(_is_number(row[key]) for row in rows)), (varied or keys)[0])
    others = [key for key in varied if key != across]
    measured = {name: words for name, words in _MEASURES.items() if any(row[name] is not None for row in rows)}
    measured |= dict(_PREFERRED[each] for each in _PREFERRED if each in preferences(keys, rows))
    if all(row["upper_bound"] is None for row in rows) and len({row["tasks_per_cluster"] for row in rows}) == 1:
        del measured["tasks_per_cluster"]  # The counts were stated.
    return render(
        {name: partial(_plot, rows, across, others, name, words) for name, words in measured.items()}, formats
    )


def key_words(key: str) -> str:
    """Return a key as an axis is labelled: "power budget (W)" for ``clusters.power_budget_w``."""
    *words, last = key.rpartition(".")[2].split("_")
    if words and last == "count":
        return f"{' '.join(words)}s"
    unit = f" ({_UNITS[last]})" if words and last in _UNITS else ""
    return " ".join(_WORDS.get(word, word) for word in (words if unit else [*words, last])) + unit


def mean_and_margin(rows: Sequence[Mapping[str, Any]], measure: str) -> tuple[float, float]:
    """Return the mean, and half its 95 % interval. The repeats of one layout share a plan, so they count as one."""
    by_layout = defaultdict(list)
    for row in rows:
        if row[measure] is not None:
            by_layout[row["layout"]].append(row[measure])
    groups = list(by_layout.values())
    samples = np.array(groups[0] if len(groups) == 1 else [np.mean(group) for group in groups], dtype=float)
    mean = Estimate.around(float(samples.mean()) if groups else np.nan, samples)
    if len(rows) == 1 and (high := rows[0].get(f"{measure}_high")) is not None:
        return mean.value, (high - rows[0][f"{measure}_low"]) / 2
    return mean.value, mean.ci95[1] - mean.value if mean.ci95 else np.nan


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _text(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return short(" + ".join(value))
    return short(value if isinstance(value, str) else json.dumps(value))


def _plot(
    rows: Sequence[Mapping[str, Any]], across: str, others: list[str], measure: str, words: str, figure: Figure
) -> None:
    numeric = all(_is_number(row[across]) for row in rows)
    lines: dict[str, dict[Any, list[Mapping[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        line = json.dumps({key: row[key] for key in others})
        lines[line][row[across] if numeric else json.dumps(row[across])].append(row)
    missing: list[Any] = []
    axes, planned = figure.subplots(), [row for row in rows if row["tasks_per_cluster"]]
    counts_differ = (
        measure != "tasks_per_cluster"
        and len({row.get("tasks_total", row["tasks_per_cluster"]) for row in planned}) > 1
    )
    for index, (line, points) in enumerate(lines.items()):
        label = ", ".join(f"{key_words(key)}: {_text(value)}" for key, value in json.loads(line).items())
        x, style = sorted(points) if numeric else list(points), series_style(index)
        style |= {} if numeric else {"linestyle": "none"}
        mean, margin = np.array([mean_and_margin(points[value], measure) for value in x]).T
        axes.errorbar(x, mean, margin, capsize=3, label=short(label, 60) or "plan", **style)
        missing += [value for value in x if not any(row["tasks_per_cluster"] for row in points[value])]
        if counts_differ:
            _mark_counts(axes, [points[value] for value in x], x, mean, style["color"])
        if measure == "tasks_per_cluster":
            bound = [mean_and_margin(points[value], "upper_bound")[0] for value in x]
            axes.plot(x, bound, "_", color=style["color"], ms=14, label=None if index else "proved bound")
    if missing:
        marks: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "clip_on": False,
            "color": "black",
            "label": "no plan",
        }
        axes.plot(missing, [0.03] * len(missing), "x", **marks)
    if not numeric:
        axes.set_xticks(range(len(x)), (_text(json.loads(value)) for value in x))
    replicated = any(row["layout"] or row["repeat"] or row.get(f"{measure}_high") for row in rows)
    titles = ["Means with 95 % intervals"] * replicated + [_COUNTS_DIFFER] * counts_differ
    axes.set(xlabel=key_words(across), ylabel=words)
    axes.set_title("\n".join(titles), size=SMALL_POINTS + 1)
    if numeric:
        if all(isinstance(row[across], int) for row in rows):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        _scale(axes.xaxis, axes.set_xscale, [row[across] for row in rows])
    if measure != "tasks_per_cluster":
        _scale(axes.yaxis, axes.set_yscale, [row[measure] for row in rows if row[measure] is not None])
    if len(lines) <= _MOST_IN_LEGEND and (len(lines) > 1 or missing or measure == "tasks_per_cluster"):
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
    if values and min(values) > 0 and max(values) > _WIDE_RANGE * min(values):
        set_scale("log")
        plain_log_ticks(axis, (1, 2, 5) if max(values) < 300 * min(values) else (1,))
    axis.set_major_formatter(StrMethodFormatter("{x:.6g}"))
