"""One task's exchange as a picture in SVG: what is on the air, step by step."""

import math
from html import escape
from typing import Any

import numpy as np

from ..models.errors import plural
from ..models.plans.plan import Plan
from ..simulator.results import Result
from .colours import PALETTE
from .radios import time_words

_STEPS = {
    "beacon": "UAV: beacon",
    "pilots": "devices: pilots",
    "feedback": "UAV: feedback",
    "poll": "UAV: poll",
    "data": "devices: data",
    "ack": "UAV: acknowledgement",
}
_COLOURS = {"UAV": PALETTE[0], "devices": PALETTE[1], "idle": "#9aa4ad"}
_MOST_SHOWN = 160
_LEAST_WIDTH = 0.25
"""In per cent, so that one symbol of data can still be seen."""


def timeline(plan: Plan, result: Result) -> str:
    """Return a figure of the first task that has steps; or nothing, with radios that synchronise for free."""
    steps = [event for event in result.trace if event["event"] in _STEPS]
    if not steps:
        return ""
    first = steps[0]
    steps = [step for step in steps if (step["slot"], step["cluster"]) == (first["slot"], first["cluster"])]
    steps.sort(key=lambda step: step["time_s"])
    shown, start_s = steps[:_MOST_SHOWN], min(step["time_s"] for step in steps)
    span_s = max(step["time_s"] + step["duration_s"] for step in shown) - start_s

    def bar(step: dict[str, Any]) -> str:
        width = max(100 * step["duration_s"] / span_s, _LEAST_WIDTH)
        left = min(100 * (step["time_s"] - start_s) / span_s, 100 - width)
        colour = _COLOURS[_STEPS.get(step["event"], "idle").partition(":")[0]]
        return f'<rect x="{left:.3f}%" width="{width:.3f}%" height="100%" fill="{colour}"/>'

    lanes = "".join(
        f'<span>{label}</span><svg aria-hidden="true">{"".join(bar(s) for s in shown if s["event"] == kind)}</svg>'
        for kind, label in _STEPS.items()
        if any(step["event"] == kind for step in shown)
    )
    ends_s = np.maximum.accumulate([step["time_s"] + step["duration_s"] for step in shown])
    gaps = [(end_s, step["time_s"] - end_s) for end_s, step in zip(ends_s, shown[1:], strict=False)]
    idle = [{"event": "idle", "time_s": time_s, "duration_s": gap_s} for time_s, gap_s in gaps if gap_s > 1e-4 * span_s]
    if idle:
        label = f"idle: {time_words(sum(gap['duration_s'] for gap in idle))} in all"
        lanes += f'<span>{label}</span><svg aria-hidden="true">{"".join(map(bar, idle))}</svg>'
    name = escape(plan.scenario.clusters[first["cluster"]].name)
    extent = f"the first {len(shown)} of its {plural(len(steps), 'step')}" if len(shown) < len(steps) else "each step"
    return (
        f'<figure id="timeline"><figcaption>The task of {name} in slot {first["slot"]} of the first trial: {extent}. '
        "While the air is idle, a radio turns round, or waits.</figcaption>"
        f'<div class="lanes">{lanes}<span></span>{_axis(span_s)}</div></figure>'
    )


def _axis(span_s: float) -> str:
    unit_s = 10.0 ** math.floor(math.log10(span_s / 2))
    step_s = next(factor * unit_s for factor in (1, 2, 5, 10) if span_s / (factor * unit_s) <= 4.5)
    times_s = (step_s * number for number in range(int(0.88 * span_s / step_s) + 1))
    marks = (
        f'<rect x="{100 * time_s / span_s:.2f}%" width="1" height="100%"/>'
        f'<text x="{100 * time_s / span_s:.2f}%" dx="3" y="85%">{time_words(time_s)}</text>'
        for time_s in times_s
    )
    return f'<svg class="axis" aria-hidden="true">{"".join(marks)}</svg>'
