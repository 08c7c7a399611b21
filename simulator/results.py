"""What a simulation measured. A figure is None where nothing was measured, or no closed form exists."""

from typing import Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from ..models.errors import InputError, suggest
from ..models.plans.check import Violation
from ..models.support.display import flat, frame_of, html_table
from ..models.support.schema import Table
from ..models.support.types import Array

Interval: TypeAlias = tuple[float, float]
Verdict: TypeAlias = Literal["pass", "fail", "inconclusive"]

_PARTS = ("clusters", "links", "uavs")
_FIRST_COLUMNS = ("name", "tasks", "slot", "uav", "cluster")
TAIL = 0.025
"""The chance that the truth lies beyond one end of a 95 % interval."""


class Estimate(Table):
    value: float
    ci95: Interval | None

    @classmethod
    def around(cls, value: float, by_group: Array, resolution: float = 0.0) -> Self:
        """Return a pooled value with Student's interval, from its spread over independent groups.

        ``resolution`` widens that by this share of the value, for one that is read from bins.
        """
        from scipy.special import stdtrit

        known = by_group[np.isfinite(by_group)]
        if len(known) < 2 or not np.isfinite(value):
            return cls(value=value, ci95=None)
        half = float(stdtrit(len(known) - 1, 1 - TAIL) * known.std(ddof=1) / np.sqrt(len(known))) + resolution * value
        return cls(value=value, ci95=(value - half, value + half))


class Parts(Table):
    """The three terms of an MSE, each sampled on its own."""

    misalignment: float
    interference: float
    noise: float


class Accuracy(Table):
    mse: float | None
    """The sampled squared error of the estimated mean, over the tasks that were received."""
    mse_ci95: Interval | None
    mse_predicted: float | None
    mse_target: float | None
    mse_parts: Parts | None
    lost_rate: float
    outage_rate: float
    """The share of tasks that were lost, or whose MSE given their slot's channel missed the target."""


class LinkResult(Accuracy):
    slot: int
    uav: int
    cluster: int
    verdict: Verdict


class AccessDelay(Table):
    """The wait for the start of a slot that serves the cluster."""

    first: float
    mean: float
    max: float


class Age(Table):
    """The age of the newest delivered aggregate."""

    mean: Estimate
    max: float


class Waits(Table):
    """From a request's arrival to the start of the slot that serves it."""

    mean: Estimate
    median: Estimate
    p95: Estimate
    p99: Estimate
    worst: float
    percentiles: tuple[float, ...] = Field(repr=False)
    """The 0th to the 100th."""


class TrafficResult(Table):
    """Counts are means over the trials."""

    requests: float
    served: float
    load: float | None
    """Requests over delivered tasks; None under a policy, whose tasks follow the requests."""
    unstable: bool
    deadline_miss_rate: float | None
    deadline_miss_ci95: Interval | None = None
    wait_s: Waits | None


class SensorError(Table):
    """The error of the wanted function, in the sensor's own unit."""

    function: str
    unit: str | None
    rmse: float
    bias: float
    rmse_ci95: Interval | None = None
    max_error: float | None = None
    miss_rate: float | None = None
    false_alarm_rate: float | None = None
    """For a count, as the one before: of the alarm that at least one device is past the threshold."""


class Energy(Table):
    """What devices transmit in one lap."""

    mean_j: float
    max_j: float
    budget_j: float | None
    empty_rate: float
    """The share of devices that ran out."""


class FrameLengths(Table):
    pilot_symbols: int
    gap_symbols: int
    """From the pilots to the data: the feedback, and two turnarounds."""
    data_symbols: int
    blocks: int
    """Those with data."""


class RadioUse(Table):
    """What real radios took. The first five figures are means over the tasks that came to an end."""

    airtime_s: float | None
    """From waking to the aggregate, without the time between the cluster's slots."""
    airtime_parts: dict[str, float] | None
    missed_rate: float | None
    """The share of the devices that are left out of an aggregate."""
    phase_error_deg: float | None
    energy_j: float | None
    """What one device takes from its battery."""
    battery_days: float | None
    """Of the device that empties first."""
    frame: FrameLengths | None


class ClusterResult(Accuracy):
    name: str
    tasks: int
    tasks_delivered: float
    """In a lap, on average."""
    access_delay_s: AccessDelay | None
    age_s: Age | None
    energy: Energy
    error: SensorError | None
    traffic: TrafficResult | None
    link: RadioUse | None = None


class TrackFit(Table):
    """A flown track beside the plan, over the slots of the run."""

    start_s: float
    """The track's time at the mission's start."""
    rms_distance_m: float
    max_distance_m: float
    resembles_plan: bool
    is_off_the_clock: bool = False
    """Whether it follows the path, but not at the planned times."""
    heights: Literal["logged", "planned"]
    too_high_m: float = 0.0
    """On average, over the planned altitude."""


