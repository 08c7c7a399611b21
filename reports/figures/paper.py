"""Figures 2 to 9 of Fu et al. (2023), and access delay against task count, from the rows of a reproduction."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from ...models.errors import plural
from ...models.plans.plan import Plan
from .canvas import render, series_style
from .paths import draw_paths
from .timelines import draw_schedule

_Rows = Sequence[Mapping[str, Any]]
_Plans = Mapping[tuple[str, str], Sequence[Plan]]
_TARGETS = ("printed", "fitted")
_LABELS = {"power_budget_w": "power budget P (W)", "duration_s": "duration T (s)"}


def draw_paper(rows: _Rows, plans: _Plans, formats: Sequence[str]) -> dict[str, bytes]:
    """Each figure has the printed target on the left, and the fitted one on the right."""
    drawings: dict[str, Callable[[Figure], None]] = {
        "figure-2-paths-one-uav": partial(_plans, plans, "paths-1", False),
        "figure-3-schedule-one-uav": partial(_plans, plans, "paths-1", True),
        "figure-4-power-one-uav": partial(_counts, rows, "power-1", "power_budget_w"),
        "figure-5-duration-one-uav": partial(_counts, rows, "duration-1", "duration_s"),
        "figure-6-paths-two-uavs": partial(_plans, plans, "paths-2", False),
        "figure-7-schedule-two-uavs": partial(_plans, plans, "paths-2", True),
        "figure-8-power-two-uavs": partial(_counts, rows, "power-2", "power_budget_w"),
        "figure-9-duration-two-uavs": partial(_counts, rows, "duration-2", "duration_s"),
        "delay-against-tasks": partial(_delays, rows),
    }
    return render(drawings, formats)


def _plans(plans: _Plans, series: str, schedule: bool, figure: Figure) -> None:
    columns = [plans.get((target, series), ()) for target in _TARGETS]
    height = max(1, *map(len, columns))
    figure.set_size_inches(8.4, 0.4 + height * (2.3 if schedule else 3.6))
    handles: Sequence[Any] = ()
    for target, own, column in zip(_TARGETS, columns, figure.subplots(height, 2, squeeze=False).T, strict=True):
        for axes, plan in zip(column, own, strict=False):
            handles = draw_schedule(axes, plan) if schedule else draw_paths(axes, plan, alone=False)
            tasks = plural(plan.tasks_per_cluster, "task")
            axes.set_title(f"{target} target, T = {plan.scenario.mission.duration_s:g} s: {tasks}")
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=6)


def _counts(rows: _Rows, series: str, across: str, figure: Figure) -> None:
    figure.set_size_inches(8.4, 3.8)
    for target, axes in zip(_TARGETS, figure.subplots(1, 2, sharey=True), strict=True):
        own = [row for row in rows if (row["target"], row["series"]) == (target, series)]
        for index, scheme in enumerate(dict.fromkeys(row["scheme"] for row in own)):
            line = [row for row in own if row["scheme"] == scheme]
            x = [row[across] for row in line]
            axes.plot(x, [row["tasks_per_cluster"] for row in line], label=scheme, **series_style(index))
            if scheme == "joint":
                axes.plot(x, [row["slot_bound"] for row in line], "k--", linewidth=1, label="the paper's bound")
                axes.plot(x, [row["upper_bound"] for row in line], "k_", ms=12, label="our proved bound")
        axes.set(xlabel=_LABELS[across], title=f"{target} target")
    figure.axes[0].set(ylabel="tasks for each cluster", ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)


def _delays(rows: _Rows, figure: Figure) -> None:
    figure.set_size_inches(8.4, 6)
    grid = figure.subplots(2, 2, sharex="col", sharey="row")
    for target, column in zip(_TARGETS, grid.T, strict=True):
        own = [row for row in rows if (row["target"], row["series"]) == (target, "delay")]
        for axes, measure in zip(column, ("access_delay_mean_s", "access_delay_max_s"), strict=True):
            for index, count in enumerate(dict.fromkeys(row["count"] for row in own)):
                points = [(row["tasks_per_cluster"], row[measure]) for row in own if row["count"] == count]
                axes.plot(*zip(*points, strict=True), label=plural(count, "UAV"), **series_style(index))
        column[0].set_title(f"{target} target; each point is a lap duration")
        column[1].set_xlabel("tasks for each cluster")
    grid[0, 0].set(ylabel="mean access delay (s)", ylim=(0, None))
    grid[1, 0].set(ylabel="worst access delay (s)", ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
