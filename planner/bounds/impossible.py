"""The proofs that no plan exists, in words: which cluster, for what reason, and what change would help."""

import math

import numpy as np

from ...models.access import access_of, level_access_of
from ...models.conditions import Flight
from ...models.errors import NoPlanError, plural
from ...models.flight.energy import WEIGHT_N, battery_j, propulsion_power_w, thriftiest_speed_mps
from ...models.flight.paths import nearest_other
from ...models.plans.needs import Needs
from ...models.radios.mse import Moments
from ...models.scenario import Scenario
from ...models.support.points import lengths
from ...models.support.units import JOULES_PER_WH, from_db
from ..problem.envelope import Envelope
from ..problem.problem import Problem
from . import Bound, from_outside


def refuse_impossible_needs(scenario: Scenario, needs: Needs, moments: Moments) -> None:
    """Raise `NoPlanError` for limits that no path and no power can meet."""
    covariances = zip(scenario.clusters, scenario.covariances, strict=True)
    floors = np.array(
        [covariance.floor(moments.scatter_among(covariance)) / cluster.norm for cluster, covariance in covariances]
    )
    ratios = floors / needs.mse_targets(scenario)
    if ratios.max() >= 1 - 1e-6:
        worst = int(ratios.argmax())
        cluster, floor = scenario.clusters[worst], floors[worst]
        margin = f", less a margin of {needs.margin_db:g} dB," if needs.margin_db else ""
        raise NoPlanError(
            f"the MSE target of {cluster.name}, {cluster.mse_target:g}{margin} is below the floor of {floor:.4g} "
            "that no power can lower under these conditions. The lowest target that can be met is just above "
            f"{floor * from_db(needs.margin_db):.4g}"
        )

    refuse_impossible_flight(scenario, Envelope.of(scenario, Flight()))


def refuse_impossible_flight(scenario: Scenario, envelope: Envelope) -> None:
    """Raise `NoPlanError` for limits of flight that no path can meet."""
    fleet, duration_s = scenario.fleet, scenario.mission.duration_s
    speed = thriftiest_speed_mps(envelope.max_speed_mps)
    rise_m = 0.0
    if fleet.bases_m and fleet.ends_m:
        rise_m = float(scenario.ground.climbs_m(np.array([fleet.bases_m]), fleet.ends_m).max(initial=0))
    least_j = float(propulsion_power_w(speed)) * duration_s + WEIGHT_N * rise_m
    if envelope.battery_j < least_j:
        least_wh, battery_wh = least_j / JOULES_PER_WH, envelope.battery_j / JOULES_PER_WH
        climb = f" and climb {rise_m:.0f} m" if rise_m else ""
        key = "fleet" if envelope.battery_j == battery_j(fleet) else "flight"
        raise NoPlanError(
            f"{key}.battery_wh = {battery_wh:g} cannot keep a UAV up for {duration_s:g} s{climb}: even at the "
            f"thriftiest speed, {speed:.1f} m/s, that takes {least_wh:.4g} Wh. Raise it, or shorten mission.duration_s"
        )
    blur_m = envelope.min_separation_m - fleet.min_separation_m
    blurred = f", and {blur_m:.3g} m more for the position error" if blur_m else ""
    for key, places_m in fleet.given_places_m.items():
        if (apart_m := nearest_other(places_m)).min() < envelope.min_separation_m:
            raise NoPlanError(
                f"fleet.{key}: the place of UAV {apart_m.argmin()} is {apart_m.min():.4g} m from another, within "
                f"min_separation_m = {fleet.min_separation_m:g}{blurred}. Move them apart"
            )
    across_m = lengths(np.subtract(fleet.ends_m, fleet.bases_m)) if fleet.ends_m and fleet.bases_m else np.zeros(1)
    if across_m.max() > envelope.max_speed_mps * duration_s:
        raise NoPlanError(
            f"fleet.ends_m: UAV {across_m.argmax()} must fly {across_m.max():,.6g} m from its base, and covers only "
            f"{envelope.max_speed_mps * duration_s:,.6g} m in a lap. Raise mission.duration_s or fleet.max_speed_mps"
        )


