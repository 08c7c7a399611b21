"""Shadows: the part of the fading that lasts while a UAV stays in one place.

There are two kinds. A measured path-loss model draws a line of sight and a shadow, and both hold for one *stretch* of
flight, as long as ``shadowing_distance_m``. Log-normal shadowing changes gradually: its correlation falls to 1/e over
that distance.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..conditions import Propagation
from ..support.points import lengths
from ..support.types import Array


class Shadows(NamedTuple):
    """The standard draws behind the shadows of one place, each ``[device, sample]``."""

    sight: Array
    """Uniform. A path has a line of sight if this is below the model's chance of one."""
    model_shadow: Array
    """Normal: the model's shadowing, in deviations."""
    shadow: Array
    """Normal: the log-normal shadowing, in deviations."""


def stretch_of(channel: Propagation, flown_m: Array | float) -> Array | float:
    """Return the number of the stretch of flight that a UAV is on."""
    return flown_m // channel.shadowing_distance_m


def shadow_further_on(channel: Propagation, before: Array, fresh: Array, apart_m: float) -> Array:
    """Return the log-normal draw at some distance from an earlier one, given an independent ``fresh`` draw."""
    correlation = math.exp(-apart_m / channel.shadowing_distance_m)
    return correlation * before + math.sqrt(1 - correlation**2) * fresh


def correlation_between_tasks(channel: Propagation, flown_m: Array) -> Array:
    """Return the correlation of the shadows from each task to the next, given the distance flown before each."""
    kinds = []
    if channel.model:
        kinds.append(np.diff(stretch_of(channel, flown_m)) == 0)
    if channel.shadowing_db:
        kinds.append(np.exp(-np.abs(np.diff(flown_m)) / channel.shadowing_distance_m))
    return np.asarray(np.mean(kinds, axis=0)) if kinds else np.zeros(len(flown_m) - 1)


def shadows_of_tasks(
    channel: Propagation, draw: Callable[[], Shadows], uavs: Sequence[int], uav_m: Array, flown_m: Array
) -> Iterator[Shadows]:
    """Yield the shadows of one cluster's tasks in turn. A UAV that comes back to a place meets them again.

    For each task, ``uavs`` has the UAV that hears it, ``uav_m`` its position and ``flown_m`` how far it has flown.
    """
    first_tasks: dict[tuple[int, float], int] = {}
    earlier: list[Shadows] = []
    for task, stretch in enumerate(zip(uavs, np.asarray(stretch_of(channel, flown_m)).tolist(), strict=True)):
        apart_m = lengths(uav_m[:task] - uav_m[task])
        if stretch not in first_tasks:
            revisited = (first for first in first_tasks.values() if apart_m[first] < channel.shadowing_distance_m / 2)
            first_tasks[stretch] = next(revisited, task)
        first = first_tasks[stretch]
        shadows = draw() if first == task else earlier[first]
        if task and channel.shadowing_db:
            fresh = shadows.shadow if first == task else draw().shadow
            nearest = earlier[apart_m.argmin()]
            shadows = shadows._replace(shadow=shadow_further_on(channel, nearest.shadow, fresh, apart_m.min()))
        earlier.append(shadows)
        yield shadows
