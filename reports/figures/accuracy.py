"""A result's MSE beside its target. Each drawing returns the handles for a legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...models.support.types import Array
from ...simulator.results import Result
from .. import colours
from .canvas import name_rows

_INK = colours.PALETTE[6]


def draw_mse(axes: Axes, result: Result) -> list[Any]:
    rows = np.arange(len(result.clusters))
    units = _units(result)
    figures = [(each.mse, each.mse_predicted, *(each.mse_ci95 or (None, None))) for each in result.clusters]
    mse, predicted, low, high = np.array(figures, dtype=float).T / units
    handles: list[Any] = []
    if result.links:
        ratios = [np.nan if link.mse is None else link.mse / units[link.cluster] for link in result.links]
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
        size = np.array([getattr(cluster.mse_parts, part, 0) for cluster in result.clusters]) / _units(result)
        handles.append(axes.barh(range(len(left)), size, 0.7, left, color=colour, label=part))
        left = left + size
    _against_the_target(axes, result)
    return handles


def _units(result: Result) -> Array:
    """Return each cluster's target; or ones, if some cluster has none."""
    targets = [cluster.mse_target for cluster in result.clusters]
    return np.array(targets) if all(targets) else np.ones(len(targets))


def _against_the_target(axes: Axes, result: Result) -> None:
    has_targets = all(cluster.mse_target for cluster in result.clusters)
    if has_targets:
        axes.axvline(1, color=_INK, linewidth=0.8)
    axes.set(xlabel="MSE over target" if has_targets else "MSE")
    name_rows(axes, [cluster.name for cluster in result.clusters])
