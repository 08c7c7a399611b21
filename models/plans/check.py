"""The exact check of every constraint on a plan."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum

import numpy as np

from ..access import access_of, level_access_of
from ..conditions import Conditions
from ..flight.energy import lap_energy_j
from ..flight.paths import (
    accelerations_mps2,
    following,
    least_separation,
    nearest_other,
    nearest_other_on_the_way,
    steps,
)
from ..scenario import Scenario
from ..setting import Fleet
from ..site.barriers import FRAME_M
from ..support.points import lengths
from ..support.schema import Table
from ..support.types import Array
from ..support.units import JOULES_PER_WH, from_db
from .delay import access_delays_s
from .links import SLACK
from .plan import Plan, describe_link, link_targets, mse_as_made_for, mse_on_paper

BASE_RADIUS_M = 1e-3
BETWEEN_SLOTS = 0.9
"""Between two slots, UAVs must keep this share of their separation. Many optimizers bind it only at the slots."""


class Constraint(StrEnum):
    """The constraints that other code asks about. The values are stored in results, and never change."""

    ONE_CLUSTER = "one cluster per UAV"
    ONE_UAV = "one UAV per cluster"
    CLAIMED_COUNT = "claimed task count"
    NEEDED_TASKS = "needed tasks"
    MSE_TARGET = "MSE target"
    MSE_AS_MADE_FOR = "MSE target as made for"
    POWER_BUDGET = "power budget"
    PEAK_POWER = "peak power"
    SEPARATION = "separation"
    BATTERY = "battery"
    NO_FLY = "no-fly zone"
    ACCESS_DELAY = "access delay"
    REACH = "reach"
    AIRTIME = "airtime"
    DUTY_CYCLE = "duty cycle"


SENSOR_ERROR = "limit on the error"
SHARE_OF_SITES = "share of sites"
"""The constraint that a plan breaks if it holds on too few. Only a simulation can show that."""
CONSEQUENCES: dict[str, str] = {
    Constraint.POWER_BUDGET: "a device that cannot pay falls silent",
    Constraint.PEAK_POWER: "a power past the peak is clipped",
    Constraint.BATTERY: "a UAV that runs out loses its tasks",
}
"""With one of these broken, a simulation cannot do as the plan says, and the closed form no longer describes it."""


class Violation(Table):
    """A broken constraint, told by its worst case."""

    constraint: str
    message: str
    count: int = 1


class Check(Table):
    """What `check_plan` found."""

    valid: bool
    tasks_per_cluster: int
    worst_mse_ratio: float | None
    """The largest MSE over its target, in the paper's world."""
    worst_power_load: float
    """The most that a device spends, over its budget; 0 if none has one."""
    violations: tuple[Violation, ...]
    min_separation_between_slots_m: float | None = None
    """The least distance between two UAVs that fly straight from slot to slot; None for one UAV."""
    max_acceleration_mps2: float = 0.0


def check_plan(plan: Plan) -> Check:
    """Hold a plan to its scenario, and to what it says it was made for, without sampling."""
    clusters, fleet = plan.scenario.clusters, plan.scenario.fleet
    spent_w, loads = spent_by_device_w(plan), power_loads(plan)
    ratios = mse_on_paper(plan) / link_targets(plan)

    def overspent(index: int) -> str:
        cluster, spent = clusters[index], spent_w[index]
        return (
            f"device {spent.argmax()} of {cluster.name} spends {spent.max():.6g} W "
            f"of a budget of {cluster.power_budget_w:g} W"
        )

    violations = (
        *_schedule(plan),
        *_accuracy(plan, ratios),
        *_over(Constraint.POWER_BUDGET, loads, 1.0, overspent),
        *_peaks(plan),
        *_levels(plan),
        *_duty_cycle(plan),
        *_motion(plan),
        *_zones(plan),
        *_delays(plan),
    )
    return Check(
        valid=not violations,
        tasks_per_cluster=min(plan.task_counts()),
        worst_mse_ratio=float(ratios.max()) if any(c.mse_target for c in clusters) and plan.links else None,
        worst_power_load=float(loads.max()),
        violations=violations,
        min_separation_between_slots_m=least_separation(plan.positions_m, fleet.ends_m) if fleet.count > 1 else None,
        max_acceleration_mps2=float(
            accelerations_mps2(plan.positions_m, plan.scenario.mission.slot_s, fleet.ends_m).max()
        ),
    )


