"""Jammers, which reach a UAV through the scenario's channel, as a device at their place would."""

import logging

import numpy as np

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
