"""What a UAV received from single devices as it flew."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ..scenario import Scenario
from ..support.schema import Number, Table
from ..support.types import Array

_USUAL_SENT_DBM = 14.0


class PowerLog(NamedTuple):
    """Arrays have an entry for each packet, in the order of the flight."""

    devices: Array
    """The sender's place among all devices, from 0."""
    places_m: Array
    """``[packet, 2]``: where the UAV was."""
    rssi_dbm: Array
    """NaN for a packet that was not heard."""
    sent_dbm: Array

    @property
    def gains_db(self) -> Array:
        return np.asarray(self.rssi_dbm - self.sent_dbm)

    def only(self, packets: Array) -> "PowerLog":
        return PowerLog(*(column[packets] for column in self))


def joined(logs: list[PowerLog]) -> PowerLog:
    return PowerLog(*map(np.concatenate, zip(*logs, strict=True)))


class _Sent(Table):
    sent_dbm: Annotated[Number, Field(ge=-60, le=60)]


def sent_by_device_dbm(scenario: Scenario, given_dbm: float | None) -> Array:
    """Return the power at which each device sends a log's packets: as given, or else its peak, or else 14 dBm."""
    if given_dbm is not None:
        given_dbm = _Sent.from_dict({"sent_dbm": given_dbm}).sent_dbm
    peaks_dbm = (10 * np.log10(1e3 * c.peak_power_w) if c.peak_power_w else _USUAL_SENT_DBM for c in scenario.clusters)
    by_cluster = [peak_dbm if given_dbm is None else given_dbm for peak_dbm in peaks_dbm]
    return np.repeat(by_cluster, [cluster.size for cluster in scenario.clusters])
