"""The figures of a run folder."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.conditions import Conditions
from ...models.plans.plan import Plan
from ...models.support.types import Array
from ...simulator.results import Result
from .. import colours, distributions
from ..flown import flown_laps, keeps_planned_beams
from .accuracy import draw_mse, draw_mse_parts
from .beams import draw_beams
from .canvas import name_rows, render, rows_height_inches, short
from .convergence import draw_convergence
from .paths import draw_paths
from .timelines import draw_heights, draw_powers, draw_schedule

_INK = colours.PALETTE[6]


def draw_run(plan: Plan, result: Result, conditions: Conditions, formats: Sequence[str]) -> dict[str, bytes]:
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
    if plan.links and not result.policy:
        drawings["powers"] = partial(_powers, plan)
    if plan.links and plan.scenario.fleet.antenna_array and keeps_planned_beams(result, conditions):
        drawings["beams"] = partial(draw_beams, plan=plan)
    if not plan.scenario.ground.is_flat:
        drawings["heights"] = partial(_heights, shown, when)
    if plan.search and plan.search.history:
        drawings["convergence"] = partial(draw_convergence, plan=plan, search=plan.search)
    return render(drawings, formats)


def _paths(plan: Plan, when: str, tracks_m: list[Array], figure: Figure) -> None:
    figure.set_size_inches(5.4, 4.8)
    axes = figure.subplots()
    handles = draw_paths(axes, plan)
    flown = [axes.plot(*track_m.T, color=colours.PALETTE[1], linewidth=0.8, label="flown")[0] for track_m in tracks_m]
    axes.set_title(f"Paths of {short(plan.scenario.name, 40)}{when}")
    figure.legend(handles=handles + flown[:1], loc="outside lower center", ncols=4, columnspacing=1)


def _powers(plan: Plan, figure: Figure) -> None:
    figure.set_size_inches(6.4, 3.4)
    axes = figure.subplots()
    figure.legend(handles=draw_powers(axes, plan), loc="outside lower center", ncols=5)
    axes.set_title("Planned powers")


def _heights(plan: Plan, when: str, figure: Figure) -> None:
    figure.set_size_inches(6.4, 3.0)
    axes = figure.subplots()
    figure.legend(handles=draw_heights(axes, plan), loc="outside lower center", ncols=5)
    axes.set_title(f"Heights{when}" if when else "Planned heights")


def _fit_rows(figure: Figure, count: int, width: float = 6.4) -> None:
    figure.set_size_inches(width, max(3.0, 0.3 + rows_height_inches(count)))


def _schedule(plan: Plan, when: str, figure: Figure) -> None:
    _fit_rows(figure, len(plan.scenario.clusters))
    axes = figure.subplots()
    if handles := draw_schedule(axes, plan):
        figure.legend(handles=handles, loc="outside lower center", ncols=6)
    axes.set_title(f"Schedule{when}")


def _mse(result: Result, figure: Figure) -> None:
    _fit_rows(figure, len(result.clusters), width=8.4)
    whole, parts = figure.subplots(1, 2, sharey=True)
    figure.legend(handles=draw_mse(whole, result) + draw_mse_parts(parts, result), loc="outside lower center", ncols=6)
    whole.set_title("MSE against target")
    parts.set_title("Its parts")


def _delays(plan: Plan, result: Result, figure: Figure) -> None:
    panels = [("Access delay from a random instant", distributions.access_spreads_s(plan, result))]
    waits = distributions.request_spreads_s(result)
    if any(waits):
        panels.append(("Wait of a request", waits))
    _fit_rows(figure, len(result.clusters), width=4.4 + 2 * len(panels))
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