def spent_by_device_w(plan: Plan) -> list[Array]:
    """Return ``[cluster][device]``: each device's powers, summed over the lap's tasks."""
    spent_w = [np.zeros(cluster.size) for cluster in plan.scenario.clusters]
    for link, slots in zip(plan.links, slots_of_tasks(plan), strict=True):
        spent_w[link.cluster] += link.power_w / slots
    return spent_w


def power_loads(plan: Plan) -> Array:
    """Return the most that a device of each cluster spends, over its budget; 0 if it has none."""
    scenario, access = plan.scenario, access_of(plan.made_for.world)
    budgets_w = [access.power_limits_w(scenario, c)[0] if c.power_budget_w else np.inf for c in scenario.clusters]
    return np.asarray(np.divide([spent_w.max() for spent_w in spent_by_device_w(plan)], budgets_w))


def slots_of_tasks(plan: Plan) -> Array:
    """Return, for each link, how many links its task has."""
    slots, open_tasks = np.ones(len(plan.links), dtype=int), defaultdict(list)
    for number, link in sorted(enumerate(plan.links), key=lambda pair: pair[1].slot):
        open_tasks[link.cluster].append(number)
        if not link.continues and len(numbers := open_tasks.pop(link.cluster)) > 1:
            slots[numbers] = len(numbers)
    return slots


def near_miss(fleet: Fleet, least_m: float | None, violations: Iterable[Violation]) -> str | None:
    """Return a warning if UAVs that keep their separation at the slots lose a little of it in between."""
    at_the_slots = any(violation.constraint == Constraint.SEPARATION for violation in violations)
    if at_the_slots or least_m is None or least_m * SLACK**2 >= fleet.min_separation_m:
        return None
    return (
        f"between two slots, UAVs come within {least_m:.6g} m of each other, and fleet.min_separation_m is "
        f"{fleet.min_separation_m:g}. That is within the tenth that is allowed there"
    )


def roots_first(violations: Iterable[Violation]) -> list[Violation]:
    """Return the violations, led by those that cause other faults when the plan is played."""
    return sorted(violations, key=lambda violation: violation.constraint not in CONSEQUENCES)


def _over(name: str, values: Array, limit: Array | float, say: Callable[..., str]) -> Iterator[Violation]:
    """Yield a violation if any value passes its limit; ``say`` words it from the worst one's indices."""
    broken = ~(values <= limit * SLACK)
    if broken.any():
        worst = np.unravel_index(np.where(broken, values, -np.inf).argmax(), values.shape)
        yield Violation(constraint=str(name), message=say(*map(int, worst)), count=int(broken.sum()))


def _schedule(plan: Plan) -> Iterator[Violation]:
    names = [cluster.name for cluster in plan.scenario.clusters]
    for constraint, users in (
        (Constraint.ONE_CLUSTER, [(f"UAV {link.uav}", link.slot) for link in plan.links]),
        (Constraint.ONE_UAV, [(names[link.cluster], link.slot) for link in plan.links]),
    ):
        if clashes := [user for user, times in Counter(users).items() if times > 1]:
            message = "{} has more than one link in slot {}".format(*clashes[0])
            yield Violation(constraint=constraint.value, message=message, count=len(clashes))
    counts = plan.task_counts()
    if plan.tasks_per_cluster != min(counts):
        message = (
            f"tasks_per_cluster is {plan.tasks_per_cluster}, but the cluster with the fewest links, "
            f"{names[counts.index(min(counts))]}, has {min(counts)}"
        )
        yield Violation(constraint=Constraint.CLAIMED_COUNT.value, message=message)
    needed = np.array([cluster.tasks or 0 for cluster in plan.scenario.clusters])
    yield from _over(
        Constraint.NEEDED_TASKS,
        needed - counts,
        0,
        lambda i: f"{names[i]} gets {counts[i]} of the {needed[i]} it needs",
    )


