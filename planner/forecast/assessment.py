"""What each link of one path and schedule needs: the factor by which its planned power must grow to meet its target.

An error is an MSE times its cluster's norm, which is K^2 for a mean. Links are numbered as in the plan.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...models.access import access_of
from ...models.plans.plan import Plan, mse_as_made_for, mse_on_paper, predict_mse
from ...models.quantities import Quantity
from ...models.radios.demand import DemandStatistics
from ...models.radios.frame import Factors
from ...models.radios.mse import IDEAL
from ...models.support.types import Array
from ..problem.design import IDLE, Design, by_cluster
from ..problem.problem import Problem
from .functions import function_loads, heard_as_planned
from .link import AIM, Errors, Heard, LinkModel
from .samples import SampledLaps

MOST_CHANGE = 2.0
"""Of a link's power in one round; also the need of a link that no power helps."""
_OUTAGE_AIM = 0.85
"""Forecasts must meet this share of a cap on outage, which covers their own sampling error."""
_CLOSE_AIM = 0.99
"""Radios that choose their level make no rare large errors, so their forecasts are good to about half a per cent."""
_EMPTY_SHARE, _EMPTY_OUTAGE_SHARE = 0.3, 0.4
"""Where devices do not pace themselves, those that run empty may take this share of the last task's room for error,
and of a cap on outage. More would cost more than the lower reserve gains."""


class Assessment(NamedTuple):
    need: Array
    """By link, as the next two. At 1 or less, a link meets its target."""
    error: Array
    boost: Array | float
    """The power with which the radios choose to arrive, over the planned one."""
    spent_w: Array
    """By cluster: the most that a device spends in a lap, on average."""
    function_loads: Array
    """By cluster: the squared error of its function over what is allowed, where that is forecast."""


class ByFormula:
    """For conditions that have a closed form but for what the access adds. The devices send as planned."""

    settled = 1.0
    """Needs up to this are met."""
    far_off = 1.05
    """Past this load a design is hopeless, even before its links are evened out."""

    def __init__(self, problem: Problem, design: Design, caution: float, quantities: Mapping[str, Quantity]) -> None:
        self.problem, self.owners = problem, design.schedule[design.schedule != IDLE]
        self.targets = problem.needs.mse_targets(problem.scenario) * problem.norms / caution
        self._access, self._caution, self._quantities = access_of(problem.needs.world), caution, quantities

    def demand(self) -> Array:
        """Return each link's mean power over its planned one."""
        return np.ones(len(self.owners))

    def taken_w(self, design: Design, plan: Plan) -> Array:
        """Return what each cluster's budget must hold for these planned powers."""
        return np.asarray(by_cluster(self.problem, design.schedule, design.power_w).max(axis=1))

    def most_growth(self, design: Design, plan: Plan) -> Array:
        """Return the factor, 1 or more, by which each cluster's powers may grow before more would do harm."""
        return np.full(self.problem.clusters, np.inf)

    def assess(self, design: Design, plan: Plan) -> Assessment:
        factors = self._factors(plan)
        parts = predict_mse(plan, self.problem.moments, factors)
        misalignment, *outside = (part * self.problem.norms[self.owners] for part in parts)
        need = _growth(np.sum(outside, axis=0), self.targets[self.owners] - misalignment)
        error, spent_w = misalignment + np.sum(outside, axis=0), self.taken_w(design, plan)
        loads = np.zeros(self.problem.clusters)
        if self._quantities:
            loads = self._function_loads(plan, heard_as_planned(plan), self._added(plan, factors))
        need = np.max([need, self._for_the_check(plan), self.settled * loads[self.owners]], axis=0)
        return Assessment(need, error, 1.0, spent_w, loads)

    def _function_loads(self, plan: Plan, heard: Mapping[int, Heard], added: Array) -> Array:
        return self._caution * function_loads(plan, self._quantities, heard, added)

    def _added(self, plan: Plan, factors: list[Factors]) -> Array:
        """Return the error that the access adds to each link."""
        if not factors:
            return np.zeros(len(self.owners))
        mse = predict_mse(plan, IDEAL, factors).total - predict_mse(plan).total
        return np.asarray(mse * self.problem.norms[self.owners])

    def _factors(self, plan: Plan) -> list[Factors]:
        tasks = plan.scenario, plan.positions_m, plan.links
        return self._access.factors(*tasks, self._access.frames(*tasks))

    def _for_the_check(self, plan: Plan) -> Array:
        """Every plan must also hold in the paper's world, and in the closed form of its conditions if they have one."""
        mse, as_made_for = mse_on_paper(plan), mse_as_made_for(plan)
        mse = mse if as_made_for is None else np.maximum(mse, as_made_for)
        return np.asarray(self.settled * mse * (self.problem.norms / self.targets)[self.owners])


