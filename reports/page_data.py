"""The data from which the page's script draws its map and its charts."""

import base64
import io
import re
from typing import Any

import numpy as np

from ..models.clusters import target_of
from ..models.conditions import Conditions
from ..models.plans.plan import Plan, shared_tasks
from ..models.support.points import as_points
from ..simulator.results import Result
from . import colours, distributions
from .flown import FlownLap, as_played, flown_laps, keeps_planned_beams
from .site_picture import site_picture

_STATES = list(colours.STATE_COLOURS)
_MOST_LAPS = 12
_MOST_POSITIONS = 60_000
_TINT = "#2ca05a"
"""One for all clusters, and unlike any colour that tells how a task went."""


def page_data(plan: Plan, result: Result, conditions: Conditions) -> dict[str, Any]:
    plan = as_played(plan, result) if conditions.flight.tasks_by == "place" else plan
    scenario = plan.scenario
    array = scenario.fleet.antenna_array if keeps_planned_beams(result, conditions) else None
    barriers = scenario.zones[len(scenario.no_fly or ()) :]
    return {
        "slot_s": scenario.mission.slot_s,
        "altitude_m": scenario.fleet.altitude_m,
        "by_policy": result.policy is not None,
        "positions": plan.positions_m.round(2).tolist(),
        "ends": scenario.fleet.ends_m,
        "zones": [{"name": zone.name, "outline": zone.outline_m.round(2).tolist()} for zone in scenario.no_fly or ()],
        "towers": [ring.round(1).tolist() for barrier in barriers[1:] for ring in barrier.rings_m],
        "zone_names": [f"the no-fly zone {zone.name}" for zone in scenario.no_fly or ()] + [b.title for b in barriers],
        "site": _site(plan),
        "limiting": None if result.policy else _limiting_m(plan),
        "jammers": [jammer.position_m for jammer in conditions.jammers],
        "array": array and [array.east, array.north],
        "beams": [
            [link.slot, link.uav, as_points(link.beam / np.linalg.norm(link.beam)).round(3).tolist()]
            for link in plan.links
            if array and link.beam is not None
        ],
        "states": [[state, colour, _rule(state, result)] for state, colour in colours.STATE_COLOURS.items()],
        "parts": list(colours.PART_COLOURS.items()),
        "tasks": None if result.policy else shared_tasks(plan),
        "bound": plan.upper_bound,
        "plain": plan.search and plan.search.plain_tasks,
        "clusters": _clusters(plan, result),
        "links": [
            [
                link.slot,
                link.uav,
                link.cluster,
                _STATES.index(colours.link_state(link, result.tolerance)),
                link.mse_target and link.mse and round(link.mse / link.mse_target, 3),
            ]
            for link in result.links
        ],
        "lap_count": result.laps,
        "laps": _laps(plan, result),
    }


def _limiting_m(plan: Plan) -> list[float] | None:
    """Return the place of the device that sets the count, with which the plan's words for it end."""
    place = re.search(r"at \((-?\d+), (-?\d+)\) m$", (plan.search and plan.search.hidden_device) or "")
    return list(map(float, place.groups())) if place else None


def _rule(state: str, result: Result) -> str:
    """Say when a task has this state. Those of a plan are judged on samples, so no bare ratio decides."""
    if not result.links:
        return {"on target": "its MSE met the target", "over target": "its MSE did not"}.get(state, "not received")
    most = f"{1 + result.tolerance:g} times the target"
    return {
        "under target": f"good; its MSE is below the target by a factor of over {1 + result.tolerance:g}",
        "on target": f"its MSE is not above the target by more than chance explains, and is surely under {most}",
        "undecided": "too few trials to tell",
        "over target": "its MSE is above the target by more than chance explains",
        "lost": "not received, in some trial",
    }[state]


def _clusters(plan: Plan, result: Result) -> list[dict[str, Any]]:
    has_outage = any(cluster.outage_rate for cluster in result.clusters)
    spreads = {
        "access": distributions.access_spreads_s(plan, result),
        "delivery": distributions.access_spreads_s(plan, result, on_target=True) if has_outage else None,
        "waits": distributions.request_spreads_s(result),
    }
    return [
        measured.model_dump(include={"name", "mse", "mse_ci95", "mse_target", "mse_parts", "energy"})
        | {"devices": cluster.xy_m.round(2).tolist(), "doubt": _doubt_db(plan, index)}
        | {key: by_cluster[index] for key, by_cluster in spreads.items() if by_cluster}
        for index, (cluster, measured) in enumerate(zip(plan.scenario.clusters, result.clusters, strict=True))
    ]


def _doubt_db(plan: Plan, cluster: int) -> list[float] | None:
    """Return the mean and the greatest deviation of a fitted map, over a cluster's devices and tasks."""
    places_m = np.array([plan.positions_m[link.slot, link.uav] for link in plan.links if link.cluster == cluster])
    if not (plan.scenario.site and plan.scenario.site.is_fitted and len(places_m)):
        return None
    mean, higher = (plan.scenario.channel.map_error(places_m, cluster, np.array(normal)) for normal in (0, 1))
    deviations_db = 20 * np.log10(higher / mean)
    return [float(deviations_db.mean()), float(deviations_db.max())]


def _site(plan: Plan) -> dict[str, Any] | None:
    picture = site_picture(plan.scenario, plan.positions_m, [_TINT])
    if picture is None:
        return None
    from matplotlib.image import imsave

    png = io.BytesIO()
    imsave(png, picture.rgb, format="png")
    address = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return {"picture": address, "area": picture.area_m.tolist(), "key": picture.key}


def _laps(plan: Plan, result: Result) -> list[dict[str, Any]]:
    """Return the first trial's first lap, and the next ones or else those in which most went wrong."""
    laps = flown_laps(plan, result)
    room = max(1, min(_MOST_LAPS, _MOST_POSITIONS * 2 // plan.positions_m.size))
    is_one_story = bool(result.policy) and not any(lap.faults for lap in list(laps.values())[room:])
    eventful = sorted(set(laps) - {0}, key=lambda lap: lap if is_one_story else -len(laps[lap].faults))
    return [{"lap": lap} | _lap(plan, result, laps[lap]) for lap in (0, *sorted(eventful[: room - 1]))]


def _lap(plan: Plan, result: Result, lap: FlownLap) -> dict[str, Any]:
    def link(task: dict[str, Any]) -> list[Any]:
        state = "lost"
        if task["event"] != "lost":
            state = "on target" if task["delivered"] else "over target"
        mse = task.get("mse_given_channel")
        target = target_of(plan.scenario.clusters[task["cluster"]])
        return [task["slot"], task["uav"], task["cluster"], _STATES.index(state), mse and round(mse / target, 3)]

    return {
        "flown": None if np.array_equal(lap.positions_m, plan.positions_m) else lap.positions_m.round(2).tolist(),
        "faults": lap.faults,
        "links": list(map(link, lap.tasks)) if not result.links else None,
        "queues": lap.queues,
    }
