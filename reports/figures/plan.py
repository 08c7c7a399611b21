"""A plan's paths, schedule and convergence, each on axes that it is given."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon
from matplotlib.ticker import MaxNLocator

from ...models.flight.paths import closed_paths
from ...models.plans.plan import Plan, Search
from ..colours import PALETTE
from ..site_picture import site_picture
from .canvas import series_style, short

_MOST_NAMES = 60


def draw_paths(axes: Axes, plan: Plan) -> None:
    clusters = plan.scenario.clusters
    devices_m = np.concatenate([cluster.xy_m for cluster in clusters])
    colour = "#20262c" if plan.scenario.site_features else "#77828e"
    axes.plot(*devices_m.T, ".", ms=4 if len(devices_m) < 600 else 2, mew=0, color=colour, label="devices")
    for cluster in clusters if len(clusters) <= _MOST_NAMES else ():
        top = (cluster.xy_m[:, 0].mean(), cluster.xy_m[:, 1].max())
        axes.annotate(short(cluster.name), top, (0, 3), textcoords="offset points", ha="center", fontsize=8)
    for uav, closed_m in enumerate(closed_paths(plan.positions_m)):
        axes.plot(*closed_m.T, **series_style(uav, marker_size=7), markevery=[0], label=f"UAV {uav}")
    for number, zone in enumerate(plan.scenario.no_fly or ()):  # As artists, they do not widen the view.
        style = {
            "facecolor": "#0000000d",
            "edgecolor": "#9aa4ad",
            "hatch": "////",
            "label": None if number else "no-fly zone",
        }
        axes.add_artist(Polygon(zone.outline_m, linewidth=0.8, **style))  # type: ignore[arg-type]
    if picture := site_picture(plan.scenario, plan.positions_m):
        axes.imshow(picture.rgb, extent=tuple(picture.area_m.T.ravel()), interpolation="nearest", zorder=0)
        axes.annotate(picture.legend, (0.5, 0.005), xycoords="axes fraction", ha="center", va="bottom", fontsize=7)
        axes.grid(visible=False)
    axes.set(xlabel="x, east (m)", ylabel="y, north (m)")
    axes.margins(0.07)
    axes.set_aspect("equal", adjustable="datalim")


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Give each cluster a row, the first on top."""
    every = -(-len(names) // _MOST_NAMES)
    axes.set_yticks(range(0, len(names), every), [short(name) for name in names[::every]])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(visible=False, axis="y")


def fit_rows(figure: Figure, count: int, width: float = 6.4) -> None:
    figure.set_size_inches(width, max(3.0, 1.4 + 0.16 * min(count, _MOST_NAMES)))


def draw_schedule(axes: Axes, plan: Plan) -> list[Patch]:
    """Return the handles for a legend of the UAVs."""
    scenario, slot_s = plan.scenario, plan.scenario.mission.slot_s
    spans: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for link in sorted(plan.links, key=lambda link: link.slot):
        own, start_s = spans.setdefault((link.cluster, link.uav), []), link.slot * slot_s
        if own and sum(own[-1]) > start_s - slot_s / 2:
            own[-1] = own[-1][0], own[-1][1] + slot_s
        else:
            own.append((start_s, slot_s))
    for (cluster, uav), own in spans.items():
        axes.broken_barh(own, (cluster - 0.35, 0.7), color=PALETTE[uav % len(PALETTE)], linewidth=0)
    name_rows(axes, [cluster.name for cluster in scenario.clusters])
    axes.set(xlabel="time (s)", xlim=(0, scenario.mission.duration_s))
    return [Patch(color=PALETTE[uav % len(PALETTE)], label=f"UAV {uav}") for uav in range(scenario.fleet.count)]


def draw_convergence(figure: Figure, plan: Plan, search: Search) -> None:
    counts, ratios = figure.subplots(2, sharex=True)
    relaxed = len(search.relaxed_tasks)
    rounds = relaxed + np.arange(1, len(search.history) + 1)
    if relaxed:
        counts.plot(np.arange(1, relaxed + 1), search.relaxed_tasks, color=PALETTE[5], label="relaxed")
    counts.plot(rounds, [step.tasks for step in search.history], "o", ms=3.5, color=PALETTE[0], label="tried")
    counts.axhline(plan.tasks_per_cluster, color=PALETTE[2], linewidth=1, label="the plan")
    if plan.upper_bound is not None:
        counts.axhline(plan.upper_bound, color=PALETTE[6], linestyle="--", linewidth=1, label="proved bound")
    counts.set(ylabel="tasks for each cluster", title=f"Convergence of the {short(search.method)} method")
    figure.legend(loc="outside lower center", ncols=4)
    counts.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ratios.plot(rounds, [step.ratio for step in search.history], ".-", color=PALETTE[1])
    ratios.axhline(1, color=PALETTE[6], linewidth=1)
    measure = "worst MSE over target" if search.method == "paper" else "worst power over budget"
    ratios.set(xlabel="round", ylabel=f"{measure}\n(met at 1 or less)")
    ratios.set_ylim(top=min(ratios.get_ylim()[1], 4), bottom=max(ratios.get_ylim()[0], 0))
    ratios.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