def below_the_floor(problem: Problem, cluster: int, floor: float) -> NoPlanError:
    """Return the error for a target that the forecast misses at any power and from any place."""
    peak = " within the peak" if np.isfinite(problem.peak_w[cluster]) else ""
    return NoPlanError(
        f"the MSE target of {problem.name(cluster)}, {problem.needs.mse_targets(problem.scenario)[cluster]:.4g}, is "
        f"below the floor that no power{peak} can lower under these conditions, about {floor:.3g}. The lowest target "
        "that can be met is somewhat above that"
    )


def refuse_impossible_outage(scenario: Scenario, needs: Needs) -> None:
    """Raise `NoPlanError` if dropouts alone miss the target more often than the cap on outage allows."""
    world = needs.world
    if (
        needs.max_outage is None
        or level_access_of(world)
        or world.data.correlation
        or world.data.readings
        or world.data.weights
    ):
        return
    from scipy.special import bdtrc

    for cluster in scenario.clusters:
        spared = math.floor((cluster.mse_target or 1) * cluster.size**2)  # Each silent device adds 1 / K^2.
        least = float(bdtrc(spared, cluster.size, world.hardware.dropout))
        if least >= needs.max_outage:
            raise NoPlanError(
                f"with {plural(spared + 1, 'device')} silent, a task of {cluster.name} misses its target at any power, "
                f"and hardware.dropout makes that so in {least:.1%} of them. Raise max_outage well above that, or "
                f"mse_target above {(spared + 1) / cluster.size**2:.3g}"
            )


def refuse_impossible_count(problem: Problem, bound: Bound) -> None:
    """Raise `NoPlanError` if the bound leaves no task, or too few for the delay caps."""
    name, power_w = problem.name(bound.cluster), bound.least_power_w[bound.cluster]
    cluster, slot_s = problem.scenario.clusters[bound.cluster], problem.scenario.mission.slot_s
    turns = math.ceil(np.sum(np.ones(problem.clusters) * problem.counts.slots) / problem.links_per_slot)
    turns = max(turns, int(np.max(problem.counts.slots)))
    if bound.kind == "peak" and problem.task_cost:
        raise _out_of_reach(problem, bound)
    has_no_task = bound.kind == "peak" or turns > problem.slots or (bound.least_power_w > problem.budget_w).any()
    if bound.tasks == 0 and bound.kind != "delay" and (has_no_task or np.ptp(problem.tasks_for_caps) == 0):
        others = f"or loosen its {'max_error' if cluster.max_error else 'mse_target'}"
        others += ", or lower fleet.altitude_m" if _lower_is_better(problem) else ""
        if outside := from_outside(problem, bound.cluster):
            name, others = f"{name}{outside},", f"or shrink that zone, {others}"
        others += f", or the margin of {problem.needs.margin_db:g} dB" if problem.needs.margin_db else ""
        raise NoPlanError(
            {
                "slots": f"{plural(problem.slots, 'slot')} cannot give each of {problem.clusters} clusters a task. "
                f"Raise mission.duration_s to {turns * slot_s:g} or more",
                "budget": f"one task of {name} takes at least {power_w:.3g} W of some device, and its power_budget_w "
                f"is {problem.budget_w[bound.cluster]:g}. Raise that above {power_w:.3g}, {others}",
                "peak": f"a task of {name} takes at least {power_w:.3g} W of some device, and its peak_power_w is "
                f"{cluster.peak_power_w or 0:g}. Raise that above {power_w:.3g}, {others}",
                "conflicts": f"the clusters, {name} among them, disturb each other too much to share slots, and "
                "the slots are too few to serve them in turn. Raise mission.duration_s",
                "path": "along the given path, the power budgets do not pay for a task of every cluster. Fly nearer, "
                "or raise the power",
                "duty": "the duty cycle leaves no time for a task of every cluster. Send fewer link.values, or lower "
                "link.laps_per_day",
                "flight": too_far(problem, "the lap is too short to"),
            }[bound.kind]
        )

    urgent = int(problem.max_gap.argmin())
    if problem.slots < problem.period and problem.max_gap[urgent] <= problem.period - problem.slots:
        raise NoPlanError(
            f"the flight back from fleet.ends_m takes {(problem.period - problem.slots) * slot_s:g} s, in which nobody "
            f"is served, and that alone breaks the delay cap of {problem.name(urgent)}. Raise the cap, or close the lap"
        )
    with np.errstate(divide="ignore"):
        needed = np.ceil(problem.period / problem.max_gap)
    if problem.max_gap[urgent] < 1 or needed.sum() > problem.slots * problem.links_per_slot:
        raise NoPlanError(
            f"the delay cap of {problem.name(urgent)} asks for more tasks than the slots hold. "
            f"Raise the cap to {math.ceil(problem.slots / (problem.slots // turns or 1)) * slot_s:g} s or more"
        )
    short = needed * bound.least_power_w / problem.budget_w
    if short.max() > 1:
        worst = int(short.argmax())
        affordable = int(problem.budget_w[worst] / bound.least_power_w[worst])
        raise NoPlanError(
            f"the delay cap of {problem.name(worst)} takes {needed[worst]:.0f} tasks a lap, and its power budget "
            f"pays for at most {affordable}. Raise the cap to {math.ceil(problem.slots / affordable) * slot_s:g} s or "
            "more, or raise power_budget_w"
        )
    if bound.tasks == 0:
        raise NoPlanError(
            "within the delay cap, the UAVs cannot come near enough to every cluster for its power budget. "
            + remedies(problem, "the cap")
        )


