"""Summaries for a terminal. All text goes in as `Text`, so that no name is ever read as markup."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from ..models.access import level_access_of
from ..models.conditions import Conditions
from ..models.errors import plural
from ..models.plans.check import Check, roots_first
from ..models.plans.needs import Needs
from ..models.plans.plan import Plan
from . import next_step, radios, run_tables, tables, verdict, wording
from .answer import answer_to
from .next_step import Sources

if TYPE_CHECKING:
    from ..simulator.results import ClusterChange, Result

_COLOURS = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow"}
_OF_RADIOS = ("plan", "tasks", "verdict", "mean delay (s)", "airtime (ms)", "battery (days)")
_MOST_ROWS, _MOST_CAUTIONS = 60, 3


def answer(plan: Plan) -> Iterator[RenderableType]:
    return (Text(line, "bold") for line in filter(None, [wording.answer_line(plan)]))


def plan_summary(plan: Plan, result: Result | None = None, *, advise: bool = True) -> Iterator[RenderableType]:
    yield Text.assemble((plan.scenario.name, "bold"), f": {plan.scenario.outline}")
    yield from map(Text, (wording.count_line(plan, result, advise=advise), *wording.plan_notes(plan)))


def check_summary(plan: Plan, check: Check, sources: Sources, *, verbose: bool) -> Iterator[RenderableType]:
    world = "on the site, with noise alone" if plan.scenario.site_features else verdict.IDEAL_WORLD
    if access := level_access_of(plan.made_for.world):
        world = f"for {access.label}, {world}"
    if check.valid:
        yield Text(f"The plan is valid {world}.", _COLOURS["pass"])
        yield Text("Why: by formula, it meets every constraint of its scenario.")
    else:
        scope = " for the needs that it was made for" if plan.made_for != Needs() else f", even {world}"
        yield Text(f"The plan is not valid{scope}.", _COLOURS["fail"])
        yield Text(f"Main cause: {verdict.first_fault(plan, check)}")
    yield Text(str(next_step.after_check(plan, check.violations, sources)))
    yield from tabulate([tables.check_table(plan)])
    if flight := wording.flight_line(plan, check.min_separation_between_slots_m):
        yield Text(flight)
    others = roots_first(check.violations)[1:]
    if others and not verbose:
        more = f" --verbose lists {len(others) - 1} more." if len(others) > 1 else ""
        yield Text(f"It also breaks its {others[0].constraint}: {others[0].message}.{more}")
    if not verbose:
        yield Text(wording.count_line(plan, advise=False))
        return
    yield from plan_summary(plan)
    yield from _bullets(
        f"{broken.constraint}: {broken.message}" + (f" (and {broken.count - 1:,} more)" if broken.count > 1 else "")
        for broken in roots_first(check.violations)
    )


def run_summary(
    plan: Plan,
    result: Result,
    conditions: Conditions,
    sources: Sources,
    *,
    verbose: bool,
    preface: str = "",
    changes: Sequence[ClusterChange] = (),
) -> Iterator[RenderableType]:
    """The verdict, its main cause, the next step and one table. With ``changes``, that table is a what-if's."""
    preface = "Without the run's stored conditions, " if sources.unused_run else preface
    head = answer_to(plan, result, conditions, sources, preface)
    yield from [Text(head.preferred, "bold")] if head.preferred else ()
    yield Text(head.verdict, _COLOURS[result.verdict])
    yield Text(head.reason)
    if sources.unused_run:
        yield Text(
            f"The conditions stored in {sources.unused_run} were not used; `aircomp replay` uses them.", "yellow"
        )
    yield Text(str(head.step))
    is_borne_out = result.verdict == "pass" and not result.policy and conditions == plan.made_for.world
    easier = [next_step.saving_line(plan, sources), wording.hovering_line(plan)] if is_borne_out else []
    if not verbose:
        yield from tabulate([tables.short_change_table(changes) if changes else tables.short_table(result)])
        lines = filter(None, [radios.use_line(result, conditions), *verdict.cautions(plan, result), *easier])
        yield from map(Text, list(lines)[:_MOST_CAUTIONS])
        stopped = " The search was stopped early." if plan.search and plan.search.stopped_early else ""
        length = (
            f" Played {plural(result.trials, 'trial')} of {plural(result.laps, 'lap')}." if conditions.traffic else ""
        )
        yield Text(f"{wording.count_line(plan, result, advise=False)}{stopped}{length} --verbose says more.")
        return
    shown = [*tables.change_tables(changes)] if changes else []
    shown += [run_tables.error_table(result), run_tables.sensor_table(result), run_tables.task_table(plan, result)]
    shown += [run_tables.delay_table(plan, result), run_tables.traffic_table(result), run_tables.radio_table(result)]
    yield from tabulate(shown)
    findings = [*map(wording.sentence, result.reasons), *verdict.cause_lines(result)]
    yield from _bullets([*findings, *verdict.details(plan, result), *verdict.cautions(plan, result)])
    yield from plan_summary(plan, result)
    yield from map(Text, filter(None, easier[:1]))
    yield Text(wording.sampling_line(plan, result, conditions))


