"""From plans and measurements to figures, the HTML page and exports. Nothing here writes to disk."""

from .exports import export_plan
from .report import render_report

__all__ = ["export_plan", "render_report"]
