"""Results as tables of text, for the terminal and the page alike."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from ..models.conditions import Conditions
from ..models.plans.check import power_loads
from ..models.plans.delay import access_delays_s
from ..models.plans.plan import Plan, link_targets, mse_on_paper, shared_tasks
from ..models.support.display import Rows
from ..models.support.units import JOULES_PER_WH
from .wording import number, share

if TYPE_CHECKING:
    from ..simulator.results import Change, ClusterChange, Estimate, Result, TrafficResult


_CHANGES = {
    "mse": ("MSE", "change in MSE"),
    "mean_access_delay_s": ("Mean access delay (s)", "in access delay (s)"),
    "mean_age_s": ("Mean age of information (s)", "in data age (s)"),
    "mean_wait_s": ("Mean wait of a request (s)", "in a request's wait (s)"),
}
"""The figures of a what-if, each with the title of its own table and its heading in the short one."""

_SIZES = {"lap_s": "scenario.mission.duration_s", "uavs": "scenario.fleet.count"}
"""Figures of a row that the planner may have chosen, each with the key that sets it otherwise."""


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def with_only(self, headings: Sequence[str]) -> TextTable:
        kept = [column for column, heading in enumerate(self.header) if heading in headings]
        return TextTable(self.title, [self.header[n] for n in kept], [[row[n] for n in kept] for row in self.rows])


class Compared(Protocol):
    """What `aircomp.studies.compare` returns."""

    @property
    def rows(self) -> Rows: ...

    @property
    def plans(self) -> Mapping[str, Plan]: ...

    @property
    def results(self) -> Mapping[str, Result]: ...

    @property
    def conditions(self) -> Conditions: ...
    @property
    def radios(self) -> Mapping[str, Conditions]: ...


def short_table(result: Result) -> TextTable:
    """Return the one table of a short summary. It has only the columns that this run fills."""
    clusters = result.clusters
    columns = {
        "cluster": [cluster.name for cluster in clusters],
        "tasks": [f"{cluster.tasks:,}" for cluster in clusters],
        "MSE": [number(cluster.mse) for cluster in clusters],
        "MSE / target": [
            number(cluster.mse_target and cluster.mse and cluster.mse / cluster.mse_target) for cluster in clusters
        ],
    }
    if any(cluster.outage_rate for cluster in clusters):
        columns["outage"] = [f"{cluster.outage_rate:.1%}" for cluster in clusters]
    if any(cluster.error for cluster in clusters):
        errors = (cluster.error for cluster in clusters)
        columns["RMSE"] = [f"{number(error.rmse)} {error.unit or ''}".strip() if error else "-" for error in errors]
    if any(limits := [cluster.error and cluster.error.max_error for cluster in clusters]):
        del columns["MSE"]  # Its scale means nothing to one who gave a limit in the sensor's unit.
        columns["max_error"] = [number(limit or None) for limit in limits]
    if any(cluster.traffic for cluster in clusters):
        waits = [cluster.traffic and cluster.traffic.wait_s for cluster in clusters]
        columns["mean wait (s)"] = [estimate_words(wait.mean if wait else None) for wait in waits]
        columns["95th percentile"] = [estimate_words(wait.p95 if wait else None) for wait in waits]
        if any(cluster.traffic and cluster.traffic.deadline_miss_rate is not None for cluster in clusters):
            columns["past deadline"] = [miss_words(cluster.traffic) for cluster in clusters]
    else:
        delays = [cluster.access_delay_s for cluster in clusters]
        columns["mean delay (s)"] = [number(delay.mean if delay else None) for delay in delays]
        columns["longest (s)"] = [number(delay.max if delay else None) for delay in delays]
    return _of_columns(columns)


def check_table(plan: Plan) -> TextTable:
    clusters, ratios = plan.scenario.clusters, mse_on_paper(plan) / link_targets(plan)
    owners = np.array([link.cluster for link in plan.links], dtype=int)
    worst = [c.mse_target and max(ratios[owners == index], default=None) for index, c in enumerate(clusters)]
    loads = [each.power_budget_w and load for load, each in zip(power_loads(plan), clusters, strict=True)]
    return _of_columns(
        {
            "cluster": [cluster.name for cluster in clusters],
            "tasks": [f"{tasks:,}" for tasks in plan.task_counts()],
            "worst MSE / target": [number(ratio, 7) for ratio in worst],
            "most power / budget": [number(load, 7) for load in loads],
            "longest delay (s)": [number(wait_s) for wait_s in access_delays_s(plan).longest],
        }
    )


def short_change_table(changes: Sequence[ClusterChange]) -> TextTable:
    """Return a what-if's MSE, and the paired difference of each figure that it changed."""
    columns = {
        "cluster": [change.name for change in changes],
        "stored MSE": [number(change.mse.before, 4) for change in changes],
        "what-if MSE": [number(change.mse.after, 4) for change in changes],
    }
    for key, (_, heading) in _CHANGES.items():
        figures: list[Change] = [getattr(change, key) for change in changes]
        if key == "mse" or any(figure.before != figure.after for figure in figures):
            columns[heading] = [estimate_words(figure.difference) for figure in figures]
    return _of_columns(columns)


