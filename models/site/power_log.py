"""What a UAV received from single devices as it flew."""

from typing import Annotated, NamedTuple

from pydantic import Field

from ..support.schema import Number, Table
from ..support.types import Array


class PowerLog(NamedTuple):
    """Arrays have an entry for each packet, in the order of the flight."""

    devices: Array
    """The sender's place among all devices, from 0."""
    places_m: Array
    """``[packet, 2]``: where the UAV was."""
    rssi_dbm: Array
    """NaN for a packet that was not heard."""


class _Sent(Table):
    sent_dbm: Annotated[Number, Field(ge=-60, le=60)]


def check_sent(sent_dbm: float) -> None:
    """Raise `InputError` unless a device can send at this power."""
    _Sent.from_dict({"sent_dbm": sent_dbm})
