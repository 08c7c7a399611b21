"""Setting each link's planned power so that its forecast meets the target, after Foschini and Miljanic."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.moments import moments_of
from ...models.plans.plan import Plan, predict_mse
from ...models.radios.demand import DemandStatistics
from ...models.radios.mse import IDEAL, mse_floor
from ...models.support.types import Array
from ..problem.design import IDLE, Design, by_cluster, sharing_groups, to_plan
from ..problem.problem import Problem
from .forecast import Forecast, Forecaster
from .link import AIM, Errors, LinkModel

_OUTAGE_AIM = 0.85
"""Forecasts must meet this share of a cap on outage, which covers their own sampling error."""
_CLOSE_AIM = 0.99
"""Radios that choose their level make no rare large errors, so their forecasts are good to about half a per cent."""
_MOST_ROUNDS = 7
"""Needs even out within two or three, and within these also where interference feeds back."""
_SETTLED = 1.015
"""Needs up to this are met: the last per cent would take many rounds, and lies within the aim's own margin."""
_PROGRESS = 0.8
"""A count is given up once a round leaves more than this share of the worst link's excess."""
_SPARE = 0.99
"""That is, unless the budgets have room to spare, as they do below this load."""
_MOST_CHANGE = 2.0
"""Of a link's power in one round; also the need of a link that no power helps."""
_OVERSHOOT = 1.01
"""Each round aims this far past the need, so that the last one ends inside the target."""
_HOPELESS, _FAR_OFF = 1.015, 1.05
"""A count is given up once its links need this much more than the budgets: after they were evened out, and before."""
_EMPTY_SHARE, _EMPTY_OUTAGE_SHARE = 0.3, 0.4
"""Where devices do not pace themselves, those that run empty may take this share of the last task's room for error,
and of a cap on outage. More would cost more than the lower reserve gains."""
_HEADROOM = 4.0
"""Spare budget raises the power of devices that invert only while this far below their peak, lest it clip them."""


class Calibrated(NamedTuple):
    design: Design | None
    """None unless every link's forecast meets its needs."""
    load: float
    """About the share of the budgets that meeting them takes."""


def calibrate(
    problem: Problem,
    design: Design,
    link: LinkModel,
    statistics: DemandStatistics,
    reserve: Array,
    *,
    is_thrifty: bool = False,
) -> Calibrated:
    """Scale the planned powers of a design until each link has what it needs, within the real budgets.

    Links are numbered as in its plan. Clusters that share slots rise and fall together. Unless it
    ``is_thrifty``, it spends all that the budgets allow.
    """
    groups = sharing_groups(problem, design.schedule)
    owners = design.schedule[design.schedule != IDLE]
    forecaster = Forecaster(to_plan(problem, design), link, statistics)
    demand = _mean_demand(problem, design, statistics)
    equal = not problem.scheme.controls_power
    if link.hardware.power_control != "planned" and not equal:  # The search's powers were mean powers.
        design = _scaled(design, 1 / demand[design.schedule != IDLE].mean(axis=-1))
    load = worst = np.inf
    for number in range(_MOST_ROUNDS):
        affordable = _least_in_group(groups, _affordable(problem, design, link, forecaster, demand, reserve))
        applied = np.minimum(affordable, _least_in_group(groups, _clear_of_clipping(problem, design, link)))
        applied = np.minimum(applied, 1) if is_thrifty else applied
        design = _scaled(design, applied[owners])
        design = _scaled(
            design, np.minimum(problem.peak_w[owners] / design.power_w[design.schedule != IDLE].max(axis=-1), 1)
        )
        plan = to_plan(problem, design)
        forecast = forecaster.run(plan)
        need = _needs(problem, plan, link, forecast)
        load = float(
            need.max() if equal else (np.bincount(owners, need) / np.bincount(owners) * applied / affordable).max()
        )
        if need.max() <= _SETTLED:
            return Calibrated(design, load)
        stalled, worst = number > 1 and need.max() - 1 > _PROGRESS * (worst - 1), need.max()
        if (
            equal
            or (stalled and load > _SPARE)
            or (load > _HOPELESS and number > 0)
            or (load > _FAR_OFF and link.paces)
        ):
            break
        change = np.clip(need * np.maximum(forecast.boost, 1), 1 / _MOST_CHANGE, _MOST_CHANGE)
        design = _scaled(design, change * _OVERSHOOT)
    return Calibrated(None, max(load, _HOPELESS))


def _scaled(design: Design, by_link: Array) -> Design:
    power_w = design.power_w.copy()
    power_w[design.schedule != IDLE] *= by_link[:, None]
    return replace(design, power_w=power_w)


def _least_in_group(groups: Array, values: Array) -> Array:
    least = np.full(len(groups), np.inf)
    np.minimum.at(least, groups, values)
    return np.asarray(least[groups])


def _mean_demand(problem: Problem, design: Design, statistics: DemandStatistics) -> Array:
    """Return ``[slot, uav, device]``."""
    demand = np.ones_like(design.power_w)
    path_m = problem.to_metres(design.path)
    for cluster in range(problem.clusters):
        own = design.schedule == cluster
        padding = np.arange(demand.shape[-1]) % problem.sizes[cluster].astype(int)
        demand[own] = statistics.from_places(cluster, path_m[own]).mean[:, padding]
    return demand


