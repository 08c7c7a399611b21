"""A site as one picture for the background of maps: its ground and roofs, and where each cluster is cheap to serve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..models.radios.least_power import least_cost
from ..models.scenario import Scenario
from ..models.support.types import Array
from .colours import PALETTE

_PIXELS, _COST_PIXELS = 600, 150
"""Along the longer side: of the picture, and of the coarser grid on which the costs are worked out."""
_CHEAP = 2.0
_TINT = 0.38
_DARKEST_GREY = 0.6
_LOOKS = {"stripes": "striped", "heights": "darker", "tint": "tinted"}
_CONTOURS, _CONTOUR_SHADE, _STRIPE_PIXELS = 8, 0.14, 12


class SitePicture(NamedTuple):
    rgb: Array
    """``[row, column, 3]`` from 0 to 1, with north in the first row."""
    area_m: Array
    """Its south-west and north-east corners."""
    key: list[tuple[str, str]]
    """What is drawn: "stripes", "heights" or "tint", each with its meaning."""

    @property
    def legend(self) -> str:
        return "; ".join(f"{_LOOKS[kind]}: {meaning}" for kind, meaning in self.key)


def site_picture(scenario: Scenario, positions_m: Array, tints: Sequence[str] = PALETTE) -> SitePicture | None:
    """Return the picture round the devices and these positions; None in the flat world of the distance law."""
    if not scenario.site_features:
        return None
    site, points_m = scenario.site, positions_m.reshape(-1, 2)
    low_m, high_m = scenario.surroundings_m(scenario.fleet.altitude_m)
    area_m = np.array([np.minimum(low_m, points_m.min(axis=0)), np.maximum(high_m, points_m.max(axis=0))])
    if site and site.area_m is not None:
        area_m = np.clip(area_m, *site.area_m)

    cells_m = _cell_centres_m(area_m, _COST_PIXELS)
    scale = _PIXELS // _COST_PIXELS
    pixels_m = _cell_centres_m(area_m, _COST_PIXELS, scale)
    heights_m = scenario.ground.height_m(pixels_m)
    if site and site.buildings:
        heights_m += site.buildings.in_cell(pixels_m)
    lowest_m, span_m = heights_m.min(), np.ptp(heights_m)
    grey = 1 - (1 - _DARKEST_GREY) * (heights_m - lowest_m) / max(span_m, 1e-9)
    grey *= 1 - _CONTOUR_SHADE * _on_a_contour(scenario.ground.height_m(pixels_m))

    tint = np.ones((*cells_m.shape[:2], 3))
    excess = np.array([_excess_cost(scenario, cluster, cells_m) for cluster in range(len(scenario.clusters))])
    colours = np.array([list(bytes.fromhex(colour[1:])) for colour in tints]) / 255
    is_cheap = excess.min(axis=0) <= _CHEAP
    tint[is_cheap] = 1 - _TINT * (1 - colours[excess.argmin(axis=0)[is_cheap] % len(colours)])

    key = [("tint", "good places, where a cluster needs under twice its least power")]
    if span_m > 0.5:
        higher = " and ".join(
            name for name, grid in (("roofs", site and site.buildings), ("ground", site and site.terrain)) if grid
        )
        key.insert(0, ("heights", f"higher {higher}, {lowest_m:.0f} to {lowest_m + span_m:.0f} m"))
    is_unknown = scenario.ground.is_unknown(pixels_m)
    if is_unknown.any():
        on_a_stripe = np.indices(grey.shape).sum(axis=0) % _STRIPE_PIXELS < 2
        grey = np.where(is_unknown, 1 - 0.3 * on_a_stripe, grey)
        key.insert(0, ("stripes", "no data"))
    return SitePicture(grey[..., None] * tint.repeat(scale, axis=0).repeat(scale, axis=1), area_m, key)


def _on_a_contour(ground_m: Array) -> Array:
    """Say which pixels lie in another band of heights than their neighbour to the north or to the west."""
    band = np.floor((ground_m - ground_m.min()) / max(np.ptp(ground_m), 1) * (_CONTOURS - 1e-9))
    return np.asarray((np.diff(band, axis=0, prepend=band[:1]) != 0) | (np.diff(band, prepend=band[:, :1]) != 0))


def _cell_centres_m(area_m: Array, longer_side: int, pixels_a_cell: int = 1) -> Array:
    sides_m = np.ptp(area_m, axis=0)
    counts = pixels_a_cell * np.ceil(longer_side * sides_m / sides_m.max()).astype(int)
    x_m, y_m = (low + side * (np.arange(n) + 0.5) / n for low, side, n in zip(area_m[0], sides_m, counts, strict=True))
    return np.stack(np.meshgrid(x_m, y_m[::-1]), axis=-1)


def _excess_cost(scenario: Scenario, cluster: int, places_m: Array) -> Array:
    """Return the total power of a lone task at each place, over the least of those."""
    own = scenario.clusters[cluster]
    covariance = own.covariance(scenario.correlation)
    cone = max(float(covariance.silence) - (own.mse_target or 0.1 / own.size) * own.norm, 1e-3)
    costs = np.array([least_cost(1 / scenario.channel.gain(row_m, cluster), covariance, cone) for row_m in places_m])
    return np.asarray(costs / costs.min())