class OnSamples(ByFormula):
    """For fading, which the radios answer. One set of draws serves all powers, so that those compare exactly."""

    settled = 1.015
    """The last per cent would take many rounds, and lies within the aim's own margin."""

    def __init__(
        self,
        problem: Problem,
        design: Design,
        caution: float,
        quantities: Mapping[str, Quantity],
        plan: Plan,
        statistics: DemandStatistics,
        reserve: Array,
    ) -> None:
        super().__init__(problem, design, caution, quantities)
        self._link, self._reserve = LinkModel.of(problem.needs.world), reserve
        self.far_off = self.far_off if self._link.paces else np.inf  # Devices that run empty hide the true load.
        self._laps = SampledLaps(plan, self._link, statistics)
        self._floors = problem.floors(self._link.flaws)
        self._seeks_least_error = ~problem.has_target | (plan.search is not None and plan.search.prefer == "mse")
        self._demand = np.ones_like(design.power_w)
        """``[slot, uav, device]``."""
        for cluster in range(problem.clusters):
            own, padding = design.schedule == cluster, np.arange(problem.largest_cluster) % int(problem.sizes[cluster])
            links = [link for link in plan.links if link.cluster == cluster]
            self._demand[own] = statistics.of_links(cluster, links, plan.positions_m[own]).mean[:, padding]
        self._busy = design.schedule != IDLE

    def demand(self) -> Array:
        if self._link.hardware.power_control == "planned":
            return super().demand()
        return np.asarray(self._demand[self._busy].mean(axis=-1))

    def taken_w(self, design: Design, plan: Plan) -> Array:
        problem, link = self.problem, self._link
        if link.paces:
            asked_w = by_cluster(problem, design.schedule, design.power_w * self._demand).sum(axis=1) / problem.sizes
            asked_w *= self._reserve if link.hardware.receiver == "planned" else 1  # Else the radios keep their own.
        else:
            laps_w = zip(self._laps.asked_w(plan), self._may_run_empty(plan), strict=True)
            asked_w = np.array([np.quantile(lap_w, 1 - np.clip(share, 0, 1)) for lap_w, share in laps_w])
        return np.asarray(np.maximum(super().taken_w(design, plan), asked_w))

    def most_growth(self, design: Design, plan: Plan) -> Array:
        """Devices that invert must leave room under their peak for a deep fade, or more power only clips them more."""
        has_a_peak = np.isfinite(self.problem.peak_w).any()
        if self._link.hardware.power_control == "planned" or self._link.chooses_its_level or not has_a_peak:
            return super().most_growth(design, plan)
        loudest_w = self._laps.loudest_w(plan, np.clip(self._may_run_empty(plan), 0, 1))
        return np.asarray(np.maximum(self.problem.peak_w / loudest_w, 1))

    def assess(self, design: Design, plan: Plan) -> Assessment:
        """The need is the largest of those for the mean, the sites, outage, the function and the exact check."""
        needs, owners, played = self.problem.needs, self.owners, self._laps.run(plan)
        added = self._added(plan, self._factors(plan))
        means = Errors(*np.array([[part.mean() for part in errors] for errors in played.means]).T)
        aim = _CLOSE_AIM if self._link.chooses_its_level else AIM
        need = self._growth_to(aim * self.targets[owners] - added, means, self._floors[owners])

        if share := needs.share_of_sites(needs.world):
            by_draw = []
            for cluster, (target, floor) in enumerate(zip(self.targets, self._floors, strict=True)):
                tasks = [np.broadcast_arrays(*played.means[n]) for n in np.flatnonzero(owners == cluster)]
                long_run = Errors(*np.mean(tasks, axis=0).reshape(2, played.laps, -1).mean(axis=1))
                by_draw.append(self._growth_to(target - added[owners == cluster].mean(), long_run, floor))
            for_sites = _growth_for_sites(by_draw, share)
            need = np.maximum(need, for_sites * self.settled if for_sites > 1 else for_sites)  # This has no slack.

        for cluster in self.problem.has_target.nonzero()[0].tolist() if needs.max_outage else ():
            own = np.flatnonzero(owners == cluster)
            slots = [np.broadcast_arrays(played.slots[n].misalignment + added[n], played.slots[n].outside) for n in own]
            misalignment, outside = np.concatenate(slots, axis=1)
            allowed = _OUTAGE_AIM * (needs.max_outage or 1)
            for_outage = np.quantile(_growth(outside, self.targets[cluster] - misalignment), 1 - allowed)
            need[own] = np.maximum(need[own], for_outage * need[own] / need[own].max())

        loads = self._function_loads(plan, played.heard, added)
        need = np.max([need, self._for_the_check(plan), self.settled * loads[owners]], axis=0)
        error = means.misalignment + means.outside + added
        return Assessment(need * self.problem.has_target[owners], error, played.boost, played.spent_w, loads)

    def _may_run_empty(self, plan: Plan) -> Array:
        """Return the share of laps in which a device of each cluster may run empty, which adds 1 to the error."""
        needs, sizes, room = self.problem.needs, self.problem.sizes, self.targets - self._floors
        if self._seeks_least_error.any():
            from_noise = (
                np.bincount(self.owners, predict_mse(plan).noise) / np.bincount(self.owners) * self.problem.norms
            )
            room = np.where(self._seeks_least_error, np.minimum(room, from_noise), room)
        empty = np.minimum(_EMPTY_SHARE * room, _EMPTY_OUTAGE_SHARE * (needs.max_outage or np.inf)) / sizes
        if needs.min_sites:  # A device that its shadows drain is empty in every lap, and fails its site.
            empty = np.minimum(empty, (1 - needs.min_sites) / sizes.sum())
        return np.asarray(empty)

    def _growth_to(self, aim: Array, errors: Errors, floor: Array) -> Array:
        """Return the factor by which the power must grow for these errors to come down to the ``aim``."""
        if self._link.chooses_its_level:  # More power then lowers the misalignment too, and all falls as its root.
            return _growth((errors.misalignment + errors.outside - floor).clip(0) ** 2, (aim - floor).clip(0) ** 2)
        return _growth(errors.outside, aim - errors.misalignment)


def _growth(error: Array, room: Array) -> Array:
    return np.asarray(np.where(room * MOST_CHANGE > error, error / np.maximum(room, 1e-30), MOST_CHANGE))


def _growth_for_sites(by_draw: list[Array], share: float) -> float:
    """Return the least factor that suffices for all clusters on this share of sites, given what each needs by draw.

    Clusters have independent shadows, so their shares multiply. One factor for all leaves the whole risk to the
    clusters whose budgets are tightest, and gives the widest margin to those whose errors scatter most.
    """
    factors = np.sort(np.concatenate(by_draw))
    shares = np.prod([np.searchsorted(np.sort(own), factors, side="right") / len(own) for own in by_draw], axis=0)
    return float(factors[np.argmax(shares >= share)])
