"""From the totals of a simulation to its result."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...models.clusters import target_of
from ...models.errors import InputError, InputWarning
from ...models.flight.zones import TOUCH_M
from ...models.plans.check import CONSEQUENCES, Constraint, Violation, check_plan, duty_cycle_violations, near_miss
from ...models.plans.links import SLACK
from ...models.plans.plan import describe_link, link_targets, mse_in_closed_form
from ...models.support.types import Array
from .. import results
from ..preparation import Setup
from ..tracks import fit_of
from .delays import access_delay, age, traffic
from .radios import radio_use
from .statistics import Samples, mse_interval, ratio, samples_of, share_bounds
from .totals import GROUPS, Sums, Totals, UavTotals
from .values import error_violations, sensor_error, undecided_error
from .verdict import (
    AT_A_LOOK,
    Judged,
    conclude,
    flight_violations,
    judge,
    outage_violations,
    scatter,
    site_violations,
    trials_to_decide,
    unfinished_sorties,
    unmet_needs,
)

_TRIALS_FOR_A_SPREAD = 5
_SAMPLES_FOR_A_VARIANCE = 200
"""With fewer, the variance of a squared error is too uncertain to choose a number of trials by."""


def summarise(setup: Setup, totals: Totals, trace: list[dict[str, Any]], *, judges_sites: bool) -> results.Result:
    """``judges_sites`` says whether the totals' share of sites is that of the long run, so that it binds."""
    plan, samples, rows = setup.planned, setup.trials * setup.laps, totals.laps.links
    sums = rows.errors.squares, rows.parts, totals.laps.clusters.values.squares
    if not all(np.isfinite(each).all() for each in sums):
        key = f"policy {setup.policy.name}" if setup.policy else "links"
        also = "".join(f", and what the effect {name} sets" for name in setup.own_effects)
        raise InputError(f"{key}: the errors are too large to represent; check the scale of eta and power_w{also}")
    passing = totals.sites.passing
    on_paper = () if setup.policy else check_plan(plan).violations  # A policy does not fly the plan.
    predicted = _predicted(setup, on_paper)
    is_for_any_data = not (plan.scenario.data or plan.made_for.conditions or setup.is_by_cluster)
    if is_for_any_data and setup.conditions.data.correlation and (predicted <= link_targets(plan) * SLACK).all():
        on_paper = tuple(each for each in on_paper if each.constraint != Constraint.MSE_TARGET)
    clusters = [_cluster(setup, totals, index, predicted) for index in range(len(setup.sources))]
    uavs = [_uav(setup, totals.laps.uavs, uav) for uav in range(plan.scenario.fleet.count)]
    violations = [
        *on_paper,
        *error_violations(setup, clusters),
        *flight_violations(plan, uavs, totals.laps.uavs.breaches, on_paper),
        *(() if setup.policy or setup.as_flown else unfinished_sorties(plan, setup.conditions.flight)),
        *(() if setup.access.adds_in_the_air and not setup.as_flown else unmet_needs(plan, clusters)),
        *_over_the_duty_cycle(setup, totals, on_paper),
        *outage_violations(plan, clusters, setup.trials if setup.laps_err_together else samples),
        *site_violations(plan.made_for.share_of_sites(setup.conditions) * judges_sites, passing),
    ]
    unserved = [
        cluster.name
        for index, cluster in enumerate(clusters)
        if not rows.played[setup.row_clusters == index].any()
        and not (setup.policy and cluster.traffic and not cluster.traffic.requests)
    ]
    by_row = _judge(setup, totals, clusters, predicted, by_cluster=setup.is_by_cluster)
    # A plan for a share of sites promises each cluster's mean, so on the one true site that is what is tested.
    is_the_site = plan.made_for.min_sites and setup.conditions.channel.true_gain_map
    judged, enough = _judge(setup, totals, clusters, predicted, by_cluster=True) if is_the_site else by_row
    lack = "is never served" if setup.access.adds_in_the_air else "never finishes a task within a lap"
    unserved = [f"{name} {lack}" for name in unserved]
    verdict, reasons = conclude(judged, rows.played.sum() / samples, unserved, violations, on_paper, setup.tolerance)
    if verdict == "pass" and (doubt := undecided_error(setup, clusters)):
        verdict, reasons = "inconclusive", [doubt]
    elif verdict == "pass" and all(cluster.error and cluster.error.max_error for cluster in clusters):
        reasons = ["every cluster's error is within its max_error", *reasons]
    elif verdict == "pass" and not any(cluster.mse_target for cluster in clusters):
        reasons = ["no cluster has an MSE target, and every task was received"]
    if enough := enough if verdict == "inconclusive" else None:
        reasons.append(f"about {enough:,} trials would decide")
    least_m = _known(totals.laps.uavs.nearest_on_the_way_m.min())
    if warning := near_miss(plan.scenario.fleet, least_m, violations):
        warnings.warn(warning, InputWarning, stacklevel=5)
    refused = results.Refusals(**totals.laps.refusals)
    return results.Result(
        verdict=verdict,
        reasons=tuple(reasons),
        trials=setup.trials,
        laps=setup.laps,
        seed=setup.seed,
        tolerance=setup.tolerance,
        trials_to_decide=enough,
        tasks_per_cluster=min(cluster.tasks for cluster in clusters),
        upper_bound=plan.upper_bound,
        sites_passing=passing.holding / passing.draws if passing.draws else None,
        sites_passing_ci95=share_bounds(passing) if passing.draws else None,
        clusters=tuple(clusters),
        uavs=tuple(uavs),
        violations=tuple(violations),
        own_effects=tuple(setup.own_effects),
        policy=results.PolicyResult(name=setup.policy.name, refused=refused) if setup.policy else None,
        links=() if setup.is_by_cluster else tuple(_links(setup, totals, predicted, by_row[0].verdicts)),
        trace=tuple(sorted(trace, key=lambda event: event["lap"])),
    )


