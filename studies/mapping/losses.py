"""Why packets were not heard. One that was too weak tells of a deep shadow, and one lost by chance tells nothing."""

import math

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc, log_ndtr

from ...models.support.types import Array
from .cells import Cells

_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 60
_ROUNDS = 4
_TOO_RARE = 0.005
"""Losses that chance would give less often than this are put down to a shadow."""


def chances_of_loss(cells: Cells) -> Array:
    """Return ``[device, cell]``: the chance of a packet being lost although it is strong enough to be heard.

    That is one figure for all cells, but 0 for those amid more losses than it explains. A Gaussian field cannot make
    this call, since it finds a sudden hole of 30 dB less likely than any run of bad luck.
    """
    if not cells.lost.any():
        return np.zeros_like(cells.lost)
    chance = _where_strong(cells)
    run = math.log(_TOO_RARE) / math.log(min(max(chance, 1e-9), 0.99))
    heard, lost, _ = _around(cells, int(np.clip(run, _NEIGHBOURS, _MOST_NEIGHBOURS)))
    heard, lost = (heard + cells.heard).astype(int), (lost + cells.lost).astype(int)
    return np.where(bdtrc(lost - 1, heard + lost, chance) < _TOO_RARE, 0, chance)


def _where_strong(cells: Cells) -> float:
    """Return the share of packets that are lost in cells whose neighbours are strong, and lose no more than usual."""
    heard, lost, summed_db = _around(cells, _NEIGHBOURS)
    is_strong = (heard > 0) & (summed_db >= heard * np.median(cells.mean_db[cells.heard > 0]))
    chance = float(cells.lost.sum() / (cells.heard + cells.lost).sum())
    for _ in range(_ROUNDS):
        is_usual = is_strong & (lost <= np.round(chance * (heard + lost)))
        chance = float(cells.lost[is_usual].sum() / max((cells.heard + cells.lost)[is_usual].sum(), 1))
    return min(chance, 0.99)


def _around(cells: Cells, count: int) -> Array:
    """Return the packets heard, those lost, and the summed gains, over the cells that are nearest to each."""
    sums = np.zeros((3, *cells.heard.shape))
    for device, own in enumerate(zip(cells.heard, cells.lost, cells.heard * cells.mean_db, strict=True)):
        known = np.flatnonzero(own[0] + own[1])
        nearest = KDTree(cells.places_m[known]).query(cells.places_m[known], np.arange(2, count + 2))[1]
        sums[:, device, known] = [np.append(values[known], 0)[nearest].sum(axis=1) for values in own]
    return sums


def unheard(chance: Array, below: Array) -> tuple[Array, Array]:
    """Return the logarithm of the chance that a packet is not heard, and its slope.

    The floor is ``below`` deviations above the packet's mean power, and a stronger one is lost with this ``chance``.
    """
    with np.errstate(divide="ignore"):
        log_unheard = np.logaddexp(np.log(chance), np.log1p(-chance) + log_ndtr(below))
    return log_unheard, (1 - chance) * np.exp(-(below**2) / 2 - log_unheard) / math.sqrt(2 * math.pi)
