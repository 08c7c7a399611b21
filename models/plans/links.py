"""One task of a plan, and what its UAV hears."""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..channel.base import Channel
from ..clusters import budget_of
from ..errors import InputWarning, plural
from ..scenario import Scenario
from ..setting import Fleet
from ..support.points import as_complex
from ..support.types import Array

ROUND_OFF = 1e-6
"""What a solver or a file may miss by: as a share of a limit, and for a power, as a share of its budget."""
SLACK = 1 + ROUND_OFF
"""A limit may be passed by this factor, which covers the rounding of numbers in a file."""


def frozen(values: Array, kind: type = float) -> Array:
    array: Array = np.array(values, dtype=kind)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Link:
    """One task: in ``slot``, the devices of ``cluster`` transmit and ``uav`` listens. All count from 0."""

    slot: int
    uav: int
    cluster: int
    eta: float
    """The receiver's scaling: its estimate of the mean is ``eta * y / K``."""
    power_w: Array
    """One transmit power for each device of the cluster."""
    beam: Array | None = None
    """With an antenna array: one complex weight for each element, east first, of unit norm."""
    continues: bool = False
    """With packets: whether the task goes on in the cluster's next link."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "power_w", frozen(self.power_w))
        if self.beam is not None:
            object.__setattr__(self, "beam", frozen(_as_weights(self.beam), complex))

    def with_eta(self, eta: float) -> Self:
        return replace(self, eta=eta)


def _as_weights(beam: Array) -> Array:
    """Take complex numbers, or pairs ``[re, im]`` as in a file."""
    given = np.asarray(beam)
    if given.ndim == 2 and given.shape[1] == 2 and not np.iscomplexobj(given):
        return as_complex(given)
    return given


def beam_gain(fleet: Fleet, channel: Channel, listener: Link, uav_m: Array, cluster: int) -> Array | float:
    """Return the gain of a link's beam toward each device of a cluster, with its UAV at ``uav_m[2]``; else 1."""
    if listener.beam is None or not fleet.antenna_array:
        return 1.0
    return fleet.antenna_array.gain(listener.beam, *channel.directions(uav_m, cluster).T)


def gains_with_beams(fleet: Fleet, channel: Channel, listeners: Sequence[Link], uav_m: Array, cluster: int) -> Array:
    """Return ``[listener, device]``: the gains from a cluster to links whose UAVs are at ``uav_m``, beams included."""
    gains = channel.gain(uav_m, cluster)
    if not fleet.antenna_array:
        return gains
    return np.asarray(
        gains * [beam_gain(fleet, channel, *each, cluster) for each in zip(listeners, uav_m, strict=True)]
    )


def without_round_off(scenario: Scenario, links: Sequence[Link]) -> list[Link]:
    """Return the links with 0 for each power and eta that is negative by round-off alone, and warn of those."""
    mended, errors = list(links), []
    for number, link in enumerate(links):
        least_w = -ROUND_OFF * budget_of(scenario.clusters[link.cluster], scenario.mission.slot_count)
        if least_w <= link.power_w.min() < 0:
            errors += link.power_w[link.power_w < 0].tolist()
            mended[number] = replace(link, power_w=np.maximum(link.power_w, 0))
        if -ROUND_OFF <= link.eta < 0:
            errors.append(link.eta)
            mended[number] = mended[number].with_eta(0.0)
    if errors:
        found = plural(len(errors), "negative value")
        message = f"power_w and eta: took {found} for a solver's round-off, of at most {-min(errors):.2g}, and used 0"
        warnings.warn(message, InputWarning, stacklevel=4)
    return mended


def arriving(scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> tuple[list[Array], Array]:
    """Return, for each link, its devices' amplitudes at its UAV, and the power that other clusters put there."""
    channel = scenario.channel
    uav_m = positions_m[[link.slot for link in links], [link.uav for link in links]]
    by_slot = defaultdict(list)
    by_cluster = defaultdict(list)
    heard_by = defaultdict(list)
    for index, link in enumerate(links):
        by_slot[link.slot].append(index)
        by_cluster[link.cluster].append(index)
    for together in by_slot.values():
        for sender, listener in itertools.permutations(together, 2):
            heard_by[sender].append(listener)

    def gains_at(listeners: list[int], cluster: int) -> Array:
        return gains_with_beams(scenario.fleet, channel, [links[n] for n in listeners], uav_m[listeners], cluster)

    interference_w = np.zeros(len(links))
    for sender, listeners in heard_by.items():
        gains = gains_at(listeners, links[sender].cluster)
        interference_w[listeners] += (gains * links[sender].power_w).sum(axis=1)

    amplitudes: dict[int, Array] = {}
    for cluster, own in by_cluster.items():
        power_w = np.maximum([links[index].power_w for index in own], 0)
        amplitudes.update(zip(own, np.sqrt(power_w * gains_at(own, cluster)), strict=True))
    return [amplitudes[index] for index in range(len(links))], interference_w


def with_best_etas(scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> list[Link]:
    """Return the links, each with the eta of least MSE for the powers of its slot."""
    covariances, noise_w = scenario.covariances, scenario.radio.noise_w
    return [
        link.with_eta(float(covariances[link.cluster].best_eta(amplitudes, interference_w + noise_w)))
        for link, amplitudes, interference_w in zip(links, *arriving(scenario, positions_m, links), strict=True)
    ]
