"""A scenario in the form that the optimizers and the bounds share.

Lengths are in altitudes from the devices' centre, and gains are divided by the noise power. With the
best eta, a link then meets its target exactly when, for ``a_k = sqrt(p_k g_k)``,

    (a' C w)^2 >= cone * (a' C a + interference_weight * I + 1)

C and w are those of `Covariance`: in the paper, the identity and all ones.
Conditions and margins change only the numbers in that inequality: docs/planner.md derives them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...models.access import TaskCost, access_of, level_access_of
from ...models.channel.base import Channel, Clusters, Gradient
from ...models.channel.beams import best_beams
from ...models.conditions import Flight
from ...models.flight.paths import kept_mps2
from ...models.flight.zones import Zone
from ...models.plans.needs import Needs
from ...models.radios.covariance import Covariance, Rigid
from ...models.radios.least_power import least_cost
from ...models.radios.mse import IDEAL, Moments
from ...models.scenario import Scenario
from ...models.support.types import Array
from ...models.support.types import Scheme as SchemeName
from .counts import Counts
from .envelope import Envelope
from .offset_cost import OffsetCost
from .schemes import SCHEMES, Scheme

_ROUNDING_ROOM = 1 - 1e-9
"""Targets are drawn in by this factor, so that rounding cannot carry a link past its own."""
_LEAST_CONE = 1e-9
"""Of the error of silence. It stands for 0, where silence would meet a target."""
_STAND_IN_SHARE = 0.25
"""Of the cone that equal powers reach from the worst place, which leaves room for places that are worse still."""
_FREE_POWER = 1e15
"""In a proof, the limits of a cluster without a target are this many times larger, so that its tasks cost nothing."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays run over ``[cluster]`` or ``[cluster, device]``, padded to the largest cluster."""

    scenario: Scenario
    scheme: Scheme
    needs: Needs
    moments: Moments
    centre_m: Array
    channel: Channel
    present: Array
    """1 for a device and 0 for padding."""
    gain_scale: float
    """Turns the channel's gains into those of the inequality above. With an array it includes the most that any beam
    gives, which is the number of elements."""
    interference_weight: float
    covariance: Covariance
    cone: Array
    """The error of silence, less the error allowed."""
    budget_w: Array
    peak_w: Array
    max_gap: Array
    """The most slots from one task of a cluster to its next; infinite without a cap."""
    counts: Counts
    envelope: Envelope
    targets: Array
    """The MSE that is left of each target for the errors that the cone knows of; infinite where there is no target."""
    offset_cost: OffsetCost | None = None
    """Under fading, it weakens each link's own gains in the search, whose powers are then mean powers."""
    given_path_m: Array | None = None
    """``[slot, uav, 2]``: a path to keep."""
    scattered_share: float = 0.0
    """Under fading, the share of an interferer's power that is scattered, and that no beam can null."""
    remembered: dict[bytes, tuple[Array, Array | None]] | None = None
    """If given, `heard` keeps its answers here."""
    laps: int = 1
    """The problem is for one of so many equal parts of the scenario's lap."""
    task_cost: TaskCost | None = None
    """Under an access that asks a level of every device, it takes the place of the targets."""

    @property
    def fixed_parts(self) -> tuple[object, ...]:
        """What the problems that a search derives from this one have in common, and a worker need not send back."""
        return self, self.scenario, self.needs, self.channel, self.envelope, self.offset_cost or self, self.scheme

    @property
    def slots(self) -> int:
        return self.scenario.mission.slot_count // self.laps

    @cached_property
    def period(self) -> int:
        """The slots from one lap's start to the next. Those of the flight back from the ends serve nobody."""
        return self.slots + self.scenario.period_slots - self.scenario.mission.slot_count

    @property
    def duration_s(self) -> float:
        return self.scenario.mission.duration_s / self.laps

    @property
    def slot_s(self) -> float:
        return self.scenario.mission.slot_s if self.laps == 1 else self.duration_s / self.slots

    @property
    def uavs(self) -> int:
        return self.scenario.fleet.count

    @property
    def clusters(self) -> int:
        return len(self.present)

    @property
    def links_per_slot(self) -> int:
        return min(self.uavs, self.clusters) if self.scheme.shares_slots else 1

    @property
    def least_tasks(self) -> int:
        """The level below which the delay caps leave no cluster fewer tasks; 1 without a cap."""
        is_free = self.counts.stated == 0
        return int((self.tasks_for_caps // self.counts.slots)[is_free].min()) if is_free.any() else 1

    @property
    def tasks_for_caps(self) -> Array:
        return np.asarray(-(-_tasks_for(self.period, self.max_gap) // self.counts.slots) * self.counts.slots)

    def tasks_at(self, level: int) -> Array:
        """Return each cluster's count."""
        return np.asarray(np.maximum(self.counts.whole(level), self.tasks_for_caps))

    def one_of(self, laps: int) -> "Problem":
        """Return the problem of one of so many equal laps, with its share of the budgets, battery and counts."""
        envelope = replace(self.envelope, battery_j=self.envelope.battery_j / laps)
        return replace(self, budget_w=self.budget_w / laps, counts=self.counts.over(laps), envelope=envelope, laps=laps)

    def with_errors(self, moments: Moments, added: Array | float = 0.0) -> "Problem":
        """Return the problem whose solutions meet their targets both under ``moments`` and in the paper's world.

        They leave room for an error that is ``added`` to each cluster's tasks whatever their powers.
        """
        if self.task_cost:
            return self
        targets = self.needs.mse_targets(self.scenario) - added / self.norms
        covariance = Covariance.stacked(self.scenario.covariances)
        spare = covariance.silence - targets * _ROUNDING_ROOM * self.norms
        problem = replace(
            self,
            moments=moments,
            gain_scale=self.scenario.fleet.elements * moments.power / self.scenario.radio.noise_w,
            interference_weight=1 / moments.power,
            covariance=covariance.with_scatter(moments.scatter_among(covariance), 1 + moments.scatter),
            cone=np.maximum(spare, _LEAST_CONE * covariance.silence) * (1 + moments.scatter),
            targets=targets,
        )
        return problem if problem.has_target.all() else _with_stand_in_targets(problem)

    def at_cost(self, cost: TaskCost) -> "Problem":
        """Return the problem whose tasks are done in this way. A task's power counts once, however many its slots."""
        covariance = Rigid.stacked([Rigid.of_levels(snr) for snr in cost.snr])
        return replace(
            self,
            task_cost=cost,
            covariance=covariance,
            cone=covariance.silence - _ROUNDING_ROOM,
            budget_w=self.budget_w * cost.slots / self.counts.slots,
            counts=replace(self.counts, slots=cost.slots),
        )

    def with_room(self, share: Array | float) -> "Problem":
        """Return the problem in which each cluster may take only this share of the error that it is `allowed`."""
        return replace(self, cone=self.covariance.silence - share * self.allowed)

    @property
    def common_gap(self) -> float:
        """The cap on the gaps that holds for every cluster; some may have a tighter one of their own."""
        return float(self.max_gap.max())

    def capped(self, gap: float) -> "Problem":
        """Return the problem in which no cluster may wait more than ``gap`` slots."""
        return replace(self, max_gap=np.minimum(self.max_gap, gap if gap < self.period else np.inf))

    def without_common_cap(self) -> "Problem":
        """Return the problem in which only the clusters with a tighter cap than `common_gap` keep one."""
        return replace(self, max_gap=np.where(self.max_gap < self.common_gap, self.max_gap, np.inf))

    def without_caps(self) -> "Problem":
        return replace(self, max_gap=np.full(self.clusters, np.inf))

    @property
    def has_closed_form(self) -> bool:
        return self.needs.has_closed_form(self.scenario)

    @property
    def has_caps(self) -> bool:
        return bool(np.isfinite(self.max_gap).any())

    @property
    def unit_m(self) -> float:
        return self.scenario.fleet.altitude_m

    @property
    def step(self) -> float:
        return self.max_step_m / self.unit_m

    @property
    def max_step_m(self) -> float:
        return self.envelope.max_speed_mps * self.slot_s

    @property
    def max_climb_m(self) -> float:
        return (self.scenario.fleet.max_climb_mps or np.inf) * self.slot_s

    @property
    def acceleration_mps2(self) -> float | None:
        """The limit on the paths that a search makes; None if it cannot bind. No bound knows of the default one."""
        fleet = self.scenario.fleet
        limit_mps2 = fleet.max_acceleration_mps2 if self.given_path_m is not None else kept_mps2(fleet)
        return limit_mps2 if limit_mps2 and limit_mps2 * self.slot_s < 2 * fleet.max_speed_mps else None

    @property
    def separation(self) -> float:
        return self.envelope.min_separation_m / self.unit_m

    @cached_property
    def sizes(self) -> Array:
        return np.asarray(self.present.sum(axis=1))

    @property
    def largest_cluster(self) -> int:
        return int(self.present.shape[1])

    @cached_property
    def has_target(self) -> Array:
        return np.array([bool(cluster.mse_target or self.task_cost) for cluster in self.scenario.clusters])

    @property
    def allowed(self) -> Array:
        """The error that each cluster's target allows, above any floor. An *error* is an MSE times its norm."""
        return np.asarray(self.covariance.silence - self.cone)

    @cached_property
    def norms(self) -> Array:
        """K^2, for a plain mean."""
        return np.array([cluster.norm for cluster in self.scenario.clusters])

    def floors(self, moments: Moments) -> Array:
        """Return the error that remains in each cluster under these moments, however much power it spends."""
        covariance = Covariance.stacked(self.scenario.covariances)
        return covariance.floor(moments.scatter_among(covariance))

    def lone_cost(self, cluster: int, price: Array) -> Array:
        """Return a bound, nearly exact, under the cost of lone links whose devices have these prices over gains."""
        return least_cost(price, self.covariance[cluster].without_padding(price.shape[-1]), float(self.cone[cluster]))

    @cached_property
    def centroids(self) -> Array:
        return self.from_metres(np.array([devices_m.mean(axis=0) for devices_m in self.channel.clusters_m]))

    def devices(self, cluster: int) -> Array:
        """Return the positions of a cluster's devices, without padding."""
        return self.from_metres(self.channel.devices_m(cluster))

    @cached_property
    def bases(self) -> Array | None:
        bases_m = self.scenario.fleet.bases_m
        return None if bases_m is None else self.from_metres(np.array(bases_m))

    @cached_property
    def ends(self) -> Array | None:
        ends_m = self.scenario.fleet.ends_m
        return None if ends_m is None else self.from_metres(np.array(ends_m))

    @property
    def zones(self) -> tuple[Zone, ...]:
        return self.envelope.zones

    @property
    def path_is_free(self) -> bool:
        return self.scheme.flies and self.given_path_m is None

    @property
    def prices_each_device(self) -> bool:
        """Whether the schedule must weigh every device on its own, since no path step will even out their loads."""
        return self.scheme.controls_power and (self.given_path_m is not None or not self.channel.falls_with_distance)

    def name(self, cluster: int | np.integer) -> str:
        return self.scenario.clusters[int(cluster)].name

    def equal_power_w(self, tasks: Array | float) -> Array:
        """Return ``[cluster, device]``: the budget spread evenly over the tasks, as far as the peak allows."""
        return np.asarray(self.present * np.minimum(self.budget_w / tasks, self.peak_w)[:, None])

    def from_metres(self, points_m: Array) -> Array:
        return np.asarray((points_m - self.centre_m) / self.unit_m)

    def to_metres(self, points: Array) -> Array:
        return np.asarray(points * self.unit_m + self.centre_m)

    def gains(self, points: Array, clusters: Clusters) -> Array:
        """Return ``[..., device]`` for points ``[..., 2]`` and clusters ``[...]`` that broadcast."""
        return self.gain_scale * self.channel.gain(self.to_metres(points), clusters)

    def heard(self, clusters: Array, points: Array) -> tuple[Array, Array | None]:
        """Return the gains ``[set, sender, listener, device]`` of links ``[set, link]`` that share a slot.

        With an array they are those of each link's best beam, and the beams ``[set, link, element]`` come too.
        """
        if self.remembered is None:
            return self._heard(clusters, points)
        key = bytes([clusters.shape[1]]) + clusters.tobytes() + points.tobytes()
        if key not in self.remembered:
            self.remembered[key] = self._heard(clusters, points)
        gains, beams = self.remembered[key]
        return gains.copy(), beams

    def _heard(self, clusters: Array, points: Array) -> tuple[Array, Array | None]:
        senders, listeners = clusters[:, :, None], points[:, None]
        gains, array = self.gains(listeners, senders), self.scenario.fleet.antenna_array
        if array is None:
            return gains, None
        gains /= array.elements
        directions = self.channel.directions(self.to_metres(listeners), senders)
        beams = best_beams(array, directions, gains, self.present[clusters], self.allowed[clusters])
        is_other = ~np.eye(clusters.shape[1], dtype=bool)[..., None]
        return gains * (beams.gain + self.scattered_share * is_other), beams.weights

    def gradient(self, points: Array, clusters: Clusters, weights: Array) -> Gradient:
        """Return the gradient of ``sum(weights * log(gains))`` in those points."""
        slope, curvature = self.channel.gradient(self.to_metres(points), clusters, weights)
        return Gradient(slope * self.unit_m, curvature * self.unit_m**2)


@dataclass(frozen=True)
class SameLinks:
    """A key for caches, under which problems are equal if they differ only in their laps, budgets and caps."""

    key: tuple[object, ...]
    problem: Problem = field(compare=False)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        links = problem.channel, problem.gain_scale, problem.cone.tobytes(), problem.moments, problem.offset_cost
        symbols = problem.covariance.wanted.tobytes()
        return cls((*links, symbols, problem.zones), problem)


def build_problem(scenario: Scenario, scheme: SchemeName, needs: Needs, given_path_m: Array | None = None) -> Problem:
    """Return the problem as it is posed, with no margins. It knows the conditions only if they have a closed form."""
    clusters, sizes = scenario.clusters, np.array([cluster.size for cluster in scenario.clusters])
    gaps = np.floor(needs.delay_caps_s(scenario) / scenario.mission.slot_s + 1e-9)
    gaps = np.where(gaps < scenario.period_slots, gaps, np.inf)
    budget_w, peak_w = np.transpose([access_of(needs.world).power_limits_w(scenario, each) for each in clusters])
    without_errors = Problem(
        scenario,
        SCHEMES[scheme],
        needs,
        IDEAL,
        np.concatenate([cluster.xy_m for cluster in clusters]).mean(axis=0),
        scenario.channel,
        present=(np.arange(sizes.max()) < sizes[:, None]).astype(float),
        gain_scale=scenario.fleet.elements / scenario.radio.noise_w,
        interference_weight=1.0,
        covariance=Covariance.stacked(scenario.covariances),
        cone=sizes,
        budget_w=budget_w,
        peak_w=peak_w,
        max_gap=gaps,
        counts=_counts(scenario, gaps),
        envelope=Envelope.of(scenario, Flight()),
        targets=np.zeros(len(sizes)),
        given_path_m=given_path_m,
    )
    if access := level_access_of(needs.world):
        apart = replace(without_errors, interference_weight=float(access.shares_the_band))
        return apart.at_cost(access.least_cost(scenario))
    return without_errors.with_errors(needs.moments_on(scenario) or IDEAL)


def _with_stand_in_targets(problem: Problem) -> Problem:
    """The search needs a target to steer by. So a cluster without one gets one that it meets from anywhere."""
    given_m = [*problem.scenario.fleet.given_places_m.values(), *(zone.corners_m for zone in problem.zones)]
    given_m += [] if problem.given_path_m is None else [problem.given_path_m.reshape(-1, 2)]
    places = np.concatenate([problem.centroids, *map(problem.from_metres, given_m)])
    power_w = problem.equal_power_w(problem.tasks_at(problem.counts.goal or 1))
    arriving = problem.gains(places[:, None], np.arange(problem.clusters)) * power_w
    own = arriving.sum(axis=-1)
    others = (own.sum(axis=1, keepdims=True) - own).max(axis=0) * (problem.links_per_slot > 1)
    errors = problem.covariance.least_error(np.sqrt(arriving), problem.interference_weight * others + 1)
    reached = problem.covariance.silence - errors
    return replace(problem, cone=np.where(problem.has_target, problem.cone, _STAND_IN_SHARE * reached.min(axis=0)))


def _counts(scenario: Scenario, gaps: Array) -> Counts:
    """A cap that all share is left out of the free clusters' counts, since the search must not depend on it."""
    for_caps = _tasks_for(scenario.period_slots, gaps)
    stated = np.array([cluster.tasks or 0 for cluster in scenario.clusters], dtype=float)
    return Counts(np.where(stated, np.maximum(stated, for_caps), 0), np.where(gaps < gaps.max(), for_caps, 1.0))


def _tasks_for(slots: int, gaps: Array) -> Array:
    """Return how many tasks a lap takes to keep its gaps within these."""
    return np.asarray(np.maximum(np.ceil(slots / np.maximum(gaps, 0.5)), 1).astype(int))


def relaxed(problem: Problem) -> Problem:
    """Return a problem that every valid plan solves, so that a bound on it is a proof.

    The search counts interference at its full power, though devices that drop out make less.
    """
    free = np.where(problem.has_target, 1, _FREE_POWER)
    weight = min(problem.interference_weight, 1.0)
    return replace(problem, budget_w=problem.budget_w * free, peak_w=problem.peak_w * free, interference_weight=weight)
