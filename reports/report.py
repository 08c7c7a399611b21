"""All that a person reads of a run: its page and its figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..models.causes import in_effect
from ..models.conditions import Conditions
from ..models.plans.plan import Plan
from .figures import FigureFormat, check_formats
from .next_step import Sources

if TYPE_CHECKING:  # Commands that only plan or export then never load the simulator.
    from ..simulator.results import Result


def render_report(
    plan: Plan, result: Result, conditions: Conditions | None = None, *, figures: Sequence[FigureFormat] = ("png",)
) -> dict[str, bytes]:
    """Return ``report.html``, and the figures in each format asked for, by file name.

    ``conditions`` are those of the simulation. As there, they are by default those that the plan was made for.
    """
    conditions = plan.made_for.world if conditions is None else conditions
    sources = Sources(".", ["conditions.json"] if conditions.to_dict() else (), stored=True)
    return report_files(plan, result, conditions, sources, figures)


def report_files(
    plan: Plan, result: Result, conditions: Conditions, sources: Sources, figures: Sequence[FigureFormat]
) -> dict[str, bytes]:
    """As `render_report`, with a next step that names the plan and the conditions as the user did."""
    from .html import render_page

    conditions = in_effect(conditions, plan.scenario)
    files = {"report.html": render_page(plan, result, conditions, sources)}
    if figures := check_formats([figures] if isinstance(figures, str) else figures):
        from .figures.run import draw_run

        files |= draw_run(plan, result, conditions, figures)
    return files