def _affordable(
    problem: Problem, design: Design, link: LinkModel, forecaster: Forecaster, demand: Array, reserve: Array
) -> Array:
    """Return the factor by which each cluster's budget lets its planned powers grow, in both worlds."""
    planned_w = by_cluster(problem, design.schedule, design.power_w).max(axis=1)
    if link.paces:
        asked_w = by_cluster(problem, design.schedule, design.power_w * demand).sum(axis=1) / problem.sizes
        asked_w *= reserve if link.hardware.receiver == "planned" else 1  # Otherwise the radios keep their own.
    else:
        empty = _EMPTY_SHARE * (_targets(problem) - _floors(problem, link)) / problem.sizes
        empty = np.minimum(empty, _EMPTY_OUTAGE_SHARE * (problem.needs.max_outage or np.inf) / problem.sizes)
        if problem.needs.min_sites:  # A device that its shadows drain is empty in every lap, and fails its site.
            empty = np.minimum(empty, (1 - problem.needs.min_sites) / problem.sizes.sum())
        laps_w = forecaster.asked_w(to_plan(problem, design))
        asked_w = np.array(
            [np.quantile(lap_w, 1 - np.clip(share, 0, 1)) for lap_w, share in zip(laps_w, empty, strict=True)]
        )
    return np.asarray(problem.budget_w / np.maximum(planned_w, asked_w))


def _clear_of_clipping(problem: Problem, design: Design, link: LinkModel) -> Array:
    """Return the factor, 1 or more, by which each cluster's planned powers may grow before its peak spoils them."""
    if link.hardware.power_control == "planned" or link.chooses_its_level:
        return np.full(problem.clusters, np.inf)
    loudest_w = np.array([design.power_w[design.schedule == cluster].max() for cluster in range(problem.clusters)])
    return np.asarray(np.maximum(problem.peak_w / (_HEADROOM * loudest_w), 1))


def _targets(problem: Problem) -> Array:
    return np.asarray(problem.needs.mse_targets(problem.scenario) * problem.sizes**2)


def _floors(problem: Problem, link: LinkModel) -> Array:
    return np.array([mse_floor(int(size), link.flaws) * size**2 for size in problem.sizes])


def _needs(problem: Problem, plan: Plan, link: LinkModel, forecast: Forecast) -> Array:
    """Return the factor by which each link's power must grow: for its mean, the sites, outage and the exact check."""
    owners, targets = np.array([each.cluster for each in plan.links]), _targets(problem)
    floors = _floors(problem, link)
    means = Errors(*np.array([[part.mean() for part in errors] for errors in forecast.means]).T)
    aim = _CLOSE_AIM if link.chooses_its_level else AIM
    need = _growth_to(aim * targets[owners], means, floors[owners], link)
    if problem.needs.min_sites and problem.needs.world.channel.has_shadows:
        by_draw = []
        for cluster in range(problem.clusters):
            tasks = [np.broadcast_arrays(*forecast.means[n]) for n in np.flatnonzero(owners == cluster)]
            long_run = Errors(*np.mean(tasks, axis=0).reshape(2, forecast.laps, -1).mean(axis=1))
            by_draw.append(_growth_to(targets[cluster], long_run, floors[cluster], link))
        for_sites = _growth_for_sites(by_draw, problem.needs.min_sites)
        need = np.maximum(need, for_sites * _SETTLED if for_sites > 1 else for_sites)  # This need has no slack.
    for cluster in range(problem.clusters) if problem.needs.max_outage else ():
        own = np.flatnonzero(owners == cluster)
        slots = Errors(*np.concatenate([np.broadcast_arrays(*forecast.slots[n]) for n in own], axis=1))
        allowed = _OUTAGE_AIM * (problem.needs.max_outage or 1)
        for_outage = np.quantile(_growth(slots.outside, targets[cluster] - slots.misalignment), 1 - allowed)
        need[own] = np.maximum(need[own], for_outage * need[own] / need[own].max())
    for moments in {IDEAL, moments_of(problem.needs.conditions, problem.scenario.fleet.elements) or IDEAL}:
        exact = predict_mse(plan, moments).total * problem.sizes[owners] ** 2 / targets[owners]
        need = np.maximum(need, exact * _SETTLED)
    return need


def _growth(error: Array, room: Array) -> Array:
    return np.asarray(np.where(room * _MOST_CHANGE > error, error / np.maximum(room, 1e-30), _MOST_CHANGE))


def _growth_to(aim: Array, errors: Errors, floor: Array, link: LinkModel) -> Array:
    """Return the factor by which the power must grow for these errors to come down to the ``aim``."""
    if link.chooses_its_level:  # More power then lowers the misalignment too, and all falls as about its square root.
        return _growth((errors.misalignment + errors.outside - floor) ** 2, (aim - floor).clip(0) ** 2)
    return _growth(errors.outside, aim - errors.misalignment)


def _growth_for_sites(by_draw: list[Array], share: float) -> float:
    """Return the least factor that suffices for all clusters on this share of sites, given what each needs by draw.

    Clusters have independent shadows, so their shares multiply. One factor for all leaves the whole risk to the
    clusters whose budgets are tightest, and gives the widest margin to those whose errors scatter most.
    """
    factors = np.sort(np.concatenate(by_draw))
    shares = np.prod([np.searchsorted(np.sort(own), factors, side="right") / len(own) for own in by_draw], axis=0)
    return float(factors[np.argmax(shares >= share)])