def is_clear(setup: Setup, totals: Totals) -> bool:
    """Say whether a run may end before its last trial: a link fails at a look's stricter level, or all pass.

    A pass does not end a run that must also show an outage, or an error in the sensor's unit.
    """
    links, plan = totals.laps.links, setup.plan
    if plan.made_for.min_sites and setup.conditions.channel.true_gain_map:  # There the clusters are judged.
        return False
    samples = samples_of(links.errors), samples_of(links.errors_in_events)
    tested = link_targets(plan), *samples, links.played > links.errors.count, setup.tolerance, setup.symbols
    if "fail" in judge(*tested, false_alarm=AT_A_LOOK)[0]:
        return True
    return set(judge(*tested)[0]) == {"pass"} and not (plan.made_for.max_outage or setup.wants_values)


def _over_the_duty_cycle(setup: Setup, totals: Totals, known: Sequence[Violation]) -> Iterator[Violation]:
    if all(violation.constraint != Constraint.DUTY_CYCLE for violation in known):
        radios, laps = totals.laps.radios, setup.trials * setup.laps
        sent_s = radios.uav_sent_s / laps, radios.sent_s.max(axis=1) / laps
        yield from duty_cycle_violations(setup.plan.scenario, setup.conditions, *sent_s)


def _predicted(setup: Setup, violations: Sequence[Violation]) -> Array:
    """Return each row's MSE by the closed form; NaN where that does not describe the run."""
    broken = {violation.constraint for violation in violations}
    is_as_planned = not (setup.policy or setup.own_effects or broken & CONSEQUENCES.keys())
    mse = mse_in_closed_form(setup.plan, setup.conditions, setup.frames) if is_as_planned else None
    return np.full(len(setup.row_clusters), np.nan) if mse is None else mse


