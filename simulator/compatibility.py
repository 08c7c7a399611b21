"""Whether conditions fit a scenario: the names that they use, the times that they cover, their range."""

import warnings

import numpy as np

from ..models.access import access_of
from ..models.channel.air_to_ground import HEIGHTS_M
from ..models.conditions import Conditions
from ..models.errors import InputError, InputWarning, suggest
from ..models.plans.plan import Plan
from ..models.scenario import Scenario
from ..models.support import limits
from ..models.support.units import like_dbm


def check_compatible(conditions: Conditions, scenario: Scenario, laps: int) -> None:
    """Raise `InputError` for what cannot be played, and warn of what would have no effect."""
    fleet, mission, traffic = scenario.fleet, scenario.mission, conditions.traffic
    sizes = {cluster.name: cluster.size for cluster in scenario.clusters}
    end_s = laps * scenario.period_s

    def check_names(key: str, uav: int | None, cluster: str | None) -> None:
        if uav is not None and uav >= fleet.count:
            raise InputError(f"conditions: {key}.uav: {uav} is out of range; count from 0 to {fleet.count - 1}")
        if cluster is not None and cluster not in sizes:
            raise InputError(f"conditions: {key}.cluster: there is no {cluster!r}; {suggest(cluster, sizes)}")

    def warn_if_late(key: str, time_s: float) -> None:
        if time_s >= end_s:
            message = f"conditions: {key}: {time_s:g} s is past the end of the run at {end_s:g} s; simulate more laps"
            warnings.warn(message, InputWarning, stacklevel=2)

    scenario.as_it_is(conditions)
    access = access_of(conditions)
    access.check_fits(scenario)
    unused = list(
        conditions.link.model_dump(exclude_defaults=True, exclude={"access", "rssi_error_db", "sensitivity_dbm"})
    )
    if unused and not access.airtime_parts:
        others = "".join(f", nor has link.{key}" for key in unused[1:])
        message = f"conditions: link.{unused[0]}: has no effect on ideal radios{others}; add --conditions real-radio"
        warnings.warn(message, InputWarning, stacklevel=2)
    for index, event in enumerate(conditions.events):
        check_names(f"events[{index}]", event.uav, event.cluster)
        warn_if_late(f"events[{index}].start_s", event.start_s)
        if event.cluster and max(event.devices or (0,)) >= (size := sizes[event.cluster]):
            raise InputError(f"conditions: events[{index}].devices: is out of range; count from 0 to {size - 1}")
    for index, track in enumerate(conditions.flight.tracks):
        check_names(f"flight.tracks[{index}]", track.uav, None)
    if traffic:
        for index, request in enumerate(traffic.requests or ()):
            check_names(f"traffic.requests[{index}]", None, request.cluster)
        warn_if_late("traffic.requests", max((request.time_s for request in traffic.requests or ()), default=0))
        if traffic.interval_s and traffic.interval_s < (least_s := mission.slot_s / limits.MAX_REQUESTS_PER_SLOT):
            raise InputError(f"conditions: traffic.interval_s: is past the limit of one request every {least_s:g} s")
    if conditions.flight.wind_mps and conditions.flight.wind_mps >= fleet.max_speed_mps:
        raise InputError(
            f"conditions: flight.wind_mps: in {conditions.flight.wind_mps:g} m/s, a UAV with fleet.max_speed_mps = "
            f"{fleet.max_speed_mps:g} cannot even hover; lower the wind"
        )
    if doubt := like_dbm(conditions.hardware.peak_power_w):
        warnings.warn(f"conditions: hardware.peak_power_w: {doubt}; if so, write that", InputWarning, stacklevel=2)
    low_m, high_m = HEIGHTS_M.get(conditions.channel.model or "", (0, np.inf))
    if not low_m < fleet.altitude_m <= high_m:
        raise InputError(
            f"conditions: channel.model: {conditions.channel.model} holds above {low_m:g} m and up to {high_m:g} m, "
            f"and fleet.altitude_m is {fleet.altitude_m:g}; choose another model"
        )


def check_true_map_covers(plan: Plan, conditions: Conditions) -> None:
    """Warn if a UAV collects a task beyond the true map, where nothing is known of the gains."""
    if not (true_map := conditions.channel.true_gain_map):
        return
    places_m = np.array([plan.positions_m[link.slot, link.uav] for link in plan.links]).reshape(-1, 2)
    beyond_m = np.abs(places_m - np.clip(places_m, *true_map.corners_m)).max(initial=0)
    if beyond_m > 0.01:
        message = (
            f"conditions: channel.true_gain_map: the plan has tasks up to {beyond_m:.3g} m beyond it, which get the "
            "gains of its edge; give a larger map"
        )
        warnings.warn(message, InputWarning, stacklevel=2)


def check_steerable(conditions: Conditions) -> None:
    """Raise `InputError` for what only a plan can fly, and no policy or agent."""
    if conditions.flight.tasks_by == "place":
        raise InputError(
            "conditions: flight.tasks_by: only a plan gives each task a place, and a policy or an agent chooses its "
            'own; follow the plan, or use "clock"'
        )
