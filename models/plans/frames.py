"""The frame of each cluster, chosen for its tasks, and what that frame does to each link."""

from collections.abc import Callable, Sequence

import numpy as np

from ..channel.base import EVERYWHERE_M
from ..channel.sampler import FadingSampler
from ..conditions import Conditions
from ..radios.frame import Frame, Hearing
from ..radios.frame_choice import choose_frame
from ..scenario import Scenario
from ..support.types import Array
from ..support.units import from_db
from .links import Link, arriving, gains_with_beams

_DISTANCES = np.append(0, np.geomspace(0.25, 32, 15))
"""In altitudes: where the fading is sampled."""
_SAMPLES = 8192
_KINDS = np.unique(np.append(np.geomspace(1, _SAMPLES, 27).astype(int), [0, 3 * _SAMPLES // 4]))
"""Sorted samples are grouped between these places. The groups are smallest for the deep fades, which lose feedback."""
_LEAST_NOISE_SHARE, _BISECTIONS = 0.01, 5


class Framing:
    """How the UAVs and the clusters of a scenario hear each other under some conditions."""

    def __init__(self, scenario: Scenario, conditions: Conditions) -> None:
        self._scenario, self._conditions = scenario, conditions
        self._offset = float(from_db(conditions.channel.gain_offset_db))
        self._fades = _kinds_of_fade(scenario, conditions)

    def along(self, positions_m: Array, links: Sequence[Link]) -> list[Hearing]:
        """Return each cluster's hearing in its links. One without any is taken to be served from some way off."""
        scenario, found = self._scenario, []
        amplitudes, interference_w = arriving(scenario, positions_m, links) if links else ([], np.zeros(0))
        for index, cluster in enumerate(scenario.clusters):
            own = [number for number, link in enumerate(links) if link.cluster == index]
            if not own:
                beside_m = cluster.xy_m.mean(axis=0) + np.array([[scenario.fleet.altitude_m, 0]])
                snr = 1 / ((cluster.mse_target or 1) * cluster.size**2)
                found.append(self.from_places(index, beside_m, snr))
                continue
            uav_m = np.array([positions_m[links[number].slot, links[number].uav] for number in own])
            gains = gains_with_beams(scenario.fleet, scenario.channel, [links[number] for number in own], uav_m, index)
            outside_w = scenario.radio.noise_w / self._offset + interference_w[own, None]
            uplink = np.array([amplitudes[number] for number in own]) ** 2 / outside_w
            found.append(self.hearing(uplink, gains, scenario.channel.ground_m(uav_m, index)))
        return found

    def from_places(self, cluster: int, uav_m: Array, snr: float) -> Hearing:
        """Return the hearing of devices that arrive with this SNR at ``uav_m[task, 2]``."""
        channel = self._scenario.channel
        gains = channel.gain(uav_m, cluster) * self._scenario.fleet.elements
        return self.hearing(np.full(gains.shape, snr), gains, channel.ground_m(uav_m, cluster))

    def at_best(self, cluster: int, snr: float) -> Hearing:
        """Return the same, if the UAV were at the best place for each device."""
        scenario, shape = self._scenario, (1, self._scenario.clusters[cluster].size)
        gains = scenario.channel.greatest_gain(EVERYWHERE_M[:1], EVERYWHERE_M[1:], cluster)
        return self.hearing(np.full(shape, snr), gains.reshape(shape) * scenario.fleet.elements, np.zeros(shape))

    def hearing(self, uplink: Array, gains: Array, ground_m: Array) -> Hearing:
        """All are ``[task, device]``. A device has the same noise as the UAV, and hears no jammer and no other UAV."""
        downlink = np.maximum(gains * self._offset / self._scenario.radio.noise_w, 1e-12)
        if self._fades is None:
            return Hearing(uplink, downlink)
        nearest = np.interp(ground_m, _DISTANCES * self._scenario.fleet.altitude_m, np.arange(len(_DISTANCES)))
        return Hearing(uplink, downlink, self._fades[nearest.round().astype(int)], np.diff(_KINDS) / _SAMPLES)

    def frame(self, cluster: int, hearing: Hearing) -> Frame:
        return choose_frame(self._scenario, self._conditions, self._scenario.clusters[cluster], hearing)


def working_snr(allowed: float, error_at: Callable[[float], float]) -> float:
    """Return about the least SNR at which the noise and a frame's error stay within what is ``allowed``.

    Errors are of the sum of a cluster's values, so the noise adds 1 / SNR. If no SNR will do, a very high one is given.
    """
    fits, fails = allowed * _LEAST_NOISE_SHARE, allowed
    for _ in range(_BISECTIONS):
        noise = (fits + fails) / 2
        fits, fails = (noise, fails) if noise + error_at(1 / noise) <= allowed else (fits, noise)
    return 1 / fits


def _kinds_of_fade(scenario: Scenario, conditions: Conditions) -> Array | None:
    """Return ``[distance, kind]``: the power gain of each kind of fade; None without fading."""
    if not (conditions.channel.has_fast_fading or conditions.channel.has_shadows):
        return None
    sampler = FadingSampler(scenario, conditions, seed=0)
    ground_m = (_DISTANCES[:, None] * scenario.fleet.altitude_m).astype(np.float32)
    slow = sampler.slow(ground_m, sampler.shadows((1, _SAMPLES)))
    powers = np.sort(sampler.slot(ground_m, slow, (len(ground_m), _SAMPLES)).true.astype(float) ** 2, axis=1)
    return np.asarray(np.add.reduceat(powers, _KINDS[:-1], axis=1) / np.diff(_KINDS))
