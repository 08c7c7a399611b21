"""A plan: where each UAV flies, whom it serves, and with what powers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import numpy.typing as npt

from ..access import access_of, level_access_of
from ..causes import causes_in
from ..clusters import budget_of, target_of
from ..conditions import Conditions, Data
from ..errors import InputError, require
from ..flight.paths import whole_paths
from ..moments import moments_of, unanswered_moments
from ..quantities import with_targets
from ..radios.frame import Factors, Frame
from ..radios.mse import IDEAL, Moments, MseParts, error_parts
from ..scenario import Scenario
from ..support.display import html_table
from ..support.schema import Index, Name, Number, Table
from ..support.types import Array
from .arrays import arrays_of, links_of, positions_of
from .links import ROUND_OFF, Link, arriving, frozen, without_round_off
from .needs import Needs

NOT_KNOWN = "not known"
"""The value of `Search.limited_by` where no bound explains the count."""
_NORM_ERROR = 1e-4
"""A beam whose norm is this near to 1 counts as if it were 1."""


class Step(Table):
    """One round of the planner's search."""

    tasks: Index
    """The task count that was being tried: the paper's D."""
    ratio: Number
    """That count is met at 1 or less. The paper's method gives the worst MSE over its target (Gamma),
    and the fast one the most that any device spends over its budget."""


class Search(Table):
    """How our planner came to a plan."""

    method: Name
    scheme: Name
    prefer: Name | None = None
    """What was sought once the counts were settled, unless it was short waits."""
    lower_bound: Number | None = None
    """A proved bound under that figure: a share of a budget or watts, an MSE, seconds, or a number of UAVs."""
    forecast: Number | None = None
    """That figure as the planner forecast it, where the conditions give it no formula."""
    limited_by: str = ""
    """What sets the plan's upper bound, or `NOT_KNOWN`."""
    plain_tasks: Index | None = None
    """The count found with none of the needs and optional limits, if that was asked."""
    ceiling_tasks: Index | None = None
    """Under fading, an estimate of the most that these radios could reach if budgets held only on average."""
    adaptive_tasks: Index | None = None
    """Where fixed radios lose many tasks, an estimate of the count with adaptive ones."""
    hidden_device: str | None = None
    """On a site, the one device whose budget sets the count, if there is one."""
    may_hover: bool | None = None
    """True if the static scheme was found to give the same counts."""
    kept_path: bool | None = None
    """True if the path was given, and the bound holds for that path alone."""
    stopped_early: bool = False
    history: tuple[Step, ...] = ()
    relaxed_tasks: tuple[Number, ...] = ()
    """For the fast method: the fractional count after each round of the winning start, before `history` begins."""


