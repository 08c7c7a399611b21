"""From the totals of a simulation to its result."""

from typing import Any

import numpy as np

from ..models.check import check_plan
from ..models.errors import InputError
from ..models.mse import moments_of
from ..models.plan import link_targets, predict_mse
from ..models.types import Array
from . import results
from .ledger import Totals
from .preparation import Setup
from .results import Estimate
from .service import BIN_WIDTH
from .statistics import binned_quantiles, mse_interval, ratio, samples_of
from .verdict import conclude, flight_violations, judge_links, trials_to_decide

_CHANGES_THE_POWERS = {"power budget", "peak power", "battery"}
"""With one of these broken, devices or UAVs drop out, and the closed form no longer describes the run."""


def summarise(setup: Setup, totals: Totals, trace: list[dict[str, Any]]) -> results.Result:
    plan, samples = setup.plan, setup.trials * setup.laps
    sums, (received, delivered) = totals.sums["link errors"], totals.sums["link counts"].T
    if not (np.isfinite(sums).all() and np.isfinite(totals.sums["values"]).all()):
        raise InputError("links: the errors are too large to represent; check the scale of eta and power_w")
    check, moments = check_plan(plan), moments_of(setup.conditions)
    predicted = np.full(len(plan.links), np.nan)
    if moments and not setup.own_effects and not _CHANGES_THE_POWERS & {v.constraint for v in check.violations}:
        predicted = predict_mse(plan, moments).total

    means, targets = ratio(sums[:, :4], received[:, None]), link_targets(plan)
    overall, in_events = samples_of(received, *sums[:, [0, 4]].T), samples_of(*totals.sums["link errors in events"].T)
    variance = overall.variance
    low, high = mse_interval(means[:, 0], ratio(variance, received), received)
    verdicts, event_mse = judge_links(plan, overall, in_events, received < samples, setup.tolerance)
    links = [
        results.LinkResult(
            slot=link.slot,
            uav=link.uav,
            cluster=link.cluster,
            verdict=verdicts[i],
            **_accuracy(
                means[i], (low[i], high[i]), predicted[i], targets[i], received[i] / samples, delivered[i] / samples
            ),
        )
        for i, link in enumerate(plan.links)
    ]
    owners = np.array([link.cluster for link in plan.links], dtype=int)
    clusters = [_cluster(setup, totals, c, owners == c, predicted) for c in range(len(plan.scenario.clusters))]
    uavs = [_uav(totals, uav, samples) for uav in range(plan.scenario.fleet.count)]
    violations = [*check.violations, *flight_violations(plan, uavs, check.violations)]
    verdict, reasons = conclude(plan, links, event_mse, clusters, violations, setup.tolerance)

    enough = None
    if verdict == "inconclusive":
        pooled = np.array([cluster.mse for cluster in clusters])[owners]
        likely = np.where(np.isnan(predicted), pooled, predicted) / targets
        enough = trials_to_decide(
            likely, means[:, 0], variance * (received > 200), setup.trials, setup.laps, setup.tolerance
        )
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


def group_means(setup: Setup, totals: Totals, cluster: int) -> dict[str, Array]:
    """Return, for each figure that replays compare, its value in each group of trials."""
    slot_s = setup.plan.scenario.mission.slot_s
    access, fresh = (totals.sums[f"{name} {cluster}"] for name in ("access", "freshness"))
    waits = totals.sums.get(f"waits {cluster}", np.zeros((2, access.shape[1], 1))).sum(axis=2)
    return {
        "mse": ratio(*totals.sums["group errors"][cluster]),
        "mean_access_delay_s": ratio(access[1], access[2]) * slot_s,
        # An aggregate is measured at the start of its slot, and arrives at the end.
        "mean_age_s": (ratio(fresh[1], fresh[2]) + 1) * slot_s,
        "mean_wait_s": ratio(waits[1], waits[0]) * slot_s,
    }


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _accuracy(
    means: Array, interval: tuple[Any, Any], predicted: float, target: float, received: float, delivered: float
) -> dict[str, Any]:
    parts = dict(zip(results.Parts.model_fields, means[1:].tolist(), strict=True))
    return {
        "mse": _known(means[0]),
        "mse_ci95": tuple(map(float, interval)) if np.isfinite([means[0], *interval]).all() else None,
        "mse_predicted": _known(predicted),
        "mse_target": float(target),
        "mse_parts": parts if np.isfinite(means[0]) else None,
        "lost_rate": float(1 - received),
        "outage_rate": float(1 - delivered),
    }


