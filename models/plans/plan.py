"""A plan: where each UAV flies, whom it serves, and with what powers."""

import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..radios.mse import IDEAL, Moments, MseParts, mse_parts
from ..scenario import Scenario
from ..support.schema import Index, Name, Number, Table
from ..support.types import Array
from .needs import Needs

NOT_KNOWN = "not known"
"""The value of `Search.limited_by` where no bound explains the count."""


def _frozen(values: Array) -> Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Link:
    """One task: in ``slot``, the devices of ``cluster`` transmit and ``uav`` listens. All count from 0."""

    slot: int
    uav: int
    cluster: int
    eta: float
    """The receiver's scaling: its estimate of the mean is ``eta * y / K``."""
    power_w: Array
    """One transmit power for each device of the cluster."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "power_w", _frozen(self.power_w))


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
    kept_path: bool | None = None
    """True if the path was given, and the bound holds for that path alone."""
    stopped_early: bool = False
    history: tuple[Step, ...] = ()
    relaxed_tasks: tuple[Number, ...] = ()
    """For the fast method: the fractional count after each round of the winning start, before `history` begins."""


@dataclass(frozen=True, eq=False)
class Plan:
    """One closed lap. Its shapes and indices are checked here, and its constraints by `check_plan`."""

    scenario: Scenario = field(repr=False)
    tasks_per_cluster: int
    """The least number of links that any cluster has, as the plan's author claims it."""
    positions_m: Array = field(repr=False)
    """``[slot, uav, (x, y)]``."""
    links: tuple[Link, ...] = field(repr=False)
    upper_bound: int | None = None
    """A proved bound on `tasks_per_cluster`, for this scenario, scheme and these needs."""
    made_for: Needs = field(default_factory=Needs, repr=False)
    search: Search | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions_m", _frozen(self.positions_m))
        object.__setattr__(self, "links", tuple(self.links))
        shape = (self.scenario.mission.slot_count, self.scenario.fleet.count, 2)
        if self.positions_m.shape != shape:
            raise InputError(
                f"positions_m: has the shape {list(self.positions_m.shape)}, but the scenario needs "
                f"[slot][uav][x, y] = {list(shape)}. The lap closes by itself: do not repeat the first slot"
            )
        if not np.isfinite(self.positions_m).all():
            raise InputError("positions_m: holds NaN or infinity; give every position in metres")
        for number, link in enumerate(self.links):
            self._validate(link, f"links[{number}]")

    def _validate(self, link: Link, key: str) -> None:
        counts = (*self.positions_m.shape[:2], len(self.scenario.clusters))
        for name, count in zip(("slot", "uav", "cluster"), counts, strict=True):
            if not 0 <= (index := getattr(link, name)) < count:
                raise InputError(f"{key}.{name}: {index} is out of range; count from 0 to {count - 1}")
        cluster = self.scenario.clusters[link.cluster]
        if link.power_w.shape != (cluster.size,):
            raise InputError(
                f"{key}.power_w: has {link.power_w.size} values, but {cluster.name} has {cluster.size} "
                "devices; give one a device"
            )
        if not (0 <= link.power_w.min() <= link.power_w.max() < np.inf and 0 <= link.eta < np.inf):
            raise InputError(f"{key}: eta and power_w must be finite and not negative")

    def task_counts(self) -> list[int]:
        """Return the number of links of each cluster."""
        counts = Counter(link.cluster for link in self.links)
        return [counts[index] for index in range(len(self.scenario.clusters))]


def wide_gap(tasks: int, bound: int) -> bool:
    """Say whether a bound is too far above a count to show what limits it: by more than a task, and a tenth."""
    return bound > max(tasks + 1, 1.1 * tasks)


def describe_link(plan: Plan, index: int) -> str:
    """Return the words by which messages name a link."""
    link = plan.links[index]
    return f"link {index} ({plan.scenario.clusters[link.cluster].name}, slot {link.slot}, UAV {link.uav})"


def link_targets(plan: Plan) -> Array:
    """Return each link's MSE target."""
    return np.array([plan.scenario.clusters[link.cluster].mse_target for link in plan.links])


def predict_mse(plan: Plan, moments: Moments = IDEAL) -> MseParts:
    """Return the closed-form MSE of every link."""
    scenario, links = plan.scenario, plan.links
    channel = scenario.channel
    uav_m = plan.positions_m[[link.slot for link in links], [link.uav for link in links]]
    by_slot, by_cluster, heard_by = defaultdict(list), defaultdict(list), defaultdict(list)
    for index, link in enumerate(links):
        by_slot[link.slot].append(index)
        by_cluster[link.cluster].append(index)
    for together in by_slot.values():
        for sender, listener in itertools.permutations(together, 2):
            heard_by[sender].append(listener)

    interference_w = np.zeros(len(links))
    for sender, listeners in heard_by.items():
        gains = channel.gain(uav_m[listeners], links[sender].cluster)
        interference_w[listeners] += (gains * links[sender].power_w).sum(axis=1)

    parts = np.zeros((3, len(links)))
    for cluster, own in by_cluster.items():
        power_w, eta = np.array([links[i].power_w for i in own]), np.array([links[i].eta for i in own])
        amplitude = np.sqrt(power_w * channel.gain(uav_m[own], cluster))
        parts[:, own] = mse_parts(amplitude, interference_w[own], scenario.radio.noise_w, eta, moments)
    return MseParts(*parts)
