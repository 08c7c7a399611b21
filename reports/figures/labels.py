"""Labels on a map that keep clear of its lines and of each other, at whatever size the figure is drawn."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation, Text

from ...models.support.types import Array

_DIRECTIONS = np.exp(1j * np.radians([90, 270, 0, 180, 45, 135, 225, 315, 68, 112, 22, 158, 248, 292, 202, 338]))
_GAPS_POINTS = (3, 6, 10, 15, 21)
"""From a label's point to its edge; the nearest is tried first."""
_ALONG_A_LEADER = np.linspace(0, 0.8, 5)
_CLEARANCE_POINTS, _MOST_OBSTACLES = 1.5, 4000


class _Label(NamedTuple):
    text: Annotation
    is_optional: bool


class Labels(Artist):
    """Moves its labels just before they are drawn, when the scale of the axes is known."""

    def __init__(self, axes: Axes, obstacles: Array) -> None:
        """``obstacles[point, 2]`` are the places, in the axes' data, that no label should cover."""
        super().__init__()
        self._map, self._obstacles = axes, obstacles[:: 1 + len(obstacles) // _MOST_OBSTACLES]
        self._labels: list[_Label] = []
        self.set_in_layout(False)
        axes.add_artist(self)

    def add(self, words: str, point: Array, *, is_optional: bool = False, **style: Any) -> None:
        """Earlier labels get the better places. An optional one is left out where it finds no clear place."""
        if is_optional:  # It marks a point, so a thin line leads there.
            style["arrowprops"] = {"arrowstyle": "-", "linewidth": 0.35, "color": "#77828e", "shrinkA": 0, "shrinkB": 0}
            style["bbox"] = {"pad": 0.5, "facecolor": "none", "edgecolor": "none"}
        text = self._map.annotate(
            words, tuple(point), (0, 0), textcoords="offset points", ha="center", va="center", parse_math=False, **style
        )
        text.set_in_layout(False)
        self._labels.append(_Label(text, is_optional))

    def draw(self, renderer: Any) -> None:
        pixels_a_point, frame = renderer.points_to_pixels(1), self._map.bbox.get_points()
        obstacles = self._map.transData.transform(self._obstacles)
        placed: list[tuple[Array, Array]] = []
        for text, is_optional in self._labels:
            text.set_visible(True)
            half = np.array(Text.get_window_extent(text, renderer).size) / 2 + _CLEARANCE_POINTS * pixels_a_point
            offsets = _offsets(half, pixels_a_point * np.array(_GAPS_POINTS))
            point = self._map.transData.transform(text.xy)
            centres = point + offsets
            leaders = centres - offsets * _ALONG_A_LEADER[:, None, None] if is_optional else centres[None]
            near = obstacles[(abs(obstacles - point) < abs(offsets).max(axis=0) + half).all(axis=1)]
            across, up = (abs(near[:, axis] - centres[:, axis, None]) < half[axis] for axis in (0, 1))
            clashes = ((centres - half < frame[0]) | (centres + half > frame[1])).any(axis=1)
            for other_centre, other_half in placed:
                clashes |= (abs(centres - other_centre) < half + other_half).all(axis=1)
                clashes |= (abs(leaders - other_centre) < 0.8 * other_half).all(axis=2).any(axis=0)
            faults = (across & up).sum(axis=1) + clashes * len(obstacles)
            best = int(faults.argmin())
            if is_optional and faults[best]:
                text.set_visible(False)
            else:
                text.set_position(tuple(offsets[best] / pixels_a_point))
                placed.append((centres[best], half))


def _offsets(half: Array, gaps: Array) -> Array:
    """Return ``[place, 2]``: the centres of a box of this half size, all round a point and at each gap from it."""
    unit = np.column_stack([_DIRECTIONS.real, _DIRECTIONS.imag])
    to_edge = (half / np.maximum(abs(unit), 1e-9)).min(axis=1)
    return np.concatenate([unit * (to_edge + gap)[:, None] for gap in gaps])
