"""Summaries for a terminal. All text goes in as `Text`, so that no name is ever read as markup."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from ..models.conditions import Conditions
from ..models.errors import plural
from ..models.plans.check import Check
from ..models.plans.plan import Plan
from . import tables, wording

if TYPE_CHECKING:
    from ..simulator.results import ClusterChange, Result

_COLOURS = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow"}
_MOST_ROWS = 60


def plan_summary(plan: Plan, result: Result | None = None, *, advise: bool = True) -> Iterator[RenderableType]:
    yield Text.assemble((plan.scenario.name, "bold"), f": {wording.setting_line(plan)}")
    yield from map(Text, (wording.count_line(plan, result, advise=advise), *wording.plan_notes(plan)))


def check_summary(plan: Plan, check: Check) -> Iterator[RenderableType]:
    yield from plan_summary(plan)
    yield Text(
        f"The worst link is at {wording.number(check.worst_mse_ratio, 6)} times its MSE target, and the busiest "
        f"device spends {check.worst_power_load:.2%} of its budget."
    )
    if check.valid:
        yield Text("Valid: the plan meets every constraint.", _COLOURS["pass"])
        return
    yield Text("Not valid:", _COLOURS["fail"])
    yield from _bullets(
        f"{broken.constraint}: {broken.message}" + (f" (and {broken.count - 1:,} more)" if broken.count > 1 else "")
        for broken in check.violations
    )


def run_summary(plan: Plan, result: Result, conditions: Conditions) -> Iterator[RenderableType]:
    """The verdict comes last, where it stays on the screen."""
    yield from plan_summary(plan, result)
    yield Text(wording.sampling_line(plan, result, conditions))
    shown = [tables.cluster_table(result), tables.sensor_table(result), tables.traffic_table(result)]
    if conditions.traffic or any(cluster.outage_rate for cluster in result.clusters):
        shown.insert(1, tables.service_table(result))
    yield from tabulate(shown)
    yield from verdict_summary(result, conditions)


def verdict_summary(result: Result, conditions: Conditions) -> Iterator[RenderableType]:
    yield Text(wording.verdict_line(result), _COLOURS[result.verdict])
    yield from _bullets(wording.findings(result, conditions))


def replay_summary(
    outcome: str,
    difference: str | None,
    versions: Sequence[str],
    changes: Sequence[ClusterChange],
    result: Result,
    conditions: Conditions,
) -> Iterator[RenderableType]:
    if versions:
        yield Text(f"The run was made with other versions: {'; '.join(versions)}.")
    if outcome == "what-if":
        under = f"requests and faults, under the policy {result.policy.name}" if result.policy else None
        yield Text(f"The stored run's {under or 'random draws, played in the changed world'}:")
        yield from tabulate(tables.change_tables(changes))
        yield from verdict_summary(result, conditions)
    elif outcome == "differs":
        yield Text(f"The replay differs: {difference}.", _COLOURS["fail"])
    elif outcome == "consistent":
        yield Text("The replay is consistent: compared statistically, it agrees with the stored run.", _COLOURS["pass"])
    else:
        events = plural(len(result.trace), "event")
        yield Text(f"The replay is identical: {events} and every figure match the stored run.", _COLOURS["pass"])


def event_lines(events: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    for event in events:
        details = (
            f"{key}={wording.number(value, 5) if isinstance(value, float) else value}"
            for key, value in event.items()
            if key not in ("time_s", "event")
        )
        yield f"{event['time_s']:9.2f} s  {event['event']:9} {' '.join(details)}"


def sweep_summary(keys: Sequence[str], rows: Sequence[Mapping[str, Any]], reused: int) -> Iterator[RenderableType]:
    yield from tabulate([tables.sweep_table(keys, rows)])
    verdicts = ", ".join(f"{count:,} {verdict}" for verdict, count in Counter(r["verdict"] for r in rows).items())
    yield Text(f"{plural(len(rows), 'point')}, {reused:,} of them reused: {verdicts}.")
    causes = Counter(row["error"] for row in rows if row["error"])
    yield from _bullets(f"{plural(count, 'point')}: {cause}" for cause, count in causes.most_common(5))


def frontier_summary(points: Sequence[Mapping[str, Any]], digital: int, best: str | None) -> Iterator[RenderableType]:
    yield from tabulate([tables.frontier_table(points)])
    yield Text(wording.digital_line(digital))
    if "stable" in points[0]:
        yield Text(
            f"For this traffic, {best} has the shortest mean wait." if best else "No plan keeps up with this traffic."
        )


def claims_summary(claims: Sequence[Mapping[str, str]]) -> Iterator[RenderableType]:
    for status in dict.fromkeys(claim["status"] for claim in claims):
        yield Text(f"{status.capitalize()}:", "bold")
        yield from _bullets(
            f"{claim['claim']}. Printed target: {claim['printed_target']}. Fitted: {claim['fitted_target']}."
            for claim in claims
            if claim["status"] == status
        )


def tabulate(shown: Iterable[tables.TextTable]) -> Iterator[RenderableType]:
    for title, header, rows in shown:
        if not rows:
            continue
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for column, heading in enumerate(header):
            table.add_column(Text(heading), justify="right" if column else "left", overflow="fold")
        for row in rows[:_MOST_ROWS]:
            table.add_row(*map(Text, row))
        yield from (Text(), Text(title, "italic"), table)
        if len(rows) > _MOST_ROWS:
            yield Text(f"... and {len(rows) - _MOST_ROWS:,} more rows, which --json prints")
    yield Text()


def _bullets(lines: Iterable[str]) -> Iterator[RenderableType]:
    return (Text(f"- {line}") for line in lines)
