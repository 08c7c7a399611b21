"""AirComp beside the packet radios: airtime, error and battery."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..colours import PALETTE
from ..radios import Entrant
from ..wording import number
from .canvas import COLUMN_INCHES, SMALL_POINTS, name_rows, plain_log_ticks


def draw_radios(figure: Figure, entrants: list[Entrant], target: float | None, caption: str) -> None:
    figure.set_size_inches(2 * COLUMN_INCHES + 0.16, 2.5)
    rows = [entrant.row for entrant in entrants]
    # Radios code a function in different ways, so its own error says more than their MSE.
    error, key = ("worst RMSE", "rmse") if any(row["rmse"] for row in rows) else ("mean MSE", "mse")
    panels = {
        "airtime of a task (ms)": [row["airtime_s"] and 1e3 * row["airtime_s"] for row in rows],
        error: [row[key] for row in rows],
    }
    if any(row["battery_days"] for row in rows):
        panels["battery life (days)"] = [row["battery_days"] for row in rows]
    else:
        panels["a device's energy for a task (mJ)"] = [each.energy_j and 1e3 * each.energy_j for each in entrants]
    across = figure.subplots(1, len(panels), sharey=True)
    name_rows(across[0], [each.label for each in entrants])
    for axes, (label, values) in zip(across, panels.items(), strict=True):
        _dots(axes, values, [each.works for each in entrants], target if label == error else None)
        axes.set_xlabel(label, size=SMALL_POINTS + 1)
    hollow = "" if all(each.works for each in entrants) else " A hollow dot is of a radio that is not shown to pass."
    figure.supxlabel(textwrap.fill(caption + hollow, 130), size=SMALL_POINTS)


def _dots(axes: Axes, values: list[float | None], works: list[bool], target: float | None) -> None:
    """The values differ by orders of magnitude, and a bar would have no start on such a scale."""
    known = [value for value in (*values, target) if value] or [1.0]
    room = max(3, (max(known) / min(known)) ** 0.25)
    axes.set(xscale="log", xlim=(min(known) / room, max(known) * room))
    for row, (value, is_filled) in enumerate(zip(values, works, strict=True)):
        if value:
            axes.plot(value, row, "o", color=PALETTE[0], markerfacecolor=PALETTE[0] if is_filled else "white")
            axes.annotate(
                number(value), (value, row), (0, 5), textcoords="offset points", ha="center", size=SMALL_POINTS
            )
    if target:
        axes.axvline(target, color=PALETTE[6], linestyle="--", linewidth=0.8, zorder=1)
        axes.annotate(
            "target", (target, 1), xycoords=("data", "axes fraction"), ha="center", va="bottom", size=SMALL_POINTS
        )
    plain_log_ticks(axes.xaxis, most=3)
    axes.tick_params(labelsize=SMALL_POINTS + 1)
