"""report.html: the files of ``page/`` and a run's data, as one page that works offline."""

import base64
import hashlib
import json
from collections.abc import Iterator
from html import escape
from pathlib import Path
from statistics import fmean
from string import Template

from ..models.conditions import Conditions
from ..models.errors import plural
from ..models.flight.paths import GENTLE_MPS2
from ..models.plans.check import check_plan
from ..models.plans.links import SLACK
from ..models.plans.plan import Plan
from ..simulator.results import Result
from . import radios, run_tables, verdict, wording
from .answer import answer_to
from .next_step import Sources
from .page_data import page_data
from .tables import TextTable
from .timeline import timeline
from .wording import number, times_its_target

_SCRIPTS = ("charts.js", "map.js", "player.js")
_NOTICEABLE_OUTAGE, _ALMOST_NONE = 0.01, 0.05
_OF_LINKS = "The verdict tests each planned task on its own, by its mean over all trials."
_OF_CLUSTERS = "The tasks differ from trial to trial, so the verdict tests each cluster's mean."
_OUTCOMES = {"pass": "passes", "fail": "fails", "inconclusive": "is undecided"}


def render_page(plan: Plan, result: Result, conditions: Conditions, sources: Sources) -> bytes:
    folder, scenario = Path(__file__).with_name("page"), plan.scenario
    template, style = ((folder / name).read_text("utf-8") for name in ("report.html", "report.css"))
    script = "\n".join((folder / name).read_text("utf-8") for name in _SCRIPTS)
    data = json.dumps(page_data(plan, result, conditions), separators=(",", ":"), allow_nan=False)
    answer, world = (
        answer_to(plan, result, conditions, sources),
        verdict.world_words(plan, result, conditions, sources.names),
    )
    step = answer.step.for_a_page(sources)
    words = {
        "name": scenario.name,
        "title": f"{scenario.name} {_OUTCOMES[result.verdict]} {world}",
        "setting": f"{scenario.outline}, {world}",
        "verdict": result.verdict,
        "verdict_line": answer.verdict,
        "preferred": answer.preferred or "",
        "reason": answer.reason,
        "purpose": step.purpose,
        "flight": _flight_words(plan),
        "judging": _OF_LINKS if result.links else _OF_CLUSTERS,
        "colouring": "over all trials" if result.links else "in the first trial",
        "sampling": wording.sampling_line(plan, result, conditions),
        "conditions": _conditions_text(conditions),
    }
    markup = {
        "command": " ".join(f"<span>{escape(word)}</span>" for word in step.command.split(" ")),
        "figures": "".join(
            f"<div><dd>{escape(x)}</dd><dt>{escape(what)}</dt></div>" for x, what in _figures(plan, result)
        ),
        "findings": "".join(f"<li>{escape(line)}</li>" for line in dict.fromkeys(_findings(plan, result))),
        "cause_table": _tables(run_tables.cause_table(result)),
        "error_tables": _tables(run_tables.error_table(result), run_tables.sensor_table(result)),
        "plan_notes": "".join(f"<p>{escape(line)}</p>" for line in _plan_lines(plan, result)),
        "task_table": _tables(run_tables.task_table(plan, result)),
        "delay_tables": _tables(run_tables.traffic_table(result), run_tables.delay_table(plan, result)),
        "radios": _radios(plan, result, conditions),
        "flight_table": _tables(run_tables.uav_table(result)),
        "style": style,
        "script": script,
        "style_hash": _hash(style),
        "script_hash": _hash(script),
        "data": data.replace("<", "\\u003c"),  # Then no name can end the element that holds it.
    }
    return Template(template).substitute({key: escape(text) for key, text in words.items()} | markup).encode()


