"""A result's MSE beside its target. Each drawing returns the handles for a legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...simulator.results import Result
from .. import colours
from .canvas import name_rows

_INK = colours.PALETTE[6]


def draw_mse(axes: Axes, result: Result) -> list[Any]:
    rows = np.arange(len(result.clusters))
    targets = np.array([cluster.mse_target for cluster in result.clusters])
    figures = [(each.mse, each.mse_predicted, *(each.mse_ci95 or (None, None))) for each in result.clusters]
    mse, predicted, low, high = np.array(figures, dtype=float).T / targets
    handles: list[Any] = []
    if result.links:
        ratios = [np.nan if link.mse is None else link.mse / link.mse_target for link in result.links]
        handles += axes.plot(ratios, [link.cluster for link in result.links], "|", color="#b8c2cc", label="one link")
    margins = abs(np.array([low, high]) - mse)
    handles.append(
        axes.errorbar(mse, rows, xerr=margins, fmt="o", ms=3.5, capsize=3, color=_INK, label="sampled, 95 %")
    )
    if np.isfinite(predicted).any():
        handles += axes.plot(predicted, rows, "D", color=colours.PALETTE[1], ms=6, fillstyle="none", label="predicted")
    _against_the_target(axes, result)
    return handles


def draw_mse_parts(axes: Axes, result: Result) -> list[Any]:
    left, handles = np.zeros(len(result.clusters)), []
    for part, colour in colours.PART_COLOURS.items():
        size = np.array([getattr(cluster.mse_parts, part, 0) / cluster.mse_target for cluster in result.clusters])
        handles.append(axes.barh(range(len(left)), size, 0.7, left, color=colour, label=part))
        left = left + size
    _against_the_target(axes, result)
    return handles


def _against_the_target(axes: Axes, result: Result) -> None:
    axes.axvline(1, color=_INK, linewidth=0.8)
    axes.set(xlabel="MSE over target")
    name_rows(axes, [cluster.name for cluster in result.clusters])