class UavResult(Table):
    propulsion_j: float
    """In a lap, on average."""
    max_late_s: float
    min_separation_m: float | None
    min_separation_between_slots_m: float | None = None
    """The same on straight lines from slot to slot."""
    too_close_slots: float
    """In a lap, on average."""
    battery_ran_out: bool
    track: TrackFit | None = None
    zone_breaches: float = 0.0
    """The slots of a lap, on average, in which it was in a no-fly zone or flew through one."""
    enough_margin_m: float | None = None
    """After a breach under a plan: a margin as wide as the UAV ever strayed from that plan."""


class Blame(Table):
    """One cause's part in a plan's error."""

    cause: str
    key: str
    strength: float | None
    unit: str
    excess: float
    """What it adds to the MSE of the worst cluster, in units of the target."""
    share: float
    lost_rate: float
    """The share of tasks lost under this cause alone."""
    on_target_up_to: float | None
    """The harshest strength at which, with no other cause, the MSE meets its target."""
    in_tolerance_up_to: float | None


class Diagnosis(Table):
    """Why a plan misses its target."""

    cluster: str
    mse_ratio: float
    """MSE over target, in the worst cluster."""
    ideal_ratio: float
    """The same in the paper's world."""
    adaptive_ratio: float | None = None
    """The same under these conditions with adaptive radios, unless those were in use."""
    causes: tuple[Blame, ...]
    cannot_tell: str | None = None
    """Why no cause is named, where the run cannot be taken apart."""


class Refusals(Table):
    """How many of a policy's orders were not carried out as given, in all trials together."""

    speed: int = 0
    """Flown at the speed limit instead."""
    one_task: int = 0
    """Another UAV already served that cluster in that slot."""
    peak_power: int = 0
    """The policy's own powers were clipped, or a task was skipped that needed more."""
    power_budget: int = 0
    mse_target: int = 0
    """No power would have met it, given the fading, the silent devices or the other tasks of the slot."""


class PolicyResult(Table):
    name: str
    refused: Refusals


class Result(Table):
    """The outcome of `simulate`."""

    verdict: Verdict
    reasons: tuple[str, ...] = Field(repr=False)
    trials: int
    laps: int
    seed: int
    tolerance: float
    trials_to_decide: int | None
    tasks_per_cluster: int
    upper_bound: int | None
    sites_passing: float | None = None
    """The chance that on one site, every cluster's long-run mean MSE meets its target.

    It is the share of draws of the shadows on which that is so, and None unless shadows belong to places.
    """
    sites_passing_ci95: Interval | None = None
    clusters: tuple[ClusterResult, ...] = Field(repr=False)
    uavs: tuple[UavResult, ...] = Field(repr=False)
    violations: tuple[Violation, ...] = Field(repr=False)
    own_effects: tuple[str, ...] = Field(repr=False)
    policy: PolicyResult | None = Field(default=None, repr=False)
    """None if the plan was followed. Under a policy, counts of tasks are means a lap, and there are no `links`."""
    diagnosis: Diagnosis | None = Field(default=None, repr=False)
    links: tuple[LinkResult, ...] = Field(repr=False)
    """There are none with packet radios, whose tasks may outlast their slots."""
    trace: Any = Field(default=(), repr=False, exclude=True)
    """The first trial's events, each a dict. A run folder keeps them in a file of their own."""

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_frame(self, part: Literal["clusters", "links", "uavs"] = "clusters") -> Any:
        """Return a ``pandas.DataFrame`` with one row for each. Nested keys are joined, as in ``access_delay_s_max``."""
        if part not in _PARTS:
            raise InputError(f"part: there is no {part!r}; {suggest(str(part), _PARTS)}")
        rows = [flat(row.model_dump()) for row in getattr(self, part)]
        if part == "uavs":
            rows = [{"uav": uav} | row for uav, row in enumerate(rows)]
        return frame_of([{key: row[key] for key in _FIRST_COLUMNS if key in row} | row for row in rows])

    def _repr_html_(self) -> str:
        shown = "name", "tasks", "mse", "mse_target", "outage_rate", "access_delay_s_mean", "access_delay_s_max"
        rows = [flat(cluster.model_dump()) for cluster in self.clusters]
        return html_table(
            f"{self.verdict}: {'; '.join(self.reasons[:1])}", [{k: r.get(k) for k in shown} for r in rows]
        )


class Change(Table):
    """A figure in two worlds, and their paired difference."""

    before: float | None
    after: float | None
    difference: Estimate | None


class ClusterChange(Table):
    name: str
    mse: Change
    mean_access_delay_s: Change
    mean_age_s: Change
    mean_wait_s: Change