def _hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _figures(plan: Plan, result: Result) -> Iterator[tuple[str, str]]:
    """Yield the few figures that stand under the verdict, each with what it counts."""
    clusters, counts = result.clusters, run_tables.tasks_a_lap(result)
    yield _span(counts), "tasks a lap for each cluster"
    if starved := [cluster.name for cluster in clusters if cluster.outage_rate > 1 - _ALMOST_NONE]:
        who = "Every cluster" if len(starved) == len(clusters) > 1 else wording.listed(starved, 3)
        yield who, f"{'get' if 1 < len(starved) < len(clusters) else 'gets'} almost no task on target"
    elif max(cluster.outage_rate for cluster in clusters) > _NOTICEABLE_OUTAGE:
        yield _span([cluster.tasks_delivered for cluster in clusters]), "of them on target in their own slot"
    if errors := [cluster.error for cluster in clusters if cluster.error and cluster.error.max_error]:
        worst = max(errors, key=lambda error: error.rmse / (error.max_error or 1))
        limit = f"the worst cluster's RMS error, where {number(worst.max_error)} is allowed"
        yield f"{number(worst.rmse)} {worst.unit or ''}".strip(), limit
    elif ratios := [cluster.mse / cluster.mse_target for cluster in clusters if cluster.mse and cluster.mse_target]:
        yield times_its_target(max(ratios)), "the worst cluster's MSE"
    waits = [(c.traffic.wait_s.mean.value, c.traffic.served) for c in clusters if c.traffic and c.traffic.wait_s]
    delays_s = [cluster.access_delay_s.mean for cluster in clusters if cluster.access_delay_s]
    if waits:
        yield f"{number(fmean(*zip(*waits, strict=True)))} s", "mean wait of a request that was served"
    elif len(delays_s) == len(clusters):
        yield f"{number(fmean(delays_s))} s", "mean wait for a cluster's next task"
    if result.sites_passing is not None:
        yield f"{result.sites_passing:.0%}", "chance that it holds on one given site"
    if days := [cluster.link.battery_days for cluster in clusters if cluster.link and cluster.link.battery_days]:
        yield f"{number(min(days))} days", "until the radio alone empties a battery that does not age"
    needed_mps2 = 0.0 if result.policy else check_plan(plan).max_acceleration_mps2
    if needed_mps2 > SLACK * (plan.scenario.fleet.max_acceleration_mps2 or GENTLE_MPS2):
        yield f"{number(needed_mps2)} m/s²", f"the sharpest turn; an ordinary multirotor follows about {GENTLE_MPS2:g}"


def _span(counts: list[float]) -> str:
    return " to ".join(dict.fromkeys(number(count, 2) for count in (min(counts), max(counts))))


def _findings(plan: Plan, result: Result) -> Iterator[str]:
    """The head names the worst cluster, so the worst single link is left to the schedule."""
    if result.verdict == "fail":
        yield from (wording.sentence(reason.partition(", worst on ")[0]) for reason in result.reasons)
    if plan.search and plan.search.hidden_device and not result.policy:
        yield wording.hidden_device_line(plan.search.hidden_device)
    elif plan.search and plan.search.hidden_device == "" and not result.policy:
        yield "No single hidden device limits the count."
    yield from verdict.details(plan, result)
    yield from (line for line in verdict.cautions(plan, result) if " is broken too: " not in line)


def _plan_lines(plan: Plan, result: Result) -> list[str]:
    if result.policy:
        return [f"The policy {result.policy.name} chose the flight and the tasks as it went. These are what it flew."]
    notes = [note for note in wording.plan_notes(plan) if not note.startswith("One hidden device")]
    return [wording.count_line(plan, result), *notes]


def _flight_words(plan: Plan) -> str:
    """Say how high the UAVs fly, and what they must go round."""
    scenario, site = plan.scenario, plan.scenario.site
    subject = "The UAV flies" if scenario.fleet.count == 1 else "The UAVs fly"
    words = f"{subject} {scenario.fleet.altitude_m:g} m above the ground"
    words += "" if scenario.ground.is_flat else ", following its hills"
    avoided = [plural(len(scenario.no_fly), "no-fly zone")] if scenario.no_fly else []
    if site and len(scenario.zones) > len(scenario.no_fly or ()) + 1:
        lowest_m = scenario.fleet.altitude_m - site.clearance_m
        avoided.append(f"buildings over about {lowest_m:g} m, with {site.clearance_m:g} m to spare")
    elif site and site.buildings:
        words += ", which clears every roof"
    return words + (f", and must go round {' and '.join(avoided)}." if avoided else ".")


def _tables(*shown: TextTable) -> str:
    def cells(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    return "".join(
        f'<figure class="table"><figcaption>{escape(title)}<em> Scroll sideways for more columns →</em></figcaption>'
        f'<div tabindex="0" role="region" aria-label="{escape(title)}"><table><thead>{cells(header, "th")}</thead>'
        f"<tbody>{''.join(cells(row, 'td') for row in rows)}</tbody></table></div></figure>"
        for title, header, rows in shown
        if rows
    )


def _radios(plan: Plan, result: Result, conditions: Conditions) -> str:
    content = timeline(plan, result) + _tables(run_tables.radio_table(result))
    use = f"<p>{escape(radios.use_line(result, conditions) or '')}</p>"
    return content and f"<section><h2>The radios</h2>{use}{content}</section>"


def _conditions_text(conditions: Conditions) -> str:
    lines = []
    for name, table in conditions.to_dict().items():
        entries = {f"{name}.{key}": v for key, v in table.items()} if isinstance(table, dict) else {name: table}
        for key, value in entries.items():
            text = json.dumps(value, ensure_ascii=False)
            lines.append(f"{key} = {text if len(text) <= 400 else '(in conditions.json)'}")
    return "\n".join(lines) or "None: the scenario's own gains, and the receiver's noise alone."