def _of_columns(columns: Mapping[str, Sequence[str]]) -> TextTable:
    return TextTable("", list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def of_filled(columns: Mapping[str, Sequence[str]]) -> TextTable:
    """Leave out the columns that hold nothing, but never the first."""
    first = next(iter(columns))
    return _of_columns({name: cells for name, cells in columns.items() if name == first or set(cells) != {"-"}})


def change_tables(changes: Sequence[ClusterChange]) -> list[TextTable]:
    """Return a table of paired differences for each figure that a what-if changed; always one for the MSE."""
    tables = []
    for key, (title, _) in _CHANGES.items():
        figures: list[Change] = [getattr(change, key) for change in changes]
        if key == "mse" or any(figure.before != figure.after for figure in figures):
            rows = [
                [change.name, number(figure.before, 4), number(figure.after, 4), estimate_words(figure.difference)]
                for change, figure in zip(changes, figures, strict=True)
            ]
            tables.append(TextTable(title, ["cluster", "stored", "what-if", "paired difference, 95 %"], rows))
    return tables


def sweep_table(keys: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> TextTable:
    labels = [*keys, *(key for key in ("layout", "repeat") if any(row[key] for row in rows))]
    figures = {"tasks": "tasks_per_cluster", "bound": "upper_bound", "MSE": "mse"}
    if any(row.get("rmse") for row in rows):
        figures["RMSE"] = "rmse"
    for heading, key in (("lap (s)", "lap_s"), ("UAVs", "uavs")):
        is_preferred = key.removesuffix("_s") in preferences(keys, rows)
        if is_preferred or (
            len({row.get(key) for row in rows} - {None}) > 1 and not any(map(_SIZES[key].endswith, keys))
        ):
            figures[heading] = key
    for heading, preference, key in (
        ("device (J)", "energy", "device_energy_j"),
        ("worst / target", "margin", "worst_mse_ratio"),
    ):
        if preference in preferences(keys, rows):
            figures[heading] = key
    if any(row["wait_mean_s"] is not None for row in rows):
        title = "Points, with the waits of requests in seconds"
        figures |= {"mean wait": "wait_mean_s", "95th percentile": "wait_p95_s"}
    else:
        title = "Points, with access delays in seconds"
        figures |= {"mean delay": "access_delay_mean_s"}
    columns = {key: [str(row[key]) for row in rows] for key in labels}
    columns |= {
        heading: [number(row.get(key), 4) + _margin(row, key) for row in rows] for heading, key in figures.items()
    }
    if any(row.get("sites_passing") is not None for row in rows):
        columns["sites passing"] = list(map(_sites_passing, rows))
    columns["verdict"] = [row["verdict"] for row in rows]
    return TextTable(title, list(columns), [list(cells) for cells in zip(*columns.values(), strict=True)])


def preferences(keys: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> set[str]:
    return {str(row[key]) for key in keys if key.endswith("prefer") for row in rows}


def _margin(row: Mapping[str, Any], key: str) -> str:
    """Return half a figure's 95 % interval, if it has one."""
    low, high = row.get(f"{key}_low"), row.get(f"{key}_high")
    return f" ±{number((high - low) / 2, 2)}" if low is not None and high is not None and high > low else ""


def _sites_passing(row: Mapping[str, Any]) -> str:
    """Return the share with its 95 % interval. A sweep of release 1.2.0 stored no interval."""
    passing, low, high = (row.get(f"sites_passing{end}") for end in ("", "_low", "_high"))
    if passing is None or low is None or high is None:
        return share(passing)
    digits = int(high - low < 0.02)
    return f"{passing:.{digits}%} ({100 * low:.{digits}f} to {100 * high:.{digits}f})"


def tasks_words(row: Mapping[str, Any], clusters: int) -> str:
    """Return the count of each cluster; or the sum, where they differ."""
    is_even = row["tasks_total"] == clusters * row["tasks_per_cluster"]
    return f"{row['tasks_per_cluster']:,}" if is_even else f"{row['tasks_total']:,} in all"


def comparison_table(rows: Sequence[Mapping[str, Any]], clusters: int) -> TextTable:
    def figures(key: str, unit: float = 1.0) -> list[str]:
        return _aligned([row[key] and row[key] / unit for row in rows])

    def shares(key: str) -> list[str]:
        return [share(row[key]) for row in rows]

    columns = {
        "plan": [row["name"] for row in rows],
        "tasks": [tasks_words(row, clusters) for row in rows],
        "bound": [number(row["upper_bound"], 9) for row in rows],
        "verdict": [row["verdict"] for row in rows],
        "mean MSE": [number(row["mse"]) + _margin(row, "mse") for row in rows],
        "worst RMSE": [number(row.get("rmse")) + _margin(row, "rmse") for row in rows],
        "worst link / target": figures("worst_mse_ratio"),
        "mean outage": shares("outage_rate"),
        "sites passing": list(map(_sites_passing, rows)),
        "mean delay (s)": figures("access_delay_mean_s"),
        "longest (s)": figures("access_delay_max_s"),
        "mean wait (s)": [number(row["wait_mean_s"]) + _margin(row, "wait_mean_s") for row in rows],
        "airtime (ms)": [number(row["airtime_s"] and 1e3 * row["airtime_s"]) for row in rows],
        "battery (days)": [number(row["battery_days"]) for row in rows],
        "device (J)": figures("device_energy_j"),
        "flight (Wh)": figures("propulsion_j", JOULES_PER_WH),
    }
    return of_filled(columns)


def frontier_table(points: Sequence[Mapping[str, Any]]) -> TextTable:
    figures = {
        "longest delay": "max_delay_s",
        "mean delay": "mean_delay_s",
        "tasks": "tasks_per_cluster",
        "bound": "upper_bound",
    }
    figures |= {"a request's mean wait": "mean_wait_s"} if "stable" in points[0] else {}
    rows = [
        [
            point["plan"] + (" (unstable)" if point.get("stable") is False else ""),
            *(number(point[key], 4) for key in figures.values()),
        ]
        for point in points
    ]
    return TextTable("Tasks against access delay in the worst cluster, in seconds", ["plan", *figures], rows)


def learning_table(clusters: Sequence[Mapping[str, Any]]) -> TextTable:
    shares = ("accuracy", "ideal_accuracy", "digital_accuracy", "outage_rate")
    rows = [
        [c["name"], f"{c['rounds']:,}", number(c["time_s"], 4), *(share(c[key]) for key in shares)] for c in clusters
    ]
    header = ["cluster", "rounds", "time (s)", "over the air", "exact means", "digital by then", "outage"]
    return TextTable("Accuracy on rows kept out of training", header, rows)


def what_helps_table(plan: Plan, changes: Sequence[Mapping[str, Any]]) -> TextTable:
    tasks = shared_tasks(plan) or 0
    rows = [
        [
            change["key"],
            _present_value(plan, change["key"]),
            f"{change['value']:g}",
            f"{change['tasks_per_cluster']:,}",
            f"{change['tasks_per_cluster'] - tasks:+,}",
        ]
        for change in changes
    ]
    return TextTable("What would help, each on its own", ["key", "from", "to", "tasks", "gain"], rows)


def _present_value(plan: Plan, key: str) -> str:
    """Return a scenario's number; or its range, where the clusters differ."""
    table, _, name = key.partition(".")
    entries = plan.scenario.clusters if table == "clusters" else [getattr(plan.scenario, table)]
    values = [value for entry in entries if (value := getattr(entry, name)) is not None]
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (min(values), max(values))))


def _aligned(values: Sequence[float | None]) -> list[str]:
    """Return figures with one number of decimals, which gives the smallest about three digits."""
    smallest = min((value for value in values if value), default=1)
    decimals = min(max(2 - math.floor(math.log10(smallest)), 0), 6)
    return ["-" if value is None else f"{value:,.{decimals}f}" for value in values]


def miss_words(traffic: TrafficResult | None) -> str:
    if traffic is None or traffic.deadline_miss_rate is None:
        return "-"
    low, high = traffic.deadline_miss_ci95 or (0, 0)
    margin = f" ±{number(50 * (high - low), 2)}" if high - low > 1e-9 else ""
    return f"{traffic.deadline_miss_rate:.1%}{margin}"


def estimate_words(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    half = 0.0 if estimate.ci95 is None else (estimate.ci95[1] - estimate.ci95[0]) / 2
    return number(estimate.value) + (f" ±{number(half, 2)}" if half > 1e-9 * abs(estimate.value) else "")
