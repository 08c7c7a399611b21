"""The answer to a simulation, with which both the terminal's summary and the page begin."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from ..models.conditions import Conditions
from ..models.plans.plan import Plan
from .next_step import Sources, Step, after_simulation
from .verdict import main_cause, verdict_line
from .wording import answer_line

if TYPE_CHECKING:
    from ..simulator.results import Result


class Answer(NamedTuple):
    preferred: str | None
    """The figure that the plan was made to lower, if it is played in the world that it was made for."""
    verdict: str
    reason: str
    step: Step


def answer_to(plan: Plan, result: Result, conditions: Conditions, sources: Sources, preface: str = "") -> Answer:
    """A ``preface`` begins the verdict's sentence."""
    world = conditions.believed().with_channel(map_errors=plan.made_for.world.channel.map_errors)
    preferred = None if preface or result.policy or world != plan.made_for.world else answer_line(plan)
    return Answer(
        preferred,
        verdict_line(plan, result, conditions, sources.names, preface),
        f"{'Main cause' if result.verdict == 'fail' else 'Why'}: {main_cause(plan, result)}",
        after_simulation(plan, result, conditions, sources),
    )
