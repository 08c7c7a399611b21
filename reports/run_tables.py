"""The full tables of one run. Each heading says what its numbers count."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..models.plans.plan import Plan
from ..models.support.units import JOULES_PER_WH
from .tables import TextTable, estimate_words, miss_words, of_filled
from .verdict import causes_in_words
from .wording import number, share

if TYPE_CHECKING:
    from ..simulator.results import Result


def error_table(result: Result) -> TextTable:
    clusters = result.clusters
    columns = {
        "cluster": [cluster.name for cluster in clusters],
        "sampled MSE": [number(cluster.mse, 4) for cluster in clusters],
        "95 % interval": [" to ".join(number(end, 4) for end in cluster.mse_ci95 or [None]) for cluster in clusters],
        "predicted by formula": [number(cluster.mse_predicted, 4) for cluster in clusters],
        "target": [number(cluster.mse_target, 4) for cluster in clusters],
    }
    return of_filled(columns)._replace(title="The mean squared error of the tasks that were received")


def task_table(plan: Plan, result: Result) -> TextTable:
    """A policy does not fly the plan, so the plan's needs are left out there."""
    clusters = result.clusters
    columns = {
        "cluster": [cluster.name for cluster in clusters],
        "needed": [number(None if result.policy else cluster.tasks, 9) for cluster in plan.scenario.clusters],
        "played": [number(count, 3 if result.policy else 9) for count in tasks_a_lap(result)],
        "on target in their own slot": [number(cluster.tasks_delivered) for cluster in clusters],
        "not on target (outage)": [f"{cluster.outage_rate:.1%}" for cluster in clusters],
    }
    return of_filled(columns)._replace(title="Tasks in one lap, on average")


def tasks_a_lap(result: Result) -> list[float]:
    """A result rounds each cluster's count, which under a policy is a mean."""
    return [
        cluster.tasks_delivered / (1 - cluster.outage_rate)
        if result.policy and cluster.tasks_delivered
        else cluster.tasks
        for cluster in result.clusters
    ]


def delay_table(plan: Plan, result: Result) -> TextTable:
    mission, clusters = plan.scenario.mission, result.clusters
    run_s = result.laps * plan.scenario.period_s

    def seconds(value_s: float | None, words: str = "") -> str:
        """Where whole trials pass without a task, a wait is only known to be longer than one trial."""
        return f"over {run_s:,g}" if value_s and value_s > run_s + 2 * mission.slot_s else words or number(value_s)

    delays, ages = [cluster.access_delay_s for cluster in clusters], [cluster.age_s for cluster in clusters]
    columns = {
        "cluster": [cluster.name for cluster in clusters],
        "first task at": [seconds(delay.first if delay else None) for delay in delays],
        "mean delay": [seconds(delay.mean if delay else None) for delay in delays],
        "longest delay": [seconds(delay.max if delay else None) for delay in delays],
        "mean age": [seconds(age.mean.value, estimate_words(age.mean)) if age else "none on target" for age in ages],
        "worst age": [seconds(age.max if age else None) for age in ages],
    }
    title = (
        "In seconds, over all trials: the access delay to any task, and the age of the newest result that was on target"
    )
    return of_filled(columns)._replace(title=title)


def traffic_table(result: Result) -> TextTable:
    queues = {cluster.name: cluster.traffic for cluster in result.clusters if cluster.traffic}
    waits = [queue.wait_s for queue in queues.values()]
    levels = {"mean": "mean", "median": "median", "95th percentile": "p95", "99th": "p99"}
    columns = {
        "cluster": list(queues),
        "requests served in a trial": [f"{number(q.served)} of {number(q.requests)}" for q in queues.values()],
        "requests a task": [number(queue.load) for queue in queues.values()],
        "queue": ["unstable" if queue.unstable else "-" for queue in queues.values()],
        **{heading: [estimate_words(getattr(wait, key, None)) for wait in waits] for heading, key in levels.items()},
        "worst": [number(wait.worst if wait else None) for wait in waits],
        "past deadline": list(map(miss_words, queues.values())),
    }
    return of_filled(columns)._replace(
        title="The waits of the requests that were served, in seconds, with 95 % intervals"
    )


def cause_table(result: Result) -> TextTable:
    causes = causes_in_words(result)
    columns = {
        "cause": [cause.name for cause in causes],
        "its part": [cause.effect for cause in causes],
        "how strong it could be": [cause.limit or "-" for cause in causes],
    }
    title = "What adds to the error, beyond that of the ideal world"
    for cause in [cause for cause in causes if cause.limit][:1]:
        title += f". The last column keeps the MSE {cause.goal} if there is no other cause; a dash is for not known"
    return of_filled(columns)._replace(title=title)


def sensor_table(result: Result) -> TextTable:
    errors = {cluster.name: cluster.error for cluster in result.clusters if cluster.error}

    def in_its_unit(key: str) -> list[str]:
        amounts = ((getattr(error, key), error.unit or "") for error in errors.values())
        return [number(None) if amount is None else f"{number(amount)} {unit}".strip() for amount, unit in amounts]

    columns = {
        "cluster": list(errors),
        "function": [error.function for error in errors.values()],
        "RMSE": in_its_unit("rmse"),
        "max_error": in_its_unit("max_error"),
        "bias": in_its_unit("bias"),
        "alarms missed": [share(error.miss_rate) for error in errors.values()],
        "false alarms": [share(error.false_alarm_rate) for error in errors.values()],
    }
    return of_filled(columns)._replace(title="Error in the sensor's unit")


def radio_table(result: Result) -> TextTable:
    links = {cluster.name: cluster.link for cluster in result.clusters if cluster.link}
    parts = dict.fromkeys(part for link in links.values() for part in link.airtime_parts or ())

    def thousandths(values: Iterable[float | None]) -> list[str]:
        return [number(value and 1e3 * value) for value in values]

    columns = {
        "cluster": list(links),
        "airtime": thousandths(link.airtime_s for link in links.values()),
        **{part: thousandths((link.airtime_parts or {}).get(part) for link in links.values()) for part in parts},
        "devices missed": [share(link.missed_rate) for link in links.values()],
        "phase error (deg)": [number(link.phase_error_deg) for link in links.values()],
        "a device's energy (mJ)": thousandths(link.energy_j for link in links.values()),
        "battery (days)": [number(link.battery_days) for link in links.values()],
    }
    return of_filled(columns)._replace(title="What a task takes from the radios, with times in milliseconds")


def uav_table(result: Result) -> TextTable:
    rows = [
        [
            f"UAV {index}",
            number(uav.propulsion_j / JOULES_PER_WH) + (" (ran out)" if uav.battery_ran_out else ""),
            number(round(uav.max_late_s, 3)),
            number(uav.min_separation_m),
        ]
        for index, uav in enumerate(result.uavs)
    ]
    return TextTable("Flight", ["UAV", "propulsion a lap (Wh)", "late by (s)", "nearest other UAV (m)"], rows)
