"""A survey's flight, and a fitted map with its doubt."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ...models.plans.plan import Plan, flown_paths_m
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..colours import PALETTE
from .canvas import SMALL_POINTS, legend_above, short
from .paths import draw_ground

_MOST_CLUSTERS = 6
_GAINS_SHOWN_DB, _DOUBT_SHOWN_DB = 30, 10


def draw_survey(figure: Figure, sorties: Sequence[Plan]) -> None:
    axes, scenario, handles = figure.add_subplot(), sorties[0].scenario, []
    for number, sortie in enumerate(sorties):
        label = f"sortie {number + 1}" if len(sorties) > 1 else "survey"
        handles += axes.plot(*flown_paths_m(sortie)[0].T, color=PALETTE[number % len(PALETTE)], lw=1, label=label)
    devices_m = np.concatenate([cluster.xy_m for cluster in scenario.clusters])
    handles = handles[: len(PALETTE)]
    handles += axes.plot(*devices_m.T, "k^", ms=3, label="device")
    handles += axes.plot(*sorties[0].positions_m[0, 0], "ks", mfc="white", label="start and end")
    legend_above(axes, [*handles, *draw_ground(axes, sorties[0], explain=True)], 6)


def draw_fitted_map(figure: Figure, scenario: Scenario, flown_m: Array) -> None:
    """A cluster is served as well as its weakest device, so at each place, that one's gain and doubt are shown."""
    gain_map = scenario.site and scenario.site.gain_map
    assert gain_map and gain_map.deviations_db is not None
    layers = gain_map.layers_of([cluster.devices_m for cluster in scenario.clusters])
    best_db = np.array([gain_map.values[..., own].min(axis=-1).max() for own in layers])
    shown = np.sort(best_db.argsort()[:_MOST_CLUSTERS])
    extent = tuple(gain_map.corners_m.T.ravel())
    width_m, height_m = np.ptp(gain_map.corners_m, axis=0)
    figure.set_size_inches(2.5 * len(shown) + 1.4, 4.8 * float(np.clip(height_m / width_m, 0.5, 1.3)) + 1)
    grid = figure.subplots(2, len(shown), sharex=True, sharey=True, squeeze=False)
    for (above, below), index in zip(grid.T, shown, strict=True):
        gains_db, cluster = gain_map.values[..., layers[index]], scenario.clusters[index]
        deviations_db = gain_map.deviations_db[..., layers[index]]
        doubt_db = np.take_along_axis(deviations_db, gains_db.argmin(axis=-1, keepdims=True), axis=-1)[..., 0]
        limits_db = best_db.max() - _GAINS_SHOWN_DB, best_db.max()
        gains = above.imshow(gains_db.min(axis=-1), origin="lower", extent=extent, clim=limits_db)
        doubts = below.imshow(doubt_db, "Oranges", origin="lower", extent=extent, clim=(0, _DOUBT_SHOWN_DB))
        below.plot(*flown_m.T, ".", color="#30363d", ms=1, mew=0)
        for axes in (above, below):
            axes.plot(*cluster.xy_m.T, "^", color="white", mec="black", mew=0.5, ms=4)
            axes.grid(visible=False)
        above.set_title(short(cluster.name))
        below.set_xlabel("x, east (m)")
    for axes in grid[:, 0]:
        axes.set_ylabel("y, north (m)")
    figure.colorbar(gains, ax=grid[0], extend="min", label="weakest gain (dB)")
    figure.colorbar(doubts, ax=grid[1], extend="max", label="its deviation (dB)")
    which = f" These are the weakest {len(shown)} of {len(layers)} clusters." if len(shown) < len(layers) else ""
    figure.supxlabel(f"Triangles are devices, and dots are where readings were taken.{which}", size=SMALL_POINTS + 1)
