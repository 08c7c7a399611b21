"""How far a site's true gains may be from the believed ones. Each law turns a standard normal draw into decibels.

Both have a long tail toward losses: a shadow that was not foreseen takes far more than a reflection ever gives.
docs/sites.md has the figures that they were fitted to.
"""

import numpy as np

from ..support.types import Array

DOUBT_DISTANCE_M = 12.0
"""The correlation of the draws at two places falls to 1/e over this distance."""
BELIEVED_BLOCKED_LOSS_DB = 10.0
"""What a plan takes a blocked path to lose, where the site does not say."""
EDGE_M = 15.0
"""A clear path may yet be in a shadow if the UAV is this near to one."""
_MEDIAN_BLOCKED_DB, _MEDIAN_AT_AN_EDGE_DB, _SPREAD_OF_LOSSES = 6.2, 0.75, 1.27
"""One blocked path in ten then loses over 31 dB, and one in ten at an edge nearly 4 dB."""
_MOST_GAINED, _MEDIAN_BELOW_THAT, _SPREAD_OF_ERRORS = 3.45, 3.6, 0.2
"""In a fitted map's deviations. They describe the places that a planner picks, where a map tends to err upward."""
_MOST_LOSS_DB = 60.0


def path_loss_db(is_blocked: Array, is_at_an_edge: Array, normal: Array) -> Array:
    """Return what a path among roofs or hills loses beyond free space. A lower draw is a worse one."""
    median_db = np.where(is_blocked, _MEDIAN_BLOCKED_DB, _MEDIAN_AT_AN_EDGE_DB * is_at_an_edge).astype(np.float32)
    return np.asarray(np.minimum(median_db * np.exp(-_SPREAD_OF_LOSSES * normal), _MOST_LOSS_DB))


def map_error_db(deviation_db: Array, normal: Array) -> Array:
    """Return the true gain less a fitted map's mean."""
    deviations = _MOST_GAINED - _MEDIAN_BELOW_THAT * np.exp(-_SPREAD_OF_ERRORS * normal)
    return np.asarray(np.maximum(deviation_db * deviations, -_MOST_LOSS_DB))
