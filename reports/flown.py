"""What happened in the first trial, lap by lap, from the trace."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..models.conditions import Conditions
from ..models.plans.links import Link
from ..models.plans.plan import Plan
from ..models.support.types import Array

if TYPE_CHECKING:
    from ..simulator.results import Result

_NOISY = 1.25
"""A receiver's noise is worth showing from this many times the scenario's."""


@dataclass
class FlownLap:
    positions_m: Array
    tasks: list[dict[str, Any]] = field(default_factory=list)
    """The events of the tasks that were received or lost."""
    faults: list[list[Any]] = field(default_factory=list)
    """Each a slot, a UAV, a kind and a detail."""
    queues: list[list[int]] = field(default_factory=list)
    """A slot, a cluster, and the length of its queue from that slot on."""

    def as_plan(self, plan: Plan) -> Plan:
        """Return the lap in the form of a plan, to be drawn as one. It has no powers and no beams."""
        blank = [np.zeros(cluster.size) for cluster in plan.scenario.clusters]
        links = (Link(task["slot"], task["uav"], task["cluster"], 0, blank[task["cluster"]]) for task in self.tasks)
        fleet = plan.scenario.fleet.model_copy(update={"array": None})
        return replace(
            plan,
            scenario=plan.scenario.model_copy(update={"fleet": fleet}),
            positions_m=self.positions_m,
            links=tuple(links),
        )


def flown_laps(plan: Plan, result: Result) -> dict[int, FlownLap]:
    """Return the traced laps; always the first."""
    slots = max(
        (event["slot"] + 1 for event in result.trace if event["event"] == "move"), default=len(plan.positions_m)
    )
    blank_m = np.resize(plan.positions_m, (slots, *plan.positions_m.shape[1:]))  # By place, a lap has its own length.
    laps, waiting = {0: FlownLap(blank_m.copy())}, [0] * len(result.clusters)
    for event in result.trace:
        if event["lap"] not in laps:
            left_over = [[0, cluster, count] for cluster, count in enumerate(waiting) if count]
            laps[event["lap"]] = FlownLap(blank_m.copy(), queues=left_over)
        lap = laps[event["lap"]]
        kind = event["event"]
        slot = event["slot"]
        cluster = event.get("cluster")
        if kind == "move":
            lap.positions_m[slot, event["uav"]] = event["x_m"], event["y_m"]
        if kind in ("receive", "lost"):
            lap.tasks.append(event)
        if kind == "request" or (event.get("delivered") and waiting[cluster]):
            waiting[cluster] += 1 if kind == "request" else -1
            lap.queues.append([slot + (kind != "request"), cluster, waiting[cluster]])
        if fault := _fault(event, plan.scenario.radio.noise_w):
            lap.faults.append([slot, event["uav"], *fault])
    return laps


def as_played(plan: Plan, result: Result) -> Plan:
    """Return a plan whose tasks came by place as its first lap was flown, with each task in the slot where it came."""
    lap = flown_laps(plan, result)[0]
    slots = [iter([task["slot"] for task in lap.tasks if task["uav"] == uav]) for uav in range(len(result.uavs))]
    moved = {link: next(slots[link.uav], 0) for link in sorted(plan.links, key=lambda link: link.slot)}
    mission = plan.scenario.mission.model_copy(
        update={"duration_s": len(lap.positions_m) * plan.scenario.mission.slot_s}
    )
    return replace(
        plan,
        scenario=plan.scenario.model_copy(update={"mission": mission}),
        positions_m=lap.positions_m,
        links=tuple(replace(link, slot=moved[link]) for link in plan.links),
    )


def _fault(event: dict[str, Any], noise_w: float) -> tuple[str, Any] | None:
    match event:
        case {"event": "move", "working": False}:
            return "down", None
        case {"event": "move", "noise_w": heard_w} if heard_w > _NOISY * noise_w:
            return "noise", round(10 * float(np.log10(heard_w / noise_w)), 1)
        case {"event": "too_close", "distance_m": distance_m}:
            return "close", round(distance_m, 1)
        case {"event": "transmit", "silent": [_, *_] as devices}:
            return "silent", devices
        case {"event": "breach", "zone": zone}:
            return "breach", zone
        case {"event": "refused", "reason": reason}:
            return "refused", reason
    return None


def keeps_planned_beams(result: Result, conditions: Conditions) -> bool:
    """A policy and an adaptive receiver choose their own beams."""
    return not result.policy and conditions.hardware.receiver != "adaptive"