@dataclass(frozen=True, eq=False)
class Plan:
    """One lap. Its shapes and indices are checked here, and its constraints by `check_plan`."""

    scenario: Scenario = field(repr=False)
    tasks_per_cluster: int
    """The least number of links that any cluster has, as the plan's author claims it."""
    positions_m: Array = field(repr=False)
    """``[slot, uav, (x, y)]``."""
    links: tuple[Link, ...] = field(repr=False)
    upper_bound: int | None = None
    """A proved bound on the count of the clusters without stated ``tasks``, for this scenario, scheme and needs."""
    made_for: Needs = field(default_factory=Needs, repr=False)
    search: Search | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions_m", frozen(self.positions_m))
        object.__setattr__(self, "links", tuple(self.links))
        shape = (self.scenario.mission.slot_count, self.scenario.fleet.count, 2)
        if self.positions_m.shape != shape:
            raise InputError(
                f"positions_m: has the shape {list(self.positions_m.shape)}, but the scenario needs "
                f"[slot][uav][x, y] = {list(shape)}. The lap ends by itself: leave out the point after the last slot"
            )
        if not np.isfinite(self.positions_m).all():
            raise InputError("positions_m: holds NaN or infinity; give every position in metres")
        for number, link in enumerate(self.links):
            self._validate(link, f"links[{number}]")
        object.__setattr__(self, "links", tuple(without_round_off(self.scenario, self.links)))

    @classmethod
    def from_arrays(
        cls,
        scenario: Scenario,
        positions_m: npt.ArrayLike,
        schedule: npt.ArrayLike,
        power_w: npt.ArrayLike,
        eta: npt.ArrayLike | None = None,
        beam: npt.ArrayLike | None = None,
    ) -> Self:
        """Return the plan of the paper's q ``[slot, uav, 2]``, a ``[slot, uav, cluster]`` and p ``[slot, device]``.

        ``eta[slot, uav]`` is by default the best for the powers. It is not read where a UAV is idle, and nor is
        ``beam[slot, uav, element]``, which is complex, and goes with an antenna array.
        A solver's round-off is mended with an `InputWarning`. The constraints are left to `check_plan`.
        """
        require(scenario, Scenario, "scenario", "load_scenario()")
        path_m = positions_of(scenario, positions_m)
        links = links_of(scenario, path_m, schedule, power_w, eta, beam)
        counts = np.bincount([link.cluster for link in links], minlength=len(scenario.clusters))
        return cls(scenario, int(counts.min()), path_m, tuple(links))

    def to_arrays(self) -> dict[str, Array]:
        """Return the arguments of `from_arrays`, but for the scenario. They are zero where there is no task."""
        return {"positions_m": self.positions_m.copy(), **arrays_of(self.scenario, self.links)}

    def _repr_html_(self) -> str:
        counts = zip(self.scenario.clusters, self.task_counts(), strict=True)
        return html_table(repr(self), [{"cluster": cluster.name, "tasks": tasks} for cluster, tasks in counts])

    def _validate(self, link: Link, key: str) -> None:
        counts = (*self.positions_m.shape[:2], len(self.scenario.clusters))
        for name, count in zip(("slot", "uav", "cluster"), counts, strict=True):
            index = getattr(link, name)
            if not 0 <= index < count:
                raise InputError(f"{key}.{name}: {index} is out of range; count from 0 to {count - 1}")
        cluster = self.scenario.clusters[link.cluster]
        if link.power_w.shape != (cluster.size,):
            raise InputError(
                f"{key}.power_w: has {link.power_w.size} values, but {cluster.name} has {cluster.size} "
                "devices; give one a device"
            )
        is_usable = (link.power_w >= -ROUND_OFF * budget_of(cluster, len(self.positions_m))) & (link.power_w < np.inf)
        if not is_usable.all():
            device = int(is_usable.argmin())
            raise InputError(
                f"{key}.power_w: is {link.power_w[device]:g} in slot {link.slot}, for device {device} of "
                f"{cluster.name}; it must be finite and not negative"
            )
        if not -ROUND_OFF <= link.eta < np.inf:
            raise InputError(f"{key}.eta: is {link.eta:g} in slot {link.slot}; it must be finite and not negative")
        self._validate_beam(link, f"{key}.beam")

    def _validate_beam(self, link: Link, key: str) -> None:
        fleet = self.scenario.fleet
        if link.beam is None:
            if fleet.antenna_array:
                raise InputError(f"{key}: is missing, and the scenario has fleet.array; give each link its weights")
        elif not fleet.array:
            raise InputError(f"{key}: is given, but the scenario has no fleet.array; add that, or remove the beams")
        elif link.beam.shape != (fleet.elements,):
            raise InputError(
                f"{key}: has the shape {list(link.beam.shape)}, but fleet.array has {fleet.elements} elements; "
                "give one weight for each, east first"
            )
        elif not abs(np.linalg.norm(link.beam) - 1) <= _NORM_ERROR:
            norm = np.linalg.norm(link.beam)
            raise InputError(f"{key}: has the norm {norm:.6g} in slot {link.slot}; divide it by that, and multiply eta")

    @property
    def spares_power(self) -> bool:
        """Whether it was made for the least energy. Adaptive radios then spend what it plans, and not all they have."""
        return self.search is not None and self.search.prefer == "energy"

    @property
    def seeks_accuracy(self) -> bool:
        """Whether it was made for the least error. Non-coherent AirComp then takes all the symbols that fit."""
        return self.search is not None and self.search.prefer in ("mse", "margin")

    def for_data(self, data: Data) -> Self:
        """Return the plan with the MSE targets that its clusters' ``max_error`` comes to for these data."""
        limited = [cluster for cluster in self.scenario.clusters if cluster.max_error]
        if limited and self.scenario.data == data and all(cluster.values_a_reading for cluster in limited):
            return self
        scenario = with_targets(self.scenario, data)
        return self if scenario is self.scenario else replace(self, scenario=scenario)

    def for_world(self, conditions: Conditions) -> Self:
        """Return the plan for these conditions' data, and with its flight back timed for their wind."""
        plan = self.for_data(conditions.data)
        scenario = plan.scenario.in_wind(conditions.flight)
        return plan if scenario is plan.scenario else replace(plan, scenario=scenario)

    def for_sites(self, share: float | None) -> Self:
        """Return the plan as one that is to be judged by this share of sites; or as it is, for None."""
        if share is None:
            return self
        return replace(self, made_for=Needs.from_dict(dict(self.made_for) | {"min_sites": share}))

    def task_counts(self) -> list[int]:
        """Return the number of tasks of each cluster: of its links, but for those whose task continues."""
        counts = Counter(link.cluster for link in self.links if not link.continues)
        return [counts[index] for index in range(len(self.scenario.clusters))]


def flown_paths_m(plan: Plan) -> Array:
    """Return ``[uav, point, 2]``: each UAV's place in every slot, and then at the end of the lap."""
    return whole_paths(plan.positions_m, plan.scenario.fleet.ends_m)