def replay_summary(
    outcome: str,
    plan: Plan,
    result: Result,
    conditions: Conditions,
    sources: Sources,
    changes: Sequence[ClusterChange],
    *,
    verbose: bool,
) -> Iterator[RenderableType]:
    preface = {
        "identical": "The replay is identical to the stored run: ",
        "consistent": "The replay is statistically consistent with the stored run: ",
        "what-if": "What-if, on the stored run's draws: ",
    }[outcome]
    return run_summary(plan, result, conditions, sources, verbose=verbose, preface=preface, changes=changes)


def mismatch_summary(
    difference: str, plan: Plan, result: Result, conditions: Conditions, sources: Sources
) -> Iterator[RenderableType]:
    preface = "The replay differs from the stored run. Played now, "
    yield Text(verdict.verdict_line(plan, result, conditions, preface=preface), _COLOURS["fail"])
    yield Text(f"First difference: {difference}. Was a file of the run edited?")
    yield Text(str(next_step.after_mismatch(sources)))
    yield from tabulate([tables.short_table(result)])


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
    has_stated_counts = all(row["upper_bound"] is None for row in rows) and any(row["mse"] for row in rows)
    if has_stated_counts and not any(key.endswith("prefer") for key in keys):
        yield Text("These plans seek the shortest waits, and not the least MSE. To compare errors, add --prefer mse.")
    counts = {row["tasks_per_cluster"] for row in rows if row["tasks_per_cluster"]}
    if len(counts) > 1 and not any(key.endswith("tasks") for key in keys):
        yield Text(
            f"The points have from {min(counts):,} to {max(counts):,} tasks, and the count moves waits and errors "
            f"too. To compare them at equal counts, add --vary tasks={min(counts)}."
        )
    causes = Counter(row["error"] for row in rows if row["error"])
    yield from _bullets(f"{plural(count, 'point')}: {cause}" for cause, count in causes.most_common(5))


def comparison_summary(comparison: tables.Compared, names: Sequence[str]) -> Iterator[RenderableType]:
    rows, conditions = comparison.rows, comparison.conditions
    plan, result = comparison.plans[rows[0]["name"]], comparison.results[rows[0]["name"]]
    table = tables.comparison_table(rows, len(plan.scenario.clusters))
    if entrants := radios.entrants_of(comparison):
        yield Text(radios.choice_line(entrants), "bold")
    if len(of_plans := rows[: len(rows) - len(entrants[1:])]) > 1 or not entrants:
        yield from _best_plans(of_plans, plan, verdict.world_words(plan, result, conditions, names))
    yield from tabulate([table.with_only([_error_heading(table), *_OF_RADIOS]) if entrants else table])
    yield from _bullets(f"{row['name']}: {row['reason']}." for row in rows if row["verdict"] != "pass")
    yield from [Text(radios.assumptions_line(comparison))] if entrants else ()
    yield Text(wording.sampling_line(plan, result, conditions, comparison.results.values()))


def _error_heading(table: tables.TextTable) -> str:
    """Radios code a function in different ways, so its own error says more than their MSE."""
    return "worst RMSE" if "worst RMSE" in table.header else "mean MSE"


def _best_plans(rows: Sequence[Mapping[str, Any]], plan: Plan, world: str) -> Iterator[RenderableType]:
    passing = [r for r in rows if r["verdict"] == "pass"]
    most = max((row["tasks_total"] for row in passing), default=0)
    may_beat = [row["name"] for row in rows if row["verdict"] == "inconclusive" and row["tasks_total"] > most]
    if len(passing) > 1 and len({row["tasks_total"] for row in passing}) == 1 and plan.scenario.clusters[0].tasks:
        least = min(passing, key=lambda row: row["mse"])
        mse = wording.number(least["mse"], 4)
        yield Text(
            f"The plans that pass {world} all have the same tasks. The least mean MSE is {mse}, by {least['name']}.",
            "bold",
        )
    elif best := [row["name"] for row in passing if row["tasks_total"] == most]:
        tasks = tables.tasks_words(next(row for row in passing if row["name"] == best[0]), len(plan.scenario.clusters))
        yield Text(f"Of the plans that pass {world}, the most tasks are {tasks}, by {wording.listed(best)}.", "bold")
    else:
        yield Text(f"No plan is shown to pass {world}.", "bold")
    if may_beat:
        yield Text(f"With more --trials, {wording.listed(may_beat)} may be shown to pass with more tasks.")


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
        yield from (Text(), Text(title, "italic"), table) if title else (Text(), table)
        if len(rows) > _MOST_ROWS:
            yield Text(f"... and {len(rows) - _MOST_ROWS:,} more rows, which --json prints")
    yield Text()


def _bullets(lines: Iterable[str]) -> Iterator[RenderableType]:
    return (Text(f"- {line}") for line in lines)