def _accuracy(plan: Plan, ratios: Array) -> Iterator[Violation]:
    def too_high(name: str, values: Array, goal: str) -> Iterator[Violation]:
        return _over(name, values, 1.0, lambda i: f"{describe_link(plan, i)} is at {values[i]:.6g} times {goal}")

    yield from too_high(Constraint.MSE_TARGET, ratios, "its MSE target")
    mse, margin_db = mse_as_made_for(plan), plan.made_for.margin_db
    if mse is not None or margin_db:
        expected = (ratios if mse is None else mse / link_targets(plan)) * from_db(margin_db)
        yield from too_high(Constraint.MSE_AS_MADE_FOR, expected, "the MSE that it was made for")


def _peaks(plan: Plan) -> Iterator[Violation]:
    access = access_of(plan.made_for.world)
    by_cluster = [access.power_limits_w(plan.scenario, cluster)[1] for cluster in plan.scenario.clusters]
    caps = np.array([by_cluster[link.cluster] for link in plan.links])
    peaks = np.array([link.power_w.max() for link in plan.links])
    return _over(
        Constraint.PEAK_POWER,
        peaks,
        caps,
        lambda i: f"{describe_link(plan, i)} sends {peaks[i]:.6g} W of {caps[i]:g} W",
    )


def _levels(plan: Plan) -> Iterator[Violation]:
    """With packets, every device must be within reach in each of its cluster's slots, and a task must fit those."""
    scenario, access = plan.scenario, level_access_of(plan.made_for.world)
    if access is None or access.adds_in_the_air:
        return
    least, (shortfall, time_s) = access.least_cost(scenario), np.zeros((2, len(plan.links)))
    for index, (numbers, tasks) in enumerate(access.tasks_in(scenario, plan.positions_m, plan.links)):
        if numbers:
            shortfall[numbers] = least.snr[index].min() * tasks.noise_w / np.maximum(tasks.weakest_w, 1e-100)
            time_s[numbers] = access.outcome(scenario, index, tasks).time_s[:, 0]
    yield from _over(
        Constraint.REACH, shortfall, 1.0, lambda i: f"a device is out of reach in {describe_link(plan, i)}"
    )
    room_s = slots_of_tasks(plan) * scenario.mission.slot_s
    yield from _over(
        Constraint.AIRTIME,
        time_s,
        room_s,
        lambda i: f"the task of {describe_link(plan, i)} takes {time_s[i]:.3g} s, and its slots have {room_s[i]:g} s",
    )


def _duty_cycle(plan: Plan) -> Iterator[Violation]:
    scenario, access = plan.scenario, access_of(plan.made_for.world)
    if access.allowed_sending_s(scenario) == np.inf or not plan.links:
        return
    sending = access.sending(scenario, plan.positions_m, plan.links)
    by_link_s = sending.uav_s[[link.cluster for link in plan.links]] / slots_of_tasks(plan)
    by_uav_s = np.bincount([link.uav for link in plan.links], by_link_s, scenario.fleet.count)
    yield from duty_cycle_violations(scenario, plan.made_for.world, by_uav_s, sending.device_s * plan.task_counts())


def duty_cycle_violations(scenario: Scenario, world: Conditions, uav_s: Array, device_s: Array) -> Iterator[Violation]:
    """Take for how long each UAV sends in a lap, and the device of each cluster that sends longest."""
    radios = [*(f"UAV {n}" for n in range(len(uav_s))), *(f"a device of {c.name}" for c in scenario.clusters)]
    sent_s, allowed_s = np.append(uav_s, device_s), access_of(world).allowed_sending_s(scenario)
    limit = f"link.duty_cycle = {world.duty_cycle:g} allows {allowed_s:.3g} s"
    return _over(
        Constraint.DUTY_CYCLE,
        sent_s,
        allowed_s,
        lambda i: f"{radios[i]} sends for {sent_s[i]:.3g} s a lap, and {limit}",
    )


