"""One look for all figures, and their way into bytes."""

import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ...models.errors import InputWarning
from ..colours import PALETTE

_CJK_FONTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS")
_NO_GLYPH = r"Glyph (\d+) .*missing"
MOST_NAMES = 60
_MARKERS = "os^Dv<>P"
LINES = ("-", "--", "-.", ":")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # Names with dollar signs stay as they are.
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "figure.constrained_layout.use": False,
    "figure.autolayout": False,
    "savefig.dpi": "figure",
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "aircomp",
}
_DOTS_AN_INCH = 150
COLUMN_INCHES = 3.5
"""The width of a column in an IEEE paper."""
SMALL_POINTS = 7
"""The size of labels and legends, which a column still shows well."""
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def render(drawings: Mapping[str, Callable[[Figure], None]], formats: Sequence[str]) -> dict[str, bytes]:
    """Draw each on a figure of its own, and return ``name.format`` for each format."""
    installed = font_manager.get_font_names()
    fonts = ["DejaVu Sans", *[name for name in _CJK_FONTS if name in installed][:1]]
    files = {}
    with mpl.rc_context(_STYLE | {"font.family": fonts}), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH)
        warnings.filterwarnings("ignore", "Matplotlib currently does not support|constrained_layout")
        for name, draw in drawings.items():
            figure = Figure(figsize=(6.4, 4.2), dpi=_DOTS_AN_INCH, layout="constrained")
            FigureCanvasAgg(figure)
            draw(figure)
            if engine := figure.get_layout_engine():  # Saving would lay it out for each format, and draw it twice.
                engine.execute(figure)
                figure.set_layout_engine(None)
            for kind in formats:
                content = io.BytesIO()
                figure.savefig(content, format=kind, metadata=_UNDATED[kind])
                files[f"{name}.{kind}"] = content.getvalue()
    _pass_on(caught, are_boxes=set(formats) != {"svg"})
    return files


def _pass_on(caught: list[warnings.WarningMessage], *, are_boxes: bool) -> None:
    """Give the warnings of drawing again, with one for all the letters that no installed font has. SVG keeps those."""
    letters: dict[str, None] = {}
    for warning in caught:
        if missing := re.match(_NO_GLYPH, str(warning.message)):
            letters[chr(int(missing[1]))] = None
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    if letters and are_boxes:
        warnings.warn(
            f"figures: no installed font has the letters {''.join(letters)!r:.40}, so they are drawn as boxes; "
            "install Noto Sans CJK for Asian names, or use --figures svg, which keeps every letter",
            InputWarning,
            stacklevel=3,
        )


def column_axes(height_inches: float) -> Axes:
    """Return the axes of a new figure of Pyplot's, one column wide."""
    from matplotlib import pyplot

    _, axes = pyplot.subplots(figsize=(COLUMN_INCHES, height_inches), layout="constrained")
    axes.tick_params(labelsize=SMALL_POINTS + 1)
    axes.xaxis.label.set_fontsize(SMALL_POINTS + 1)
    axes.yaxis.label.set_fontsize(SMALL_POINTS + 1)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def plain_log_ticks(axis: Axis, subs: Sequence[float] = (1,), most: int | None = None) -> None:
    """Label a logarithmic axis with plain figures, since powers of ten would need mathematical text."""
    axis.set_major_locator(LogLocator(subs=subs, numticks=most))
    axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(StrMethodFormatter("{x:.6g}"))


def legend_above(axes: Axes, handles: Sequence[Any], columns: int) -> None:
    """Put a legend where it covers nothing. It belongs to the axes, so the caller may replace it."""
    legend = axes.legend(
        handles,
        [handle.get_label() for handle in handles],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        frameon=False,
        fontsize=SMALL_POINTS,
        borderaxespad=0.1,
        columnspacing=1,
        handlelength=1.5,
        handletextpad=0.4,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Give each name a row, the first on top."""
    every = -(-len(names) // MOST_NAMES)
    axes.set_yticks(range(0, len(names), every), [short(name) for name in names[::every]], parse_math=False)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(visible=False, axis="y")


def rows_height_inches(count: int) -> float:
    return 1.1 + 0.17 * min(count, MOST_NAMES)


def series_style(index: int, marker_size: float = 4) -> dict[str, Any]:
    """Return a colour, a line and a marker, so that no series is told by its colour alone."""
    return {
        "color": PALETTE[index % len(PALETTE)],
        "linestyle": LINES[index % len(LINES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": marker_size,
        "linewidth": 1.4,
    }


def short(name: str, most: int = 24) -> str:
    """Leave out the middle, since names that begin alike differ at their ends."""
    return name if len(name) <= most else f"{name[: (most - 1) // 2]}…{name[-(most // 2) :]}"
