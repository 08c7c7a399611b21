"""Plots onto the caller's axes. Without any, each makes a figure of Pyplot's that is one column of a paper wide."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..models.errors import InputError, require
from ..models.plans.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..simulator.results import Result

_PLAN_SOURCES = "plan(), load_plan() or Plan.from_arrays()"


def plot_paths(plan: Plan, ax: Axes | None = None) -> Axes:
    """Draw the map of a plan, and return its axes. A path has the colour of the cluster that it is serving."""
    from .figures.canvas import legend_above
    from .figures.paths import draw_paths

    require(plan, Plan, "plan", _PLAN_SOURCES)
    axes = _given_or_new(ax, height_inches=3.3)
    legend_above(axes, draw_paths(axes, plan), columns=3)
    return axes


def plot_schedule(plan: Plan, ax: Axes | None = None) -> Axes:
    """Draw when each cluster is served, and by which UAV; and return the axes."""
    from .figures.canvas import legend_above, rows_height_inches
    from .figures.timelines import draw_schedule

    require(plan, Plan, "plan", _PLAN_SOURCES)
    axes = _given_or_new(ax, rows_height_inches(len(plan.scenario.clusters)))
    if handles := draw_schedule(axes, plan):
        legend_above(axes, handles, columns=4)
    return axes


def plot_powers(plan: Plan, ax: Axes | None = None) -> Axes:
    """Draw the planned transmit powers over time, as their mean and range in each task; and return the axes."""
    from .figures.canvas import legend_above
    from .figures.timelines import draw_powers

    require(plan, Plan, "plan", _PLAN_SOURCES)
    axes = _given_or_new(ax, height_inches=2.4)
    legend_above(axes, draw_powers(axes, plan), columns=4)
    return axes


def plot_beam(plan: Plan, link: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the beam of ``plan.links[link]`` on the ground, by default in the busiest slot; and return the axes."""
    from .figures.beams import busiest_slot, draw_beam
    from .figures.canvas import SMALL_POINTS

    require(plan, Plan, "plan", _PLAN_SOURCES)
    if not plan.scenario.fleet.antenna_array or not plan.links:
        raise InputError("plan: has no beams; plan a scenario that has fleet.array")
    if link is None:
        link = [each.slot for each in plan.links].index(busiest_slot(plan))
    if link not in range(len(plan.links)):
        raise InputError(f"link: is {link!r:.40}; give an index from 0 to {len(plan.links) - 1}")
    axes = _given_or_new(ax, height_inches=2.6)
    bar = axes.figure.colorbar(draw_beam(axes, plan, plan.links[link]), ax=axes, shrink=0.8)
    bar.set_label("the beam's gain (dB)", size=SMALL_POINTS + 1)
    bar.ax.tick_params(labelsize=SMALL_POINTS)
    return axes


def plot_mse(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each cluster's and each link's MSE over its target, and return the axes."""
    from ..simulator.results import Result
    from .figures.accuracy import draw_mse
    from .figures.canvas import legend_above, rows_height_inches

    require(result, Result, "result", "simulate()")
    axes = _given_or_new(ax, rows_height_inches(len(result.clusters)))
    legend_above(axes, draw_mse(axes, result), columns=3)
    return axes


def _given_or_new(ax: Axes | None, height_inches: float) -> Axes:
    from matplotlib.axes import Axes

    from .figures.canvas import column_axes

    if ax is None:
        return column_axes(height_inches)
    require(ax, Axes, "ax", "one of the axes of pyplot.subplots()")
    return ax
