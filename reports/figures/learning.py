"""Accuracy against mission time: over the air, with exact means, and by digital access at its best."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..colours import PALETTE
from .canvas import render, short

_MOST_PANELS, _COLUMNS = 12, 3


def draw_learning(curves: Sequence[Any], formats: Sequence[str]) -> dict[str, bytes]:
    return render({"accuracy": partial(_draw, curves[:_MOST_PANELS], len(curves))}, formats)


def _draw(curves: Sequence[Any], clusters: int, figure: Figure) -> None:
    columns, rows = min(_COLUMNS, len(curves)), -(-len(curves) // _COLUMNS)
    figure.set_size_inches(max(6.4, 2.8 * columns), 1.6 + 2 * rows)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    end_s = max(curve.times_s[-1] for curve in curves)
    for axes, curve in zip(panels, curves, strict=False):
        axes.step(
            curve.times_s, curve.ideal_accuracy, where="post", color="#b8c2cc", linewidth=3.5, label="exact means"
        )
        axes.step(curve.times_s, curve.accuracy, where="post", color=PALETTE[0], linewidth=1.2, label="over the air")
        times_s = np.minimum(curve.digital_times_s, 2 * end_s)
        axes.step(
            times_s, curve.ideal_accuracy, "--", where="post", color=PALETTE[1], label="digital access at its best"
        )
        axes.set(title=short(curve.name), xlim=(0, end_s))
    for axes in panels[len(curves) :]:
        axes.set_visible(False)
    panels[0].set_ylim(top=1)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel(
        "mission time (s)" + (f"; the first {len(curves)} of {clusters} clusters" if clusters > len(curves) else ""),
        size=9,
    )
    figure.supylabel("accuracy on rows kept out of training", size=9)
