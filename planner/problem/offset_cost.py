"""What fading adds to the power of a task, by the UAV's offset from its cluster, and by the shadows of roofs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...models.support.points import lengths
from ...models.support.types import Array

OFFSETS = np.array([0, 0.25, 0.35, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.65, 1.8, 2, 2.3, 2.7, 3.4, 4.5, 7])
"""In altitudes; closest on the circles that UAVs fly, and where measured models lose their line of sight."""
_IF_HIDDEN = 100.0
"""One hidden device in ten loses this factor more than it is believed to, and a plan must hold on most sites."""


@dataclass(frozen=True, eq=False)
class OffsetCost:
    """A factor of at least 1 on the power of a cluster's task. Its logarithm is linear between `OFFSETS`."""

    centres: Array
    log_factors: Array
    """``[cluster, offset]``. Past the last offset, the factor stays as it is."""
    hides_some: Callable[[Array, Array], Array] | None = None
    """Says for points and clusters whether some device is hidden, if the loss of a blocked path is in doubt."""

    @property
    def is_flat(self) -> bool:
        return not (self.log_factors.any() or self.hides_some)

    def flat(self) -> "OffsetCost":
        """Return the cost that is 1 everywhere."""
        return OffsetCost(self.centres, np.zeros_like(self.log_factors))

    def at(self, clusters: Array, points: Array) -> tuple[Array, Array]:
        """Return the factor for ``clusters[...]`` heard at ``points[..., 2]``, and the gradient of its logarithm."""
        away = points - self.centres[clusters]
        offset = lengths(away)
        step = np.minimum(np.searchsorted(OFFSETS, offset, side="right"), len(OFFSETS) - 1)
        near, far = self.log_factors[clusters, step - 1], self.log_factors[clusters, step]
        rate = (far - near) / (OFFSETS[step] - OFFSETS[step - 1]) * (offset < OFFSETS[-1])
        factor = np.exp(far - rate * (OFFSETS[step] - offset))
        if self.hides_some:
            factor = np.where(self.hides_some(points, clusters), _IF_HIDDEN * factor, factor)
        return factor, away * (rate / (offset + 1e-9))[..., None]
