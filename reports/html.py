"""report.html: the files of ``page/`` and a run's data, as one page that works offline."""

import base64
import hashlib
import io
import json
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ..models.clusters import target_of
from ..models.conditions import Conditions
from ..models.plans.plan import Plan, shared_tasks
from ..simulator.results import Result
from . import colours, distributions, tables, verdict, wording
from .flown import FlownLap, flown_laps
from .site_picture import site_picture
from .timeline import timeline

_STATES = list(colours.STATE_COLOURS)
_MOST_LAPS = 12
_MOST_POSITIONS = 60_000
_BY_POLICY = "Tasks are coloured by their MSE in their own slot, and the shaded steps behind them are the queues."


def render_page(plan: Plan, result: Result, conditions: Conditions) -> bytes:
    template, style, script = (
        (Path(__file__).with_name("page") / f"report.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    data = json.dumps(_data(plan, result, conditions), separators=(",", ":"), allow_nan=False)
    cause = verdict.main_cause(plan, result)
    findings = [cause[0].upper() + cause[1:], *verdict.cautions(plan, result), *verdict.details(result, conditions)]
    counts = [*filter(None, [wording.answer_line(plan)]), wording.count_line(plan, result), *wording.plan_notes(plan)]
    return (
        Template(template)
        .substitute(
            name=escape(plan.scenario.name),
            setting=escape(plan.scenario.outline),
            verdict=result.verdict,
            verdict_line=escape(verdict.verdict_line(plan, result, conditions)),
            findings="".join(f"<li>{escape(line)}</li>" for line in dict.fromkeys(findings)),
            sampling=escape(wording.sampling_line(plan, result, conditions)),
            count=escape(" ".join(counts)),
            cluster_tables=_tables(tables.cluster_table(result), tables.sensor_table(result)),
            delay_tables=_tables(tables.traffic_table(result), tables.service_table(result)),
            radios=_radios(plan, result),
            flight_tables=_tables(tables.uav_table(result)),
            colouring="Links are coloured by their sampled MSE over all trials." if result.links else _BY_POLICY,
            conditions=escape(_conditions_text(conditions)),
            style=style,
            script=script,
            style_hash=_hash(style),
            script_hash=_hash(script),
            data=data.replace("<", "\\u003c"),  # Then no name can end the element that holds it.
        )
        .encode()
    )


def _hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _tables(*shown: tables.TextTable) -> str:
    def cells(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    return "".join(
        f'<div class="table" tabindex="0" role="region" aria-label="{escape(title)}"><table>'
        f"<caption>{escape(title)}</caption><thead>{cells(header, 'th')}</thead>"
        f"<tbody>{''.join(cells(row, 'td') for row in rows)}</tbody></table></div>"
        for title, header, rows in shown
        if rows
    )


def _radios(plan: Plan, result: Result) -> str:
    content = timeline(plan, result) + _tables(tables.radio_table(result))
    return (
        content and f'<section aria-labelledby="radios-title"><h2 id="radios-title">The radios</h2>{content}</section>'
    )


def _conditions_text(conditions: Conditions) -> str:
    lines = []
    for name, table in conditions.to_dict().items():
        entries = {f"{name}.{key}": v for key, v in table.items()} if isinstance(table, dict) else {name: table}
        for key, value in entries.items():
            text = json.dumps(value, ensure_ascii=False)
            lines.append(f"{key} = {text if len(text) <= 400 else '(in conditions.json)'}")
    return "\n".join(lines) or "None: the scenario's own gains, and AWGN."


def _data(plan: Plan, result: Result, conditions: Conditions) -> dict[str, Any]:
    scenario = plan.scenario
    spreads = zip(distributions.access_spreads_s(plan, result), distributions.request_spreads_s(result), strict=True)
    return {
        "slot_s": scenario.mission.slot_s,
        "positions": plan.positions_m.round(2).tolist(),
        "ends": scenario.fleet.ends_m,
        "zones": [{"name": zone.name, "outline": zone.outline_m.round(2).tolist()} for zone in scenario.no_fly or ()],
        "zone_names": [f"the no-fly zone {zone.name}" for zone in scenario.no_fly or ()]
        + [barrier.title for barrier in scenario.zones[len(scenario.no_fly or ()) :]],
        "site": _site(plan),
        "jammers": [jammer.position_m for jammer in conditions.jammers],
        "states": list(colours.STATE_COLOURS.items()),
        "parts": list(colours.PART_COLOURS.items()),
        "tasks": shared_tasks(plan),
        "bound": plan.upper_bound,
        "plain": plan.search and plan.search.plain_tasks,
        "clusters": [
            measured.model_dump(include={"name", "mse", "mse_ci95", "mse_target", "mse_parts", "energy"})
            | {"devices": cluster.xy_m.round(2).tolist(), "access": access, "waits": waits}
            for cluster, measured, (access, waits) in zip(scenario.clusters, result.clusters, spreads, strict=True)
        ],
        "links": [
            [
                link.slot,
                link.uav,
                link.cluster,
                _STATES.index(colours.link_state(link, result.tolerance)),
                link.mse_target and link.mse and round(link.mse / link.mse_target, 3),
            ]
            for link in result.links
        ],
        "laps": _laps(plan, result),
    }


def _site(plan: Plan) -> dict[str, Any] | None:
    picture = site_picture(plan.scenario, plan.positions_m)
    if picture is None:
        return None
    from matplotlib.image import imsave

    png = io.BytesIO()
    imsave(png, picture.rgb, format="png")
    address = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return {"picture": address, "area": picture.area_m.tolist(), "legend": picture.legend}


def _laps(plan: Plan, result: Result) -> list[dict[str, Any]]:
    """Return the first trial's first lap, and those of its others in which most went wrong."""
    laps = flown_laps(plan, result)
    room = max(1, min(_MOST_LAPS, _MOST_POSITIONS * 2 // plan.positions_m.size))
    eventful = sorted(set(laps) - {0}, key=lambda lap: -len(laps[lap].faults))
    return [{"lap": lap} | _lap(plan, result, laps[lap]) for lap in (0, *sorted(eventful[: room - 1]))]


def _lap(plan: Plan, result: Result, lap: FlownLap) -> dict[str, Any]:
    def link(task: dict[str, Any]) -> list[Any]:
        state = "lost"
        if task["event"] != "lost":
            state = "on target" if task["delivered"] else "over target"
        mse = task.get("mse_given_channel")
        target = target_of(plan.scenario.clusters[task["cluster"]])
        return [task["slot"], task["uav"], task["cluster"], _STATES.index(state), mse and round(mse / target, 3)]

    return {
        "flown": None if np.array_equal(lap.positions_m, plan.positions_m) else lap.positions_m.round(2).tolist(),
        "faults": lap.faults,
        "links": list(map(link, lap.tasks)) if not result.links else None,
        "queues": lap.queues,
    }
