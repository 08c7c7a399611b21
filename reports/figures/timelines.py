"""A plan over time: its schedule, powers and heights. Each drawing returns the handles for a legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...models.plans.plan import Plan, as_sent
from ..colours import PALETTE, cluster_colour
from .canvas import name_rows, short


def draw_schedule(axes: Axes, plan: Plan) -> list[Any]:
    """One UAV's tasks have their clusters' colours. With several UAVs, the colour tells which one listens."""
    scenario, slot_s = plan.scenario, plan.scenario.mission.slot_s
    spans: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for link in sorted(plan.links, key=lambda link: link.slot):
        own, start_s = spans.setdefault((link.cluster, link.uav), []), link.slot * slot_s
        if own and sum(own[-1]) > start_s - slot_s / 2:
            own[-1] = own[-1][0], own[-1][1] + slot_s
        else:
            own.append((start_s, slot_s))
    alone = scenario.fleet.count == 1
    for (cluster, uav), own in spans.items():
        colour = cluster_colour(cluster) if alone else PALETTE[uav % len(PALETTE)]
        axes.broken_barh(own, (cluster - 0.35, 0.7), color=colour, linewidth=0)
    name_rows(axes, [cluster.name for cluster in scenario.clusters])
    axes.set(xlabel="time (s)", xlim=(0, scenario.mission.duration_s))
    uavs = range(0 if alone else scenario.fleet.count)
    return [Patch(color=PALETTE[uav % len(PALETTE)], label=f"UAV {uav}") for uav in uavs]


def draw_powers(axes: Axes, plan: Plan) -> list[Any]:
    mission, links, handles = plan.scenario.mission, as_sent(plan).links, []
    for index, cluster in enumerate(plan.scenario.clusters):
        own = [link for link in links if link.cluster == index]
        colour = cluster_colour(index)
        time_s = (np.array([link.slot for link in own]) + 0.5) * mission.slot_s
        power_mw = 1e3 * np.reshape([link.power_w for link in own], (-1, cluster.size))
        axes.vlines(time_s, power_mw.min(axis=1), power_mw.max(axis=1), color=colour, alpha=0.3, linewidth=0.9)
        axes.plot(time_s, power_mw.mean(axis=1), "o", ms=2, mew=0, color=colour)
        handles.append(Patch(color=colour, label=short(cluster.name, 12)))
    axes.set(xlabel="time (s)", ylabel="transmit power (mW)", xlim=(0, mission.duration_s), ylim=(0, None))
    marks = [
        Line2D([], [], marker="o", ms=3, mew=0, ls="none", color="#30363d", label="mean"),
        Line2D([], [], marker="|", ms=8, ls="none", color="#9aa4ad", label="range of devices"),
    ]
    return [*handles, *marks] if len(handles) <= len(PALETTE) else marks


def draw_heights(axes: Axes, plan: Plan) -> list[Any]:
    """Draw each UAV's height over the lap, and the ground below it."""
    scenario, handles = plan.scenario, []
    ground_m = scenario.ground.height_m(np.concatenate([plan.positions_m, plan.positions_m[:1]]))
    time_s = np.arange(len(ground_m)) * scenario.mission.slot_s
    for uav, below_m in enumerate(ground_m.T):
        colour = PALETTE[uav % len(PALETTE)]
        handles += axes.plot(time_s, below_m + scenario.fleet.altitude_m, color=colour, label=f"UAV {uav}")
        axes.plot(time_s, below_m, ":", color=colour)
    axes.set(xlabel="time (s)", ylabel="height (m)", xlim=(0, time_s[-1]))
    return [*handles[: len(PALETTE)], Line2D([], [], ls=":", color="#30363d", label="the ground below")]