def _judge(
    setup: Setup, totals: Totals, clusters: list[results.ClusterResult], predicted: Array, *, by_cluster: bool
) -> tuple[Judged, int | None]:
    """Test the links or the clusters that had any task. Also returns the trials that would decide, if needed."""
    sums, samples = totals.laps.links, setup.trials * setup.laps
    played, errors, errors_in_events, owner_of = sums.played, sums.errors, sums.errors_in_events, setup.row_clusters
    if by_cluster:
        add_up = partial(np.bincount, owner_of, minlength=len(clusters))
        errors, errors_in_events = (
            Sums(*map(add_up, (e.count, e.total, e.squares))) for e in (errors, errors_in_events)
        )
        played, owner_of = add_up(played), np.arange(len(clusters))
        predicted = np.array([cluster.mse_predicted for cluster in clusters], dtype=float)
    used = np.flatnonzero(played)
    measure = samples_of if by_cluster and not setup.is_by_cluster else partial(_row_samples, setup, totals)
    overall, in_events = (Samples(*(x[used] for x in measure(each))) for each in (errors, errors_in_events))
    owners = [clusters[index] for index in owner_of[used]]
    if by_cluster:  # A cluster's tasks may err together, and then whole trials vary more than its tasks suggest.
        pooled = [_pooled(setup, totals, index).variance for index in used.tolist()]
        overall = overall._replace(variance=np.fmax(overall.variance, overall.size * pooled))
    targets = np.array([target_of(owner) for owner in owners])
    lost = (played - errors.count)[used]
    silence = None if setup.access.adds_in_the_air else np.array([setup.sources[c].silent_mse for c in owner_of[used]])
    verdicts, by_events = judge(targets, overall, in_events, lost > 0, setup.tolerance, setup.symbols, silence)
    ratios = np.fmax(overall.mean, np.where(by_events, in_events.mean, np.nan)) / targets
    describe = (lambda row: owners[row].name) if by_cluster else partial(describe_link, setup.planned)
    noun = "cluster" if by_cluster else "link"
    judged = Judged(noun, describe, verdicts, ratios, by_events, lost / samples)
    if "inconclusive" not in verdicts or lost.any():
        return judged, None
    likely = np.where(np.isnan(predicted[used]), np.array([owner.mse for owner in owners]), predicted[used]) / targets
    known = overall._replace(variance=overall.variance * (overall.size * setup.symbols > _SAMPLES_FOR_A_VARIANCE))
    a_trial = scatter(known, setup.symbols) / (overall.size / setup.trials)
    return judged, trials_to_decide(likely, a_trial, setup.trials, setup.tolerance)


def _row_samples(setup: Setup, totals: Totals, errors: Sums) -> Samples:
    """Return each row's samples. Where laps err together, the variance is widened to what whole trials show."""
    samples = samples_of(errors)
    if not setup.laps_err_together or setup.trials < _TRIALS_FOR_A_SPREAD:
        return samples
    overall = samples_of(totals.laps.links.errors)
    by_site = totals.sites.spread.around(overall.mean) * setup.trials / (setup.trials - 1)
    widening = np.fmax(ratio(by_site, overall.size * overall.variance), 1)
    return samples._replace(variance=samples.variance * widening)


def _links(
    setup: Setup, totals: Totals, predicted: Array, verdicts: list[results.Verdict]
) -> Iterator[results.LinkResult]:
    sums = totals.laps.links
    overall, targets = _row_samples(setup, totals, sums.errors), link_targets(setup.plan)
    parts = ratio(sums.parts, overall.size[:, None])
    low, high = mse_interval(overall.mean, ratio(overall.variance, overall.size), overall.size)
    received, delivered = overall.size / sums.played, sums.delivered / sums.played
    for i, link in enumerate(setup.planned.links):
        accuracy = _accuracy(
            overall.mean[i], parts[i], (low[i], high[i]), predicted[i], targets[i], received[i], delivered[i]
        )
        yield results.LinkResult(slot=link.slot, uav=link.uav, cluster=link.cluster, verdict=verdicts[i], **accuracy)


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _accuracy(
    mse: float,
    parts: Array,
    interval: tuple[Any, Any],
    predicted: float,
    target: float,
    received: float,
    delivered: float,
) -> dict[str, Any]:
    return {
        "mse": _known(mse),
        "mse_ci95": tuple(map(float, interval)) if np.isfinite([mse, *interval]).all() else None,
        "mse_predicted": _known(predicted),
        "mse_target": _known(target),
        "mse_parts": dict(zip(results.Parts.model_fields, parts.tolist(), strict=True)) if np.isfinite(mse) else None,
        "lost_rate": float(1 - received),
        "outage_rate": float(1 - delivered),
    }


