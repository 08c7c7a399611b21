"""From the totals of a simulation to its result."""

from typing import Any

import numpy as np

from ...models.check import Constraint, check_plan
from ...models.errors import InputError
from ...models.mse import moments_of
from ...models.plan import link_targets, predict_mse
from ...models.types import Array
from .. import results
from ..preparation import Setup
from .delays import access_delay, age, traffic
from .statistics import mse_interval, ratio, samples_of
from .totals import Totals, UavTotals
from .verdict import conclude, flight_violations, judge_links, outage_violations, trials_to_decide

_CHANGES_THE_POWERS = {Constraint.POWER_BUDGET, Constraint.PEAK_POWER, Constraint.BATTERY}
"""With one of these broken, devices or UAVs drop out, and the closed form no longer describes the run."""
_SAMPLES_FOR_A_VARIANCE = 200
"""With fewer, the variance of a squared error is too uncertain to choose a number of trials by."""


def summarise(setup: Setup, totals: Totals, trace: list[dict[str, Any]]) -> results.Result:
    plan, samples = setup.plan, setup.trials * setup.laps
    sums = totals.laps.links
    received, delivered = sums.errors.count, sums.delivered
    if not all(
        np.isfinite(x).all() for x in (sums.errors.squares, sums.parts, totals.laps.clusters.value_error_squares)
    ):
        raise InputError("links: the errors are too large to represent; check the scale of eta and power_w")
    check, moments = check_plan(plan), moments_of(setup.conditions)
    predicted = np.full(len(plan.links), np.nan)
    if moments and not setup.own_effects and not _CHANGES_THE_POWERS & {v.constraint for v in check.violations}:
        predicted = predict_mse(plan, moments).total

    parts, targets = ratio(sums.parts, received[:, None]), link_targets(plan)
    overall, in_events = samples_of(sums.errors), samples_of(sums.errors_in_events)
    low, high = mse_interval(overall.mean, ratio(overall.variance, received), received)
    verdicts, event_mse = judge_links(plan, overall, in_events, received < samples, setup.tolerance)
    links = [
        results.LinkResult(
            slot=link.slot,
            uav=link.uav,
            cluster=link.cluster,
            verdict=verdicts[i],
            **_accuracy(
                overall.mean[i], parts[i], (low[i], high[i]), predicted[i], targets[i],
                received[i] / samples, delivered[i] / samples,
            ),
        )
        for i, link in enumerate(plan.links)
    ]  # fmt: skip
    owners = np.array([link.cluster for link in plan.links], dtype=int)
    clusters = [_cluster(setup, totals, c, owners == c, predicted) for c in range(len(plan.scenario.clusters))]
    uavs = [_uav(totals.laps.uavs, uav, samples) for uav in range(plan.scenario.fleet.count)]
    violations = [*check.violations, *flight_violations(plan, uavs, check.violations)]
    violations += outage_violations(plan, clusters, samples)
    verdict, reasons = conclude(plan, links, event_mse, clusters, violations, setup.tolerance)

    enough = None
    if verdict == "inconclusive":
        pooled = np.array([cluster.mse for cluster in clusters])[owners]
        likely = np.where(np.isnan(predicted), pooled, predicted) / targets
        variance = overall.variance * (received > _SAMPLES_FOR_A_VARIANCE)
        enough = trials_to_decide(likely, overall.mean, variance, setup.trials, setup.laps, setup.tolerance)
        reasons.append(f"about {enough:,} trials would decide")
    return results.Result(
        verdict=verdict,
        reasons=tuple(reasons),
        trials=setup.trials,
        laps=setup.laps,
        seed=setup.seed,
        tolerance=setup.tolerance,
        trials_to_decide=enough,
        tasks_per_cluster=check.tasks_per_cluster,
        upper_bound=plan.upper_bound,
        clusters=tuple(clusters),
        uavs=tuple(uavs),
        violations=tuple(violations),
        own_effects=tuple(setup.own_effects),
        links=tuple(links),
        trace=tuple(sorted(trace, key=lambda event: event["lap"])),
    )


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
        "mse_target": float(target),
        "mse_parts": dict(zip(results.Parts.model_fields, parts.tolist(), strict=True)) if np.isfinite(mse) else None,
        "lost_rate": float(1 - received),
        "outage_rate": float(1 - delivered),
    }


def _cluster(setup: Setup, totals: Totals, index: int, own: Array, predicted: Array) -> results.ClusterResult:
    cluster, slot_s = setup.plan.scenario.clusters[index], setup.plan.scenario.mission.slot_s
    samples, tasks, data = setup.trials * setup.laps, int(own.sum()), setup.conditions.data
    links, sums, service = totals.laps.links, totals.laps.clusters, totals.services[index]
    received, delivered = links.errors.count[own].sum(), links.delivered[own].sum()
    mse, parts = ratio(links.errors.total[own].sum(), received), ratio(links.parts[own].sum(axis=0), received)
    spread = sums.lap_error_squares - 2 * mse * sums.lap_errors_by_tasks + mse**2 * sums.lap_task_squares
    variance = ratio(np.maximum(spread[index], 0) * samples, received**2 * (samples - 1))
    offered = max(tasks, 1) * samples
    accuracy = _accuracy(
        float(mse), parts, mse_interval(mse, variance, np.array(samples)), predicted[own].mean() if tasks else np.nan,
        cluster.mse_target, received / offered if tasks else 1, delivered / offered,
    )  # fmt: skip
    bias, square = (float(ratio(total[index], received)) for total in (sums.value_errors, sums.value_error_squares))
    error = results.SensorError(function=data.function, unit=data.unit, rmse=np.sqrt(square), bias=bias)
    return results.ClusterResult(
        name=cluster.name,
        tasks=tasks,
        tasks_delivered=delivered / samples,
        access_delay_s=access_delay(service.access, slot_s),
        age_s=age(service.freshness, slot_s),
        energy=results.Energy(
            mean_j=sums.spent_w[index] / samples * slot_s,
            max_j=sums.most_spent_w[index] * slot_s,
            budget_j=cluster.power_budget_w * slot_s,
            empty_rate=sums.empty[index] / samples,
        ),
        error=error if setup.wants_values and received else None,
        traffic=traffic(setup, service.queue, delivered),
        **accuracy,
    )


def _uav(totals: UavTotals, uav: int, samples: int) -> results.UavResult:
    return results.UavResult(
        propulsion_j=totals.propulsion_j[uav] / samples,
        max_late_s=totals.late_s[uav],
        min_separation_m=_known(totals.nearest_m[uav]),
        too_close_slots=totals.too_close_slots[uav] / samples,
        battery_ran_out=bool(totals.ran_out[uav]),
    )
