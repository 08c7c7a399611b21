"""The map of a plan: where each UAV flies, which way and when, where it hovers, and whom it serves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from ...models.flight.paths import following
from ...models.plans.plan import Plan, flown_paths_m
from ...models.support.points import lengths
from ...models.support.types import Array
from ..colours import cluster_colour
from ..site_picture import site_picture
from .canvas import LINES, MOST_NAMES, SMALL_POINTS, short
from .labels import Labels

_INK, _GREY = "#30363d", "#66717d"
_ARROWHEAD = [(1, 0), (-0.8, 0.6), (-0.4, 0), (-0.8, -0.6), (1, 0)]
_ARROWS_A_WIDTH, _MOST_ARROWS, _TIME_MARKS = 2.2, 8, 6
_HOVERING_MPS, _SHORTEST_HOVER_S = 1.0, 2.0
_LEAST_CIRCUIT_M = 5.0
_MOST_CIRCUITS, _SAME_CIRCUIT = 20, 0.1
"""A path is taken to repeat itself if its circuits stay within this share of its width of each other."""
_START: dict[str, Any] = {"marker": "s", "ms": 4.5, "mfc": "white", "mec": _INK, "ls": "none", "zorder": 2.8}
_END: dict[str, Any] = _START | {"mfc": _INK}
_HOVER: dict[str, Any] = {"marker": "o", "ms": 8, "mfc": "none", "mec": _INK, "mew": 0.7, "ls": "none", "zorder": 2.7}
_TIME: dict[str, Any] = {"marker": "o", "ms": 2.2, "color": _INK, "ls": "none", "zorder": 2.9}
_SERVING: dict[str, Any] = {"marker": "o", "ms": 3.2, "mew": 0, "ls": "none", "zorder": 2.4}
_DEVICE: dict[str, Any] = {"marker": "^", "mew": 0, "ls": "none", "alpha": 0.55, "zorder": 1.8}
_NAME: dict[str, Any] = {"size": SMALL_POINTS + 1, "weight": "bold"}


def draw_paths(axes: Axes, plan: Plan, *, alone: bool = True) -> list[Any]:
    """Return the handles for a legend. A map that is not ``alone`` says nothing that holds for its own plan only."""
    clusters, uavs = plan.scenario.clusters, plan.scenario.fleet.count
    devices_m = np.concatenate([cluster.xy_m for cluster in clusters])
    along_m = np.linspace(plan.positions_m, following(plan.positions_m, plan.scenario.fleet.ends_m), 5).reshape(-1, 2)
    labels = Labels(axes, np.concatenate([along_m, devices_m]))
    width_m = max(np.ptp(np.concatenate([along_m, devices_m]), axis=0).max(), 1)
    device, name = _DEVICE, _NAME
    if plan.scenario.site_features:  # There they lie on a tint of their own colour.
        device = device | {"mew": 0.35, "mec": _INK, "alpha": 1}
        name = name | {"bbox": {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.6}}
    for index, cluster in enumerate(clusters):
        colour = cluster_colour(index)
        heard_m = [plan.positions_m[link.slot, link.uav] for link in plan.links if link.cluster == index]
        axes.plot(*cluster.xy_m.T, color=colour, ms=3.2 if len(devices_m) < 600 else 1.6, **device)
        axes.plot(*np.reshape(heard_m, (-1, 2)).T, color=colour, **_SERVING)
        if len(clusters) <= MOST_NAMES:
            labels.add(short(cluster.name), cluster.xy_m.mean(axis=0), color=colour, **name)

    handles: list[Any] = [_draw_flight(axes, plan, uav, width_m, labels) for uav in range(uavs)]
    for uav, handle in enumerate([] if alone else handles):
        handle.set_label(f"UAV {uav}")
    if uavs > len(LINES):
        handles = [Line2D([], [], color=_INK, lw=0.7, label="a UAV")]
    handles += [
        Line2D([], [], label="start", **_START),
        *([Line2D([], [], label="end", **_END)] if plan.scenario.fleet.ends_m else []),
        Line2D([], [], label="serves", color="#77828e", **_SERVING),
        Line2D([], [], label="device", color="#77828e", ms=3.2, **_DEVICE),
    ]
    hovers_m = [place_m for uav in range(uavs) for place_m in _hovers_m(plan, uav)]
    if hovers_m:
        handles += axes.plot(*np.transpose(hovers_m), label="hovers", **_HOVER)
    handles += draw_ground(axes, plan, explain=alone)
    return handles


def draw_ground(axes: Axes, plan: Plan, *, explain: bool) -> list[Any]:
    """Draw the zones and the site, and make the axes a map. Return the handles for a legend."""
    style: dict[str, Any] = {"facecolor": "#0000000d", "edgecolor": "#9aa4ad", "hatch": "////", "linewidth": 0.8}
    # As artists, zones do not widen the view.
    zones = [axes.add_artist(Polygon(z.outline_m, label="no-fly", **style)) for z in plan.scenario.no_fly or ()]
    if picture := site_picture(plan.scenario, plan.positions_m):
        axes.imshow(picture.rgb, extent=tuple(picture.area_m.T.ravel()), interpolation="nearest", zorder=0)
        if explain:
            words, below = picture.legend.replace("; tinted", "\ntinted"), axes.xaxis.label
            axes.annotate(words, (0.5, -0.3), xycoords=below, ha="center", va="top", size=SMALL_POINTS, color=_GREY)
    axes.grid(visible=False)
    axes.set(xlabel="x, east (m)", ylabel="y, north (m)")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    return zones[:1]


def _draw_flight(axes: Axes, plan: Plan, uav: int, width_m: float, labels: Labels) -> Line2D:
    """Where the lap repeats one circuit, the arrows and times are those of the first."""
    lap_m, slot_s = plan.positions_m[:, uav], plan.scenario.mission.slot_s
    whole_m, circuits = flown_paths_m(plan)[uav], circuits_of(plan, uav)
    name = f"UAV {uav}" + (f", {circuits} circuits" if circuits > 1 else "")
    (line,) = axes.plot(*whole_m.T, color=_INK, lw=0.7, ls=LINES[uav % len(LINES)], label=name)
    axes.plot(*lap_m[0], **_START)
    if plan.scenario.fleet.ends_m:
        axes.plot(*whole_m[-1], **_END)

    slots = len(lap_m) // circuits
    moves_m = np.diff(whole_m, axis=0)[:slots]
    flown_m = np.cumsum(lengths(moves_m))
    arrows = min(round(_ARROWS_A_WIDTH * flown_m[-1] / width_m), _MOST_ARROWS)
    for slot in np.searchsorted(flown_m, (np.arange(arrows) + 0.5) / max(arrows, 1) * flown_m[-1]):
        heading = Affine2D().rotate(np.arctan2(moves_m[slot, 1], moves_m[slot, 0]))
        middle_m = lap_m[slot] + moves_m[slot] / 2
        axes.plot(
            *middle_m,
            marker=MarkerStyle(_ARROWHEAD, transform=heading),
            ms=8,
            mew=0.4,
            mec="white",
            color=_INK,
            zorder=2.6,
        )

    times_s = MaxNLocator(_TIME_MARKS, steps=[1, 2, 5, 10]).tick_values(0, slots * slot_s)
    marked = sorted({round(time_s / slot_s) for time_s in times_s if 0 <= time_s / slot_s < slots - 0.5})
    for slot in marked if arrows else ():
        axes.plot(*lap_m[slot], **_TIME)
        labels.add(f"{slot * slot_s:g} s", lap_m[slot], is_optional=True, color=_INK, size=SMALL_POINTS - 0.5)
    return line


def circuits_of(plan: Plan, uav: int) -> int:
    """Return how often a closed lap flies the same circuit."""
    lap_m = plan.positions_m[:, uav]
    width_m = np.ptp(lap_m, axis=0).max()
    if width_m < _LEAST_CIRCUIT_M or plan.scenario.fleet.ends_m:
        return 1
    allowed_m = _SAME_CIRCUIT * width_m
    for circuits in range(min(_MOST_CIRCUITS, len(lap_m) // 3), 1, -1):
        next_circuit_m = np.roll(lap_m, round(len(lap_m) / circuits), axis=0)
        if lengths(next_circuit_m - lap_m).max() < allowed_m:
            return circuits
    return 1


def _hovers_m(plan: Plan, uav: int) -> Iterator[Array]:
    """Yield the middle of each stay at which a UAV all but stands still."""
    lap_m, slot_s = plan.positions_m[:, uav], plan.scenario.mission.slot_s
    is_slow = lengths(np.diff(flown_paths_m(plan)[uav], axis=0)) < _HOVERING_MPS * slot_s
    first = 0 if plan.scenario.fleet.ends_m else int(is_slow.argmin())  # No stay is then cut by a closed lap's end.
    order = np.roll(np.arange(len(lap_m)), -first)
    for stay in np.split(order, np.flatnonzero(np.diff(is_slow[order])) + 1):
        if is_slow[stay[0]] and len(stay) * slot_s >= _SHORTEST_HOVER_S:
            yield lap_m[stay].mean(axis=0)
