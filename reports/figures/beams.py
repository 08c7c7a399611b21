"""One link's beam on the ground, with the cluster that it serves and those that it nulls."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.plans.links import Link, beam_gain
from ...models.plans.plan import Plan
from ...models.support.types import Array
from ..colours import cluster_colour
from .canvas import COLUMN_INCHES, SMALL_POINTS, short
from .labels import Labels

_PIXELS, _LOWEST_DB, _MOST_PANELS = 160, -25, 4


def busiest_slot(plan: Plan) -> int:
    """Return the first slot with the most links."""
    return int(np.bincount([link.slot for link in plan.links]).argmax())


def draw_beam(axes: Axes, plan: Plan, link: Link) -> Any:
    """Return the image, for a colour bar. A cluster's label gives the beam's mean gain toward its devices."""
    scenario, uav_m = plan.scenario, plan.positions_m[link.slot, link.uav]
    low_m, high_m = scenario.surroundings_m(scenario.fleet.altitude_m)
    low_m, high_m = np.minimum(low_m, uav_m), np.maximum(high_m, uav_m)
    ground_m = np.stack(np.meshgrid(*np.linspace(low_m, high_m, _PIXELS).T), axis=-1)
    image = axes.imshow(
        _gain_db(plan, link, ground_m),
        extent=(low_m[0], high_m[0], low_m[1], high_m[1]),
        origin="lower",
        cmap="Greys_r",
        alpha=0.75,
        vmin=_LOWEST_DB,
        vmax=10 * np.log10(scenario.fleet.elements),
    )
    labels = Labels(axes, np.concatenate([uav_m[None], *(cluster.xy_m for cluster in scenario.clusters)]))
    sending, channel = {each.cluster for each in plan.links if each.slot == link.slot}, scenario.channel
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.85}
    for index, cluster in enumerate(scenario.clusters):
        colour = cluster_colour(index) if index in sending else "#9aa4ad"
        axes.plot(*cluster.xy_m.T, "^", ms=3.5 if index in sending else 2, mew=0.2, mec="white", color=colour)
        if index in sending:
            gain_db = 10 * np.log10(np.mean(beam_gain(scenario.fleet, channel, link, uav_m, index)))
            words = (
                f"{short(cluster.name, 14)}, {'served' if index == link.cluster else 'interferes'}: {gain_db:+.0f} dB"
            )
            labels.add(words, cluster.xy_m.mean(axis=0), color=colour, size=SMALL_POINTS, bbox=backing)
    axes.plot(*uav_m, "P", ms=7, mfc="white", mec="black", mew=0.7)
    axes.set_title(f"UAV {link.uav} (the cross) at {link.slot * scenario.mission.slot_s:g} s", size=SMALL_POINTS + 1)
    axes.set(xlabel="x, east (m)", ylabel="y, north (m)")
    axes.grid(visible=False)
    return image


def _gain_db(plan: Plan, link: Link, ground_m: Array) -> Array:
    scenario = plan.scenario
    uav_m = plan.positions_m[link.slot, link.uav]
    array = plan.scenario.fleet.antenna_array
    assert array is not None and link.beam is not None
    up_m = scenario.fleet.altitude_m + scenario.ground.height_m(uav_m[None]) - scenario.ground.height_m(ground_m)
    offsets_m = np.dstack([ground_m - uav_m, up_m])
    east, north, _ = np.moveaxis(offsets_m / np.linalg.norm(offsets_m, axis=-1, keepdims=True), -1, 0)
    return np.asarray(10 * np.log10(array.gain(link.beam, east, north)))


def draw_beams(figure: Figure, plan: Plan) -> None:
    """Draw the beams of the busiest slot side by side."""
    slot = busiest_slot(plan)
    links = [link for link in plan.links if link.slot == slot][:_MOST_PANELS]
    figure.set_size_inches(0.9 + COLUMN_INCHES * len(links), 3.2)
    panels = figure.subplots(1, len(links), squeeze=False)[0]
    images = [draw_beam(axes, plan, link) for axes, link in zip(panels, links, strict=True)]
    figure.colorbar(images[0], ax=panels, label="the beam's gain (dB)", shrink=0.8)
