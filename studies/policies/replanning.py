"""The policy that plans anew when UAVs or devices go down or come back."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...models.clusters import Cluster, budget_of, target_of
from ...models.errors import InputWarning, NoPlanError, plural
from ...models.plans.links import SLACK, Link
from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ...models.quantities import by_mse_alone
from ...models.scenario import Scenario
from ...models.support.points import as_complex, as_points
from ...models.support.types import no_progress
from ...simulator import Observation, Order, Policy
from ...simulator.policies.navigation import Navigator, laps_of

_WORTH_SERVING = 0.1
"""A cluster is given up while its silent devices leave the others less than this share of its target."""
_PARKING_ROOM = 1.5
"""A UAV that is down waits this many separations from the others' paths."""


class _Left(NamedTuple):
    """What is left to plan with."""

    uavs: tuple[int, ...]
    devices: tuple[tuple[bool, ...], ...]
    """``[cluster][device]``."""


class Replan(Policy):
    """Follows the plan until UAVs or devices go down or come back; then flies to a new plan for what is left.

    ``known`` are the `plans` of an earlier run, which are then not made again.
    """

    name = "replan"

    def __init__(self, known: Sequence[Plan] = ()) -> None:
        self._library = _Library(known)

    @property
    def plans(self) -> tuple[Plan, ...]:
        """Those that it has made, in all its trials, each for the UAVs and devices that were left."""
        return tuple(self._library.plans)

    def start(self) -> None:
        self._first, scenario = self.plan, self.plan.scenario
        self._navigator = Navigator(self.plan, self.conditions.flight)
        whole = _Left(tuple(range(scenario.fleet.count)), tuple((True,) * each.size for each in scenario.clusters))
        self._whole = self._left = whole
        self._follow(self.plan)
        self._joined = set(whole.uavs)

    def decide(self, seen: Observation) -> list[Order]:
        navigator = self._navigator
        navigator.look(seen)
        left = _Left(tuple(np.flatnonzero(seen.working).tolist()), tuple(tuple(up.tolist()) for up in seen.devices_up))
        if left != self._left:
            self._left = left
            plan = self._plan_for(left, seen.slot)
            if plan is not self.plan:
                self._follow(plan)
        step_m = self.plan.scenario.max_step_m
        self._joined |= {
            uav for uav, lap in enumerate(self._laps) if abs(navigator.places[uav] - lap[seen.slot]) <= step_m
        }
        tasks = {
            link.uav: link.cluster
            for link in self._links.get(seen.slot, ())
            if link.uav in self._joined and seen.working[link.uav] and self._can_pay(seen, link)
        }
        return [Order(place, tasks.get(uav)) for uav, place in enumerate(navigator.along(self._laps, seen.slot))]

    def _follow(self, plan: Plan) -> None:
        self.plan, self._laps, self._joined = plan, laps_of(plan), set()
        self._links: dict[int, list[Link]] = defaultdict(list)
        for link in plan.links:
            self._links[link.slot].append(link)

    def _can_pay(self, seen: Observation, link: Link) -> bool:
        """The plan before, or a task from off the path, may have spent what this one counts on."""
        spare_w = (SLACK - 1) * budget_of(self.plan.scenario.clusters[link.cluster], len(self.plan.positions_m))
        return bool((link.power_w <= seen.budgets_left_w[link.cluster] + spare_w).all())

    def _plan_for(self, left: _Left, slot: int) -> Plan:
        if left == self._whole:
            return self._first
        kept = _servable(self._first, left)
        if not left.uavs or not kept:
            return replace(self.plan, links=())
        smaller = self._library.plan(self._first, left.uavs, list(kept.values()))
        if not smaller:
            return self.plan
        return _for_the_whole_fleet(smaller, self._first, left, list(kept), self._navigator, slot)


class _Library:
    """Makes each plan once. Every trial's copy of the policy shares it."""

    def __init__(self, known: Sequence[Plan]) -> None:
        self.plans, self._hopeless = list(known), set[Scenario]()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def plan(self, first: Plan, uavs: Sequence[int], clusters: Sequence[Cluster]) -> Plan | None:
        """Return a plan for these with the first one's needs; without its caps and counts if those cannot be met."""
        problems = list(_smaller_problems(first, uavs, clusters))
        known = (plan for plan in self.plans for problem in problems if (plan.scenario, plan.made_for) == problem)
        found = next(known, None)
        if found or problems[0][0] in self._hopeless:
            return found
        from ...planner import Options, start_planner

        ours = first.search and first.search.scheme in ("static", "equal-power", "orthogonal")
        options = Options.from_dict({"scheme": first.search.scheme} if first.search and ours else {})
        for scenario, needs in problems:
            with start_planner(options, no_progress) as planner:
                try:
                    self.plans.append(planner.best(scenario, needs))
                    return self.plans[-1]
                except NoPlanError as error:
                    cause = error
                finally:
                    if planner.context.deadline.stopped:
                        raise KeyboardInterrupt
        self._hopeless.add(problems[0][0])
        message = f"replan: keeps its plan, as there is none for the {plural(len(uavs), 'UAV')} left: {cause}"
        warnings.warn(message, InputWarning, stacklevel=2)
        return None


