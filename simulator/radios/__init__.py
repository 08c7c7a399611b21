"""How devices set their power, and how UAVs scale what they hear: the parts that the conditions choose."""

from ...models.conditions import Hardware
from .budget import Budget as Budget
from .power_control import Inversion, PlannedPower
from .power_control import PowerControl as PowerControl
from .receivers import PlannedReceiver
from .receivers import Receiver as Receiver


def power_control_of(hardware: Hardware) -> PowerControl:
    return Inversion() if hardware.power_control == "invert" else PlannedPower()


def receiver_of(hardware: Hardware) -> Receiver:
    return PlannedReceiver()