def _cluster(setup: Setup, totals: Totals, index: int, own: Array, predicted: Array) -> results.ClusterResult:
    cluster, slot_s = setup.plan.scenario.clusters[index], setup.plan.scenario.mission.slot_s
    samples, tasks, data = setup.trials * setup.laps, int(own.sum()), setup.conditions.data
    received, delivered = totals.sums["link counts"][own].sum(axis=0)
    means = ratio(totals.sums["link errors"][own, :4].sum(axis=0), received)
    _, count, squares, cross, count_squares = totals.sums["lap moments"][index]
    spread = np.maximum(squares - 2 * means[0] * cross + means[0] ** 2 * count_squares, 0)
    interval = mse_interval(means[0], ratio(spread * samples, count**2 * (samples - 1)), np.array(samples))
    offered = max(tasks, 1) * samples
    accuracy = _accuracy(
        means, interval, predicted[own].mean() if tasks else np.nan, cluster.mse_target,
        received / offered if tasks else 1, delivered / offered,
    )  # fmt: skip

    groups = group_means(setup, totals, index)
    first, mean, _ = totals.sums[f"access {index}"].sum(axis=1) / setup.trials * slot_s
    access = results.AccessDelay(first=first, mean=mean, max=float(totals.maxima[f"access {index}"]) * slot_s)
    age_s = (totals.sums[f"freshness {index}"][1].sum() / setup.trials + 1) * slot_s
    age = results.Age(
        mean=Estimate.around(age_s, groups["mean_age_s"]),
        max=(totals.maxima[f"freshness {index}"] + 1) * slot_s,
    )
    spent_w, empty = totals.sums["spending"][index] / samples
    bias, square = ratio(totals.sums["values"][index], received)
    error = results.SensorError(function=data.function, unit=data.unit, rmse=np.sqrt(square), bias=bias)
    return results.ClusterResult(
        name=cluster.name,
        tasks=tasks,
        tasks_delivered=delivered / samples,
        access_delay_s=access if np.isfinite(mean) else None,
        age_s=age if np.isfinite(age_s) else None,
        energy=results.Energy(
            mean_j=spent_w * slot_s,
            max_j=totals.maxima["spending"][index] * slot_s,
            budget_j=cluster.power_budget_w * slot_s,
            empty_rate=empty,
        ),
        error=error if setup.wants_values and received else None,
        traffic=_traffic(setup, totals, index, delivered, groups["mean_wait_s"]),
        **accuracy,
    )


def _traffic(
    setup: Setup, totals: Totals, index: int, delivered: float, group_waits_s: Array
) -> results.TrafficResult | None:
    if setup.conditions.traffic is None:
        return None
    slot_s = setup.plan.scenario.mission.slot_s
    (requests, missed, decided), (counts, sums) = totals.sums[f"requests {index}"], totals.sums[f"waits {index}"]
    waits, served = None, counts.sum()
    if served:
        levels = np.array([0.5, 0.95, 0.99])
        percentiles = binned_quantiles(counts.sum(axis=0), sums.sum(axis=0), np.arange(101) / 100) * slot_s
        percentiles[-1] = totals.maxima[f"waits {index}"] * slot_s
        by_group = np.array([binned_quantiles(*group, levels) for group in zip(counts, sums, strict=True)]) * slot_s
        median, p95, p99 = (
            Estimate.around(percentiles[round(100 * q)], by_group[:, i], BIN_WIDTH) for i, q in enumerate(levels)
        )
        mean = Estimate.around(sums.sum() / served * slot_s, group_waits_s)
        waits = results.Waits(
            mean=mean, median=median, p95=p95, p99=p99, worst=percentiles[-1], percentiles=percentiles.tolist()
        )
    # At a load of exactly 1, a queue of random arrivals grows without end, and one of regular arrivals does not.
    traffic, offered = setup.conditions.traffic, requests
    if traffic.interval_s:
        offered = setup.trials * setup.laps * setup.plan.scenario.mission.duration_s / traffic.interval_s
    return results.TrafficResult(
        requests=requests / setup.trials,
        served=served / setup.trials,
        load=offered / delivered if delivered else None,
        unstable=bool(offered > delivered * (1 + (-1e-9 if traffic.arrivals == "poisson" else 1e-9))),
        deadline_miss_rate=missed / decided if traffic.deadline_s and decided else None,
        wait_s=waits,
    )


def _uav(totals: Totals, uav: int, samples: int) -> results.UavResult:
    return results.UavResult(
        propulsion_j=totals.sums["propulsion"][uav] / samples,
        max_late_s=totals.maxima["lateness"][uav],
        min_separation_m=_known(-totals.maxima["nearness"][uav]),
        too_close_slots=totals.sums["too close"][uav] / samples,
        battery_ran_out=bool(totals.maxima["flat battery"][uav]),
    )