def _servable(first: Plan, left: _Left) -> dict[int, Cluster]:
    """Return the clusters that can still meet their targets: the devices that are up, and what is left for them."""
    kept, correlation = {}, first.made_for.world.data.correlation
    for index, (cluster, up) in enumerate(zip(first.scenario.clusters, left.devices, strict=True)):
        allowed, down = target_of(cluster) * cluster.norm, up.count(False)
        if not down:  # It is planned anew as a plain mean.
            target = cluster.mse_target and allowed / cluster.size**2 if cluster.symbols else cluster.mse_target
            kept[index] = cluster.model_copy(update={"mse_target": target})
        elif any(up) and (room := allowed - down * (1 + correlation * (down - 1))) >= _WORTH_SERVING * allowed:
            devices_m = tuple(place for place, is_up in zip(cluster.devices_m, up, strict=True) if is_up)
            target = cluster.mse_target and room / len(devices_m) ** 2
            kept[index] = cluster.model_copy(update={"devices_m": devices_m, "device_ids": None, "mse_target": target})
    return kept


def _smaller_problems(
    first: Plan, uavs: Sequence[int], clusters: Sequence[Cluster]
) -> Iterator[tuple[Scenario, Needs]]:
    fleet, needs = first.scenario.fleet, first.made_for
    places = {key: getattr(fleet, key) for key in ("bases_m", "ends_m", "static_positions_m")}
    changes = {key: tuple(given[uav] for uav in uavs) for key, given in places.items() if isinstance(given, tuple)}
    scenario = first.scenario.model_copy(
        update={"fleet": fleet.model_copy(update={"count": len(uavs), **changes}), "clusters": tuple(clusters)}
    )
    scenario = by_mse_alone(scenario)
    data = needs.world.data.model_validate({"correlation": needs.world.data.correlation})  # The rest names devices.
    world = needs.world.as_statistics(len(clusters)).model_copy(update={"traffic": None, "data": data})
    needs = needs.under(world)
    yield scenario, needs
    if np.isfinite(needs.delay_caps_s(scenario)).any() or any(cluster.tasks for cluster in clusters):
        fewest = [{"max_delay_s": None, "tasks": None if cluster.mse_target else 1} for cluster in clusters]
        uncapped = tuple(cluster.model_copy(update=keys) for cluster, keys in zip(clusters, fewest, strict=True))
        yield scenario.model_copy(update={"clusters": uncapped}), needs.model_copy(update={"max_delay_s": None})


def _for_the_whole_fleet(
    smaller: Plan, first: Plan, left: _Left, clusters: list[int], navigator: Navigator, slot: int
) -> Plan:
    """Give each of a smaller plan's paths to the nearest working UAV, and park the others out of the way."""
    from scipy.optimize import linear_sum_assignment

    scenario = first.scenario
    paths = as_complex(smaller.positions_m)
    places = np.array(navigator.places)
    pilots = np.array(left.uavs)
    if not scenario.fleet.bases_m:  # With bases, each path belongs to the UAV of its base.
        pilots = pilots[linear_sum_assignment(np.abs(paths[slot, :, None] - places[pilots]))[1]]
    laps, taken = np.zeros(first.positions_m.shape[:2], dtype=complex), paths.ravel()
    laps[:, pilots] = paths
    for uav in sorted(set(range(len(places))) - set(left.uavs)):
        laps[:, uav] = navigator.clear_of(places[uav], taken, _PARKING_ROOM * navigator.apart_m + navigator.braking_m)
        taken = np.append(taken, laps[0, uav])

    def widened(link: Link) -> Link:
        up = left.devices[clusters[link.cluster]]
        power_w = np.zeros(len(up))
        power_w[list(up)] = link.power_w
        power_w *= scenario.clusters[clusters[link.cluster]].shares
        return Link(link.slot, int(pilots[link.uav]), clusters[link.cluster], link.eta, power_w, link.beam)

    return Plan(scenario, 0, as_points(laps), tuple(map(widened, smaller.links)))
