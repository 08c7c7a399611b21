"""A comparison as files: its table as CSV and LaTeX, and its figure."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol

from ..models.conditions import Conditions
from ..models.errors import InputError
from ..models.plans.plan import Plan
from ..models.support.csv_text import csv_bytes
from ..models.support.display import Rows
from .figures import FigureFormat, check_formats
from .tables import TextTable, comparison_table
from .wording import sampling_line

if TYPE_CHECKING:
    from ..simulator.results import Result

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
"""The last two would be read as arguments of the line break before them."""


class Compared(Protocol):
    @property
    def rows(self) -> Rows: ...

    @property
    def plans(self) -> Mapping[str, Plan]: ...

    @property
    def results(self) -> Mapping[str, "Result"]: ...

    @property
    def conditions(self) -> Conditions: ...


def render_comparison(comparison: Compared, *, figures: Sequence[FigureFormat] = ("png",)) -> dict[str, bytes]:
    """Return ``comparison.csv``, ``comparison.tex`` and the figure in each format asked for, by file name."""
    if not (hasattr(comparison, "rows") and hasattr(comparison, "plans")):
        raise InputError(f"comparison: is {comparison!r:.60}; pass what compare() returns")
    rows, plans = comparison.rows, comparison.plans
    first = next(iter(plans))
    sampling = sampling_line(plans[first], comparison.results[first], comparison.conditions)
    clusters = len(plans[first].scenario.clusters)
    files = {
        "comparison.csv": csv_bytes(list(rows[0]), (list(row.values()) for row in rows)),
        "comparison.tex": f"% {sampling}\n{_latex(comparison_table(rows, clusters))}".encode(),
    }
    if figures := check_formats([figures] if isinstance(figures, str) else figures):
        from .figures.canvas import render
        from .figures.comparison import draw_comparison

        files |= render({"comparison": partial(draw_comparison, rows=rows, plans=plans, caption=sampling)}, figures)
    return files


def _latex(table: TextTable) -> str:
    """Return a ``tabular`` that needs no package."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

    opening = r"\begin{tabular}{l" + "r" * (len(table.header) - 1) + "}"
    lines = [opening, r"\hline", line(table.header), r"\hline", *map(line, table.rows), r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
