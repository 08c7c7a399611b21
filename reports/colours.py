"""The colours that the figures, the page and the maps share, and which one a link gets."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..simulator.results import LinkResult

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
PART_COLOURS = {"misalignment": "#0072b2", "interference": "#e69f00", "noise": "#b8c2cc"}
STATE_COLOURS = {
    "under target": "#56b4e9",
    "on target": "#0072b2",
    "undecided": "#9aa4ad",
    "over target": "#d55e00",
    "lost": "#111111",
}


def cluster_colour(cluster: int) -> str:
    """Past the palette, colours come again. Names and places then tell the clusters apart."""
    return PALETTE[cluster % len(PALETTE)]


def link_state(link: LinkResult, tolerance: float) -> str:
    """Return a key of `STATE_COLOURS`."""
    if link.mse is None or link.lost_rate:
        return "lost"
    if link.verdict == "pass":
        return "under target" if link.mse * (1 + tolerance) < (link.mse_target or 0) else "on target"
    return "over target" if link.verdict == "fail" else "undecided"