def _motion(plan: Plan) -> Iterator[Violation]:
    fleet, slot_s, positions_m = plan.scenario.fleet, plan.scenario.mission.slot_s, plan.positions_m
    velocity = steps(positions_m, fleet.ends_m) / slot_s
    climb_mps = np.abs(plan.scenario.ground.climbs_m(positions_m, fleet.ends_m)) / slot_s
    along = "" if plan.scenario.ground.is_flat else " along the slope"
    for name, values, limit, unit in (
        ("speed", np.hypot(lengths(velocity), climb_mps), fleet.max_speed_mps, f"m/s{along}"),
        ("climb rate", climb_mps, fleet.max_climb_mps, "m/s"),
        ("acceleration", accelerations_mps2(positions_m, slot_s, fleet.ends_m), fleet.max_acceleration_mps2, "m/s^2"),
    ):
        if limit is not None:
            text = f"needs {values.max():.6g} {unit}, and the limit is {limit:g}"
            yield from _over(name, values, limit, f"after slot {{}}, UAV {{}} {text}".format)

    if not plan.scenario.ground.is_flat:
        bulges_m = plan.scenario.ground.bulges_m(positions_m, following(positions_m, fleet.ends_m))
        yield from _over("ground", bulges_m, fleet.altitude_m, "after slot {}, UAV {} flies into the ground".format)

    apart_m = nearest_other(positions_m)
    yield from _over(
        Constraint.SEPARATION,
        -apart_m * SLACK**2,
        -fleet.min_separation_m,
        lambda slot, uav: (
            f"in slot {slot}, UAV {uav} is {apart_m[slot, uav]:.6g} m from another, "
            f"and the least allowed is {fleet.min_separation_m:g} m"
        ),
    )
    on_the_way_m = nearest_other_on_the_way(positions_m, following(positions_m, fleet.ends_m))
    if apart_m.min() * SLACK**2 >= fleet.min_separation_m:
        yield from _over(
            Constraint.SEPARATION,
            -on_the_way_m,
            -BETWEEN_SLOTS * fleet.min_separation_m,
            lambda slot, uav: (
                f"after slot {slot}, on its way to the next, UAV {uav} comes within {on_the_way_m[slot, uav]:.6g} m of "
                f"another, and the least allowed is {fleet.min_separation_m:g} m"
            ),
        )
    if fleet.battery_wh is not None:
        used_wh = lap_energy_j(plan.scenario, positions_m) / JOULES_PER_WH
        text = f"uses {used_wh.max():.6g} Wh of a battery of {fleet.battery_wh:g} Wh"
        yield from _over(Constraint.BATTERY, used_wh, fleet.battery_wh, f"UAV {{}} {text}".format)
    if fleet.bases_m is not None:
        away_m = lengths(positions_m[0] - np.array(fleet.bases_m))
        yield from _over("base", away_m, BASE_RADIUS_M, f"UAV {{}} starts {away_m.max():.6g} m from its base".format)


def _zones(plan: Plan) -> Iterator[Violation]:
    here, there = plan.positions_m, following(plan.positions_m, plan.scenario.fleet.ends_m)
    if plan.scenario.site and (area_m := plan.scenario.site.area_m) is not None:
        off_m = lengths(here - np.clip(here, *area_m))
        yield from _over(
            "site", off_m, FRAME_M, "in slot {}, UAV {} is far off the site's data; is it in other metres?".format
        )
    for zone in plan.scenario.zones:
        too_near = zone.entered(here, there)
        if too_near.any():
            inside = zone.entered(here, there, with_margin=False)
            slot, uav = np.argwhere(inside if inside.any() else too_near)[0]
            what = "enters" if inside.any() else f"comes within the margin of {zone.margin_m:g} m round"
            message = f"in slot {slot} or on its way to the next, UAV {uav} {what} {zone.label}"
            yield Violation(constraint=Constraint.NO_FLY.value, message=message, count=int(too_near.sum()))


def _delays(plan: Plan) -> Iterator[Violation]:
    scenario, waits_s = plan.scenario, access_delays_s(plan).longest
    caps_s = plan.made_for.delay_caps_s(scenario)
    return _over(
        Constraint.ACCESS_DELAY,
        waits_s,
        caps_s,
        lambda i: f"{scenario.clusters[i].name} waits up to {waits_s[i]:g} s, and the cap is {caps_s[i]:g} s",
    )