def shared_tasks(plan: Plan) -> int | None:
    """Return the least count of the clusters without stated ``tasks``, which `Plan.upper_bound` is for; or None."""
    counts = zip(plan.scenario.clusters, plan.task_counts(), strict=True)
    return min((count for cluster, count in counts if not cluster.tasks), default=None)


def wide_gap(tasks: int, bound: int) -> bool:
    """Say whether a bound is too far above a count to show what limits it: by more than a task, and a tenth."""
    return bound > max(tasks + 1, 1.1 * tasks)


def describe_link(plan: Plan, index: int) -> str:
    """Return the words by which messages name a link."""
    link = plan.links[index]
    return f"link {index} ({plan.scenario.clusters[link.cluster].name}, slot {link.slot}, UAV {link.uav})"


def as_sent(plan: Plan) -> Plan:
    """Return the plan with the powers that its radios send."""
    links = access_of(plan.made_for.world).as_sent(plan.scenario, plan.links)
    return plan if links is plan.links else replace(plan, links=tuple(links))


def link_targets(plan: Plan) -> Array:
    """Return each link's MSE target; infinite where there is none."""
    return np.array([target_of(plan.scenario.clusters[link.cluster]) for link in plan.links])


def predict_mse(
    plan: Plan, moments: Moments = IDEAL, frames: Sequence[Factors] = (), correlation: float | None = None
) -> MseParts:
    """Return the closed-form MSE of every link, with what each cluster's frame does to it if ``frames`` are given.

    It is for the data of the plan's scenario, unless the readings have another ``correlation``.
    """
    scenario, links = plan.scenario, plan.links
    correlation = scenario.correlation if correlation is None else correlation
    amplitudes, interference_w = arriving(scenario, plan.positions_m, links)
    owners = np.array([link.cluster for link in links])
    etas = np.array([link.eta for link in links])
    parts = np.zeros((3, len(links)))
    for cluster in np.unique(owners):
        own = np.flatnonzero(owners == cluster)
        amplitude = np.array([amplitudes[index] for index in own])
        frame = frames[cluster] if frames else None
        heard = amplitude, interference_w[own], scenario.radio.noise_w, etas[own]
        errors = error_parts(scenario.clusters[cluster].covariance(correlation), *heard, moments, frame)
        parts[:, own] = np.divide(errors, scenario.clusters[cluster].norm)
    return MseParts(*parts)


def mse_on_paper(plan: Plan) -> Array:
    """Return every link's MSE in the paper's channel, for the data and the access that the plan was made for.

    Among correlated readings, a plan makes up for the amplitude that flaws take on average. There that loss counts too.
    """
    if by_level := level_access_of(plan.made_for.world):
        return by_level.mse(plan.scenario, plan.positions_m, plan.links)
    mse, world = predict_mse(plan).total, plan.made_for.conditions
    if world is None or all(covariance.is_independent for covariance in plan.scenario.covariances):
        return mse
    mean = unanswered_moments(world).mean
    return np.asarray(np.minimum(mse, predict_mse(plan, Moments(mean, mean**2)).total))


def mse_as_made_for(plan: Plan) -> Array | None:
    """Return every link's MSE under the conditions of the plan, if those have a closed form and make a difference."""
    scenario, world = plan.scenario, plan.made_for.conditions
    if world is None or (moments_of(world) == IDEAL and world.data.correlation == scenario.correlation):
        return None
    if not any(cluster.symbols for cluster in scenario.clusters):
        return mse_in_closed_form(plan, world)
    moments = plan.made_for.moments_on(scenario)
    return predict_mse(plan, moments).total if moments and moments != IDEAL else None


def mse_in_closed_form(plan: Plan, conditions: Conditions, frames: Sequence[Frame] = ()) -> Array | None:
    """Return every link's MSE on the true gains and under the conditions; None if that has no closed form.

    ``frames`` take the place of those that the conditions would choose.
    """
    access = access_of(conditions)
    moments = moments_of(conditions.without_link(), plan.scenario.fleet.elements)
    if moments is None or (access.causes and conditions.channel.has_fast_fading):
        return None
    if any(cluster.symbols for cluster in plan.scenario.clusters):  # These conditions have other data than the plan.
        return None
    if by_level := level_access_of(conditions):
        is_steady = not any(cause.in_channel for cause in causes_in(conditions))
        return (
            by_level.exact_mse(plan.scenario, plan.positions_m, plan.links, at_most=plan.seeks_accuracy)
            if is_steady
            else None
        )
    frames = frames or access.frames(plan.scenario, plan.positions_m, plan.links)
    if not all(frame.has_closed_form for frame in frames):
        return None
    if conditions.channel.true_gain_map:
        plan = replace(plan, scenario=plan.scenario.as_it_is(conditions))
    factors = access.factors(plan.scenario, plan.positions_m, plan.links, frames)
    return predict_mse(plan, moments, factors, conditions.data.correlation).total