def _pooled(setup: Setup, totals: Totals, index: int) -> Samples:
    """Return a cluster's MSE, with the variance of that estimate from its spread over whole laps.

    A policy's laps depend on each other, and so do those that share their shadows. There the spread is
    over groups of trials.
    """
    own, units = setup.row_clusters == index, setup.trials * setup.laps
    errors, sums = totals.laps.links.errors, totals.laps.clusters
    received = errors.count[own].sum()
    mse = ratio(errors.total[own].sum(), received)
    spread = sums.by_lap.around(mse)[index]
    if (setup.policy or setup.laps_err_together) and setup.trials >= _TRIALS_FOR_A_SPREAD:
        spread = ((sums.group_errors - mse * sums.group_tasks)[index] ** 2).sum()
        units = min(setup.trials, GROUPS)
    return Samples(np.array(units), mse, ratio(np.maximum(spread, 0) * units, received**2 * (units - 1)))


def _cluster(setup: Setup, totals: Totals, index: int, predicted: Array) -> results.ClusterResult:
    cluster, slot_s = setup.plan.scenario.clusters[index], setup.plan.scenario.mission.slot_s
    samples = setup.trials * setup.laps
    own = setup.row_clusters == index
    links, sums, service = totals.laps.links, totals.laps.clusters, totals.services[index]
    played, received, delivered = (counts[own].sum() for counts in (links.played, links.errors.count, links.delivered))
    (units, mse, variance) = _pooled(setup, totals, index)
    parts = ratio(links.parts[own].sum(axis=0), received)
    idle = 1 if setup.policy else 0  # With no task at all: a plan has failed the cluster, and a policy may not have.
    accuracy = _accuracy(
        float(mse), parts, mse_interval(mse, variance, units), predicted[own].mean() if played else np.nan,
        target_of(cluster), received / played if played else 1, delivered / played if played else idle,
    )  # fmt: skip
    return results.ClusterResult(
        name=cluster.name,
        tasks=round(played / samples),
        tasks_delivered=delivered / samples,
        access_delay_s=access_delay(service.access, slot_s),
        age_s=age(service.freshness, slot_s),
        energy=results.Energy(
            mean_j=sums.spent_w[index] / samples * slot_s,
            max_j=sums.most_spent_w[index] * slot_s,
            budget_j=cluster.power_budget_w and cluster.power_budget_w * slot_s,
            empty_rate=sums.empty[index] / samples,
        ),
        error=sensor_error(setup, sums.values, index),
        traffic=traffic(setup, service.queue, delivered),
        link=radio_use(setup, totals.laps.radios, index),
        **accuracy,
    )


def _uav(setup: Setup, totals: UavTotals, uav: int) -> results.UavResult:
    samples = setup.trials * setup.laps
    tracks = (track for track in setup.conditions.flight.tracks if track.uav == uav)
    by_the_clock = (fit_of(setup.plan, track, setup.laps) for track in tracks)
    breaches = totals.breaches[uav].sum() / samples
    return results.UavResult(
        propulsion_j=totals.propulsion_j[uav] / samples,
        max_late_s=totals.late_s[uav],
        min_separation_m=_known(totals.nearest_m[uav]),
        min_separation_between_slots_m=_known(totals.nearest_on_the_way_m[uav]),
        too_close_slots=totals.too_close_slots[uav] / samples,
        battery_ran_out=bool(totals.ran_out[uav]),
        zone_breaches=breaches,
        enough_margin_m=math.ceil(totals.strayed_m[uav])
        if breaches and totals.strayed_m[uav] > TOUCH_M and not setup.policy
        else None,
        track=setup.as_flown.fits.get(uav) if setup.as_flown else next(by_the_clock, None),
    )
