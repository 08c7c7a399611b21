"""The figures of a run folder."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.plans.plan import Plan
from ...models.support.types import Array
from ...simulator.results import Result
from .. import colours, distributions
from ..flown import flown_laps
from .canvas import render, short
from .plan import draw_convergence, draw_paths, draw_schedule, fit_rows, name_rows

_INK = colours.PALETTE[6]


def draw_run(plan: Plan, result: Result, formats: Sequence[str]) -> dict[str, bytes]:
    shown, when = plan, ""
    if result.policy:
        last, flown = max(flown_laps(plan, result).items())
        shown, when = flown.as_plan(plan), f" in lap {last} of the first trial"
    tracked = [] if result.policy else [uav for uav, each in enumerate(result.uavs) if each.track]
    tracks_m = [flown_laps(plan, result)[0].positions_m[:, uav] for uav in tracked]
    drawings: dict[str, Callable[[Figure], None]] = {
        "paths": partial(_paths, shown, when, tracks_m),
        "schedule": partial(_schedule, shown, when),
        "mse": partial(_mse, result),
        "delays": partial(_delays, plan, result),
    }
    if plan.search and plan.search.history:
        drawings["convergence"] = partial(draw_convergence, plan=plan, search=plan.search)
    return render(drawings, formats)


def _paths(plan: Plan, when: str, tracks_m: list[Array], figure: Figure) -> None:
    figure.set_size_inches(6.4, 5.4)
    axes = figure.subplots()
    draw_paths(axes, plan)
    for number, track_m in enumerate(tracks_m):
        axes.plot(*track_m.T, color=_INK, linewidth=0.8, label=None if number else "flown")
    axes.set_title(f"Paths of {short(plan.scenario.name, 40)}{when}; a marker is the start")
    figure.legend(loc="outside lower center", ncols=7, columnspacing=1)


def _schedule(plan: Plan, when: str, figure: Figure) -> None:
    fit_rows(figure, len(plan.scenario.clusters))
    axes = figure.subplots()
    figure.legend(handles=draw_schedule(axes, plan), loc="outside lower center", ncols=6)
    axes.set_title(f"Schedule{when}")


def _mse(result: Result, figure: Figure) -> None:
    fit_rows(figure, len(result.clusters), width=8.4)
    whole, parts = figure.subplots(1, 2, sharey=True)
    rows, targets = np.arange(len(result.clusters)), np.array([cluster.mse_target for cluster in result.clusters])
    mse, predicted, low, high = (
        np.array([(c.mse, c.mse_predicted, *(c.mse_ci95 or (None, None))) for c in result.clusters], dtype=float).T
        / targets
    )
    links = np.array([(link.mse, link.cluster) for link in result.links], dtype=float).reshape(-1, 2).T
    if result.links:
        whole.plot(links[0] / targets[links[1].astype(int)], links[1], "|", color="#b8c2cc", label="one link")
    whole.errorbar(mse, rows, xerr=abs(np.array([low, high]) - mse), fmt="o", ms=4, capsize=3, label="sampled, 95 %")
    if np.isfinite(predicted).any():
        whole.plot(predicted, rows, "D", color=colours.PALETTE[1], ms=7, fillstyle="none", label="predicted")
    left = np.zeros(len(rows))
    for part, colour in colours.PART_COLOURS.items():
        size = np.array([getattr(cluster.mse_parts, part, 0) for cluster in result.clusters]) / targets
        parts.barh(rows, size, 0.7, left, color=colour, label=part)
        left = left + size
    for axes, title in ((whole, "MSE against target"), (parts, "Its parts")):
        axes.axvline(1, color=_INK, linewidth=1)
        axes.set(xlabel="MSE over target", title=title)
        name_rows(axes, [cluster.name for cluster in result.clusters])
    figure.legend(loc="outside lower center", ncols=6)


def _delays(plan: Plan, result: Result, figure: Figure) -> None:
    panels = [("Access delay from a random instant", distributions.access_spreads_s(plan, result))]
    if any(waits := distributions.request_spreads_s(result)):
        panels.append(("Wait of a request", waits))
    fit_rows(figure, len(result.clusters), width=4.4 + 2 * len(panels))
    for axes, (title, spreads) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        _spreads(axes, spreads)
        name_rows(axes, [cluster.name for cluster in result.clusters])
        axes.set(xlabel="seconds", title=title, xlim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _spreads(axes: Axes, spreads: list[list[float] | None]) -> None:
    rows, blank = np.arange(len(spreads)), [np.nan] * len(distributions.SPREAD_LEVELS)
    p5, p25, median, p75, p95, worst = np.array([spread or blank for spread in spreads]).T
    axes.hlines(rows, p5, p95, color=_INK, linewidth=1, label="5 to 95 %", zorder=1)
    axes.barh(rows, p75 - p25, 0.6, p25, color="#a9d3ee", label="25 to 75 %", zorder=2)
    axes.plot(median, rows, "|", color=colours.PALETTE[0], markeredgewidth=2, ms=9, label="median")
    axes.plot(worst, rows, "o", color=_INK, ms=3.5, label="worst")