def _out_of_reach(problem: Problem, bound: Bound) -> NoPlanError:
    access, short_db = access_of(problem.needs.world), 10 * np.log10(bound.least_power_w / problem.peak_w).max()
    keys = "peak_power_w" if access.adds_in_the_air else "link.packet_power_dbm and link.uav_power_dbm"
    return NoPlanError(
        f"with {access.label}, no place has every device of {problem.name(bound.cluster)} within reach: the radios "
        f"lack at least {short_db:.3g} dB. Raise {keys}, or lower fleet.altitude_m"
    )


def remedies(problem: Problem, *first: str) -> str:
    """Say what to raise: the ``first`` things, and then those that can help with this way of flying."""
    raised, otherwise = list(first), ""
    if not problem.scheme.flies:
        otherwise = ", or move fleet.static_positions_m, or use the joint scheme"
    elif problem.given_path_m is not None:
        otherwise = ", or fly nearer to the clusters"
    else:
        raised += ["fleet.max_speed_mps"]
        raised += ["mission.duration_s"] if problem.step > 0 and "the cap" not in first else []
        raised += ["fleet.count"] if problem.uavs < problem.clusters else []
    raised = list(dict.fromkeys(raised or ["mse_target"]))
    return f"Raise {', '.join(raised)} or the power{otherwise}"


def _lower_is_better(problem: Problem) -> bool:
    """A gain map is for one altitude. And among roofs or with antennas, a lower UAV may well hear less."""
    return set(problem.scenario.site_features) <= {"device heights"}


def too_far(problem: Problem, opening: str) -> str:
    if not problem.path_is_free or not problem.step:
        return f"where the UAVs stay, no powers were found that meet every cluster's target. {remedies(problem)}"
    home = problem.centroids.mean(axis=0, keepdims=True) if problem.bases is None else problem.bases
    limits = [
        key
        for key in ("battery_wh", "max_acceleration_mps2", "max_climb_mps", "bases_m", "ends_m")
        if getattr(problem.scenario.fleet, key)
    ]
    away = lengths(problem.centroids[:, None] - home).min(axis=1)
    return (
        f"{opening} come near enough to every cluster for its power limits and target; the most remote is "
        f"{problem.name(away.argmax())}, {away.max() * problem.unit_m:,.0f} m out. {remedies(problem)}"
    ) + "".join(f", or ease fleet.{key}" for key in limits)
