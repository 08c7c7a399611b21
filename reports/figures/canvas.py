"""One look for all figures, and their way into bytes."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.figure import Figure

from ..colours import PALETTE

_CJK_FONTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS")
_MARKERS = "os^Dv<>P"
_LINES = ("-", "--", "-.", ":")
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
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "aircomp",
}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def render(drawings: Mapping[str, Callable[[Figure], None]], formats: Sequence[str]) -> dict[str, bytes]:
    """Draw each on a figure of its own, and return ``name.format`` for each format."""
    installed = font_manager.get_font_names()
    fonts = ["DejaVu Sans", *[name for name in _CJK_FONTS if name in installed][:1]]
    files = {}
    with mpl.rc_context(_STYLE | {"font.family": fonts}), warnings.catch_warnings():
        # A letter that no installed font has is drawn as a box; SVG keeps the letter itself.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support|constrained_layout")
        for name, draw in drawings.items():
            figure = Figure(figsize=(6.4, 4.2))
            draw(figure)
            for kind in formats:
                content = io.BytesIO()
                figure.savefig(content, format=kind, metadata=_UNDATED[kind])
                files[f"{name}.{kind}"] = content.getvalue()
    return files


def series_style(index: int, marker_size: float = 4) -> dict[str, Any]:
    """Return a colour, a line and a marker, so that no series is told by its colour alone."""
    return {
        "color": PALETTE[index % len(PALETTE)],
        "linestyle": _LINES[index % len(_LINES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": marker_size,
        "linewidth": 1.4,
    }


def short(name: str, most: int = 24) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"
