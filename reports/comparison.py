"""A comparison as files: its table as CSV and LaTeX, and its figure."""

from collections.abc import Sequence
from functools import partial

from ..models.errors import InputError
from ..models.support.csv_text import csv_bytes
from .figures import FigureFormat, check_formats
from .radios import assumptions_line, entrants_of
from .tables import Compared, TextTable, comparison_table
from .wording import sampling_line

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "[": "{[}",
    "*": "{*}",
}
"""The last two would be read as arguments of the line break before them."""


def render_comparison(comparison: Compared, *, figures: Sequence[FigureFormat] = ("png",)) -> dict[str, bytes]:
    """Return ``comparison.csv``, ``comparison.tex`` and the figures in each format asked for, by file name."""
    if not (hasattr(comparison, "rows") and hasattr(comparison, "plans")):
        raise InputError(f"comparison: is {comparison!r:.60}; pass what compare() returns")
    rows, plans = comparison.rows, comparison.plans
    first = next(iter(plans))
    sampling = sampling_line(
        plans[first], comparison.results[first], comparison.conditions, comparison.results.values()
    )
    clusters = len(plans[first].scenario.clusters)
    files = {
        "comparison.csv": csv_bytes(list(rows[0]), (list(row.values()) for row in rows)),
        "comparison.tex": f"% {sampling}\n{_latex(comparison_table(rows, clusters))}".encode(),
    }
    if figures := check_formats([figures] if isinstance(figures, str) else figures):
        from .figures.canvas import render
        from .figures.comparison import draw_comparison
        from .figures.radios import draw_radios

        drawings = {"comparison": partial(draw_comparison, rows=rows, plans=plans, caption=sampling)}
        if entrants := entrants_of(comparison):
            limit = "max_error" if any(row["rmse"] for row in rows) else "mse_target"
            targets = {getattr(cluster, limit) for cluster in plans[first].scenario.clusters}
            target, caption = targets.pop() if len(targets) == 1 else None, assumptions_line(comparison)
            drawings["radios"] = partial(draw_radios, entrants=entrants, target=target, caption=caption)
        files |= render(drawings, figures)
    return files


def _latex(table: TextTable) -> str:
    """Return a ``tabular`` that needs no package."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

    opening = r"\begin{tabular}{l" + "r" * (len(table.header) - 1) + "}"
    lines = [opening, r"\hline", line(table.header), r"\hline", *map(line, table.rows), r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
