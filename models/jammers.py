"""Jammers, which reach a UAV through the scenario's channel, as a device at their place would."""

import logging

import numpy as np

from .channel.beams import AntennaArray
from .channel.elements import combined
from .conditions import Conditions
from .scenario import Scenario
from .support.types import Array
from .support.units import from_db


class Jammers:
    """Those of some conditions. They meet the true gains, if the conditions have any."""

    def __init__(self, scenario: Scenario, conditions: Conditions) -> None:
        scenario, offset = scenario.as_it_is(conditions), float(from_db(conditions.channel.gain_offset_db))
        self._powers_w = [jammer.power_w * offset for jammer in conditions.jammers]
        mapped = _mapped_places(scenario)
        places = [mapped.get(jammer.position_m, jammer.position_m) for jammer in conditions.jammers]
        self._channels = [scenario.channel_from([[place]]) for place in places]

    def power_w(self, uav_m: Array) -> Array:
        """Return the power that reaches UAVs at ``uav_m[..., 2]`` from them all."""
        heard_w = np.zeros(uav_m.shape[:-1])
        for power_w, channel in zip(self._powers_w, self._channels, strict=True):
            heard_w = heard_w + power_w * channel.gain(uav_m, 0)[..., 0]
        return heard_w

    def rays(self, array: AntennaArray, uav_m: Array) -> Array:
        """Return their amplitudes ``[element, jammer, sample]`` at an array at ``uav_m[sample, 2]``."""
        rays = np.zeros((array.elements, len(self._channels), len(uav_m)), dtype=complex)
        for number, (power_w, channel) in enumerate(zip(self._powers_w, self._channels, strict=True)):
            responses = array.responses(*channel.directions(uav_m, 0)[:, 0].T)
            rays[:, number] = np.sqrt(power_w * channel.gain(uav_m, 0)[:, 0]) * responses
        return rays

    def through_w(self, array: AntennaArray | None, beam: Array | None, uav_m: Array, heard_w: Array) -> Array:
        """Return the noise through a beam ``[element, sample]``, given what one element hears, jammers included."""
        if not (self._channels and array) or beam is None:
            return heard_w
        passed = combined(beam / np.maximum(np.linalg.norm(beam, axis=0), 1e-30), self.rays(array, uav_m))
        return np.asarray(self.without_w(uav_m, heard_w) + (np.abs(passed) ** 2).sum(axis=0))

    def without_w(self, uav_m: Array, heard_w: Array) -> Array:
        """Return the noise that has no direction, given what one element hears."""
        return np.asarray(np.maximum(heard_w - self.power_w(uav_m), 1e-9 * heard_w))


def note_unmapped_jammers(scenario: Scenario, conditions: Conditions) -> None:
    """Say which jammers a gain map knows nothing of."""
    mapped = _mapped_places(scenario.as_it_is(conditions))
    for index, jammer in enumerate(conditions.jammers):
        if mapped and jammer.position_m not in mapped:
            logging.getLogger("aircomp").info(
                "conditions: jammers[%d]: the gain map has no device at its place, so it is heard by the distance "
                "law, through any terrain and buildings",
                index,
            )


def _mapped_places(scenario: Scenario) -> dict[tuple[float, ...], tuple[float, ...]]:
    """Return the places of the gain map's devices, by their x and y."""
    gain_map = scenario.site and scenario.site.gain_map
    return {place[:2]: place for place in gain_map.devices_m} if gain_map else {}
