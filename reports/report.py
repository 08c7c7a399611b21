"""All that a person reads of a run: its page and its figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..models.conditions import Conditions
from ..models.plans.plan import Plan
from .figures import FigureFormat, check_formats

if TYPE_CHECKING:  # Commands that only plan or export then never load the simulator.
    from ..simulator.results import Result


def render_report(
    plan: Plan, result: Result, conditions: Conditions | None = None, *, figures: Sequence[FigureFormat] = ("png",)
) -> dict[str, bytes]:
    """Return ``report.html``, and the figures in each format asked for, by file name."""
    from .html import render_page

    files = {"report.html": render_page(plan, result, conditions or Conditions())}
    if figures := check_formats([figures] if isinstance(figures, str) else figures):
        from .figures.run import draw_run

        files |= draw_run(plan, result, figures)
    return files
