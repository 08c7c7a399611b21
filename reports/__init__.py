"""From plans and measurements to figures, the HTML page and exports. Nothing here writes to disk."""

from .comparison import render_comparison
from .exports import export_plan
from .plots import plot_beam, plot_mse, plot_paths, plot_powers, plot_schedule
from .report import render_report

__all__ = [
    "export_plan",
    "plot_beam",
    "plot_mse",
    "plot_paths",
    "plot_powers",
    "plot_schedule",
    "render_comparison",
    "render_report",
]
