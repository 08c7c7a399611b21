"""How many trials a run plays by default, and after how many it looks whether its verdict is already clear.

All these numbers are chosen before any sample is drawn.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..models.access import access_of
from ..models.causes import causes_in
from ..models.conditions import Conditions
from ..models.moments import moments_of
from ..models.plans.plan import Plan, link_targets, mse_in_closed_form
from ..models.radios.frame import Frame
from ..models.radios.mse import IDEAL
from .measurement.verdict import trials_to_decide

LEAST_TRIALS = 20
"""Confidence intervals come from the spread between this many groups of trials, and each group needs a trial."""
_USUAL_SAMPLES = 10_000
"""This many samples measure a link's MSE to 1 %, which decides the verdict at the default tolerance."""
_MOST_SYMBOLS, _FEWEST_SAMPLES = 200_000_000, 200
"""A plan that would take more symbols than this gets only the trials that its closed form asks for. It keeps at least
so many samples, from which a mean is about normally distributed."""
_MOST_BLOCKS, _MOST_PACKETS, _LEAST_PACKET_TRIALS = 20_000_000, 40_000, 5
"""Real radios send at most about this many blocks or packets, over all devices."""
_FEWER_IF_STEADY = 8
"""Packets take so many times fewer where nothing fades and no device fails."""
_SCATTER_OF_ENERGY, _SCATTER_OF_RARE_ERRORS = 2.5, 3
"""The variance of a sampled squared error over its squared mean: for values sent as energy, and with dropouts."""
_LOOKS = 0.15, 0.7
"""As shares of the most trials."""
_LINKS_FOR_LOOKS, _SYMBOLS_FOR_LOOKS = 20, 5_000_000
"""A smaller run is quick anyway, and needs all its samples to meet the rare events."""


def usual_trials(laps: int) -> int:
    return max(LEAST_TRIALS, math.ceil(_USUAL_SAMPLES / laps))


def most_blocks(frames: Sequence[Frame]) -> int:
    return max((int(frame.blocks) for frame in frames), default=1)


def default_trials(
    plan: Plan, conditions: Conditions, frames: Sequence[Frame], tolerance: float, laps: int, *, is_known: bool
) -> list[int]:
    """Return the trials at each look, and last the most. Unless the world ``is_known``, no closed form is trusted."""
    access, most = access_of(conditions), usual_trials(laps)
    devices, blocks = max(1, laps * sum(link.power_w.size for link in plan.links)), most_blocks(frames)
    if not access.adds_in_the_air:
        is_steady = all(cause.choice for cause in causes_in(conditions))
        packets = _MOST_PACKETS // (_FEWER_IF_STEADY if is_steady else 1)
        return [min(most, max(packets // devices, _LEAST_PACKET_TRIALS))]
    if frames:
        most = min(most, max(_MOST_BLOCKS // (devices * blocks), most // blocks, LEAST_TRIALS))
    is_large = len(plan.links) >= _LINKS_FOR_LOOKS and most * devices * blocks >= _SYMBOLS_FOR_LOOKS
    # The looks cut the draws, so they ignore the fading and the flaws: two such worlds then share their draws.
    looks = [round(share * most) for share in _LOOKS if is_large and laps == 1 and not conditions.traffic]
    affordable = (_MOST_BLOCKS if access.airtime_parts else _MOST_SYMBOLS) // devices
    may_be_cut = is_known and not frames and plan.links and (affordable < most or access.airtime_parts)
    if may_be_cut and (mse := mse_in_closed_form(plan, conditions)) is not None:
        scatter: float = 1 if moments_of(conditions.believed()) == IDEAL else _SCATTER_OF_RARE_ERRORS
        scatter = _SCATTER_OF_ENERGY if access.airtime_parts else scatter
        needed = trials_to_decide(mse / link_targets(plan), np.full(len(mse), scatter / laps), 1, tolerance)
        needed = needed if access.airtime_parts else min(most, needed)
        most = max(needed, min(most, max(affordable, _FEWEST_SAMPLES // laps)), LEAST_TRIALS)
    return [*(look for look in looks if look * blocks >= _FEWEST_SAMPLES and look >= LEAST_TRIALS), most]
