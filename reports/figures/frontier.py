"""Tasks against the longest wait, beside the proved bound and digital access."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..colours import PALETTE
from .canvas import render, series_style

_Points = Sequence[Mapping[str, Any]]


def draw_frontier(points: _Points, digital_tasks: int, formats: Sequence[str]) -> dict[str, bytes]:
    return render({"frontier": partial(_draw, points, digital_tasks)}, formats)


def _draw(points: _Points, digital_tasks: int, figure: Figure) -> None:
    stable = [point for point in points if point.get("stable")]
    figure.set_size_inches(8.4 if stable else 5.6, 3.8)
    axes, *others = figure.subplots(1, 1 + bool(stable), squeeze=False)[0]
    longest, mean, tasks, bound = (
        [point[key] for point in points] for key in ("max_delay_s", "mean_delay_s", "tasks_per_cluster", "upper_bound")
    )
    axes.step(longest, tasks, where="post", label="longest wait", **series_style(0))
    axes.plot(mean, tasks, label="mean wait of the same plan", **series_style(1) | {"linestyle": "none"})
    axes.plot(longest, bound, "_", color=PALETTE[6], ms=7, label="proved bound at that longest wait")
    axes.axhline(digital_tasks, color=PALETTE[2], linestyle=":", label="digital access at its best")
    axes.set(
        xlabel="access delay in the worst cluster (s)", ylabel="tasks for each cluster", xlim=(0, None), ylim=(0, None)
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside lower center", ncols=2)
    for waits in others:
        waits.plot(
            *([point[key] for point in stable] for key in ("tasks_per_cluster", "mean_wait_s")), **series_style(3)
        )
        waits.set(xlabel="tasks for each cluster", ylabel="mean wait of a request (s)", ylim=(0, None))
