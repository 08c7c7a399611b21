"""How devices set their power, and how UAVs scale what they hear: the parts that the conditions choose."""

from ..preparation import Setup
from .budget import Budget as Budget
from .power_control import AdaptivePower, Inversion, PlannedPower
from .power_control import PowerControl as PowerControl
from .receivers import AdaptiveReceiver, PlannedReceiver
from .receivers import Receiver as Receiver


def power_control_of(setup: Setup) -> PowerControl:
    hardware = setup.conditions.hardware
    if hardware.power_control == "adaptive":
        return AdaptivePower(hardware, setup.outlooks)
    return PlannedPower() if hardware.power_control == "planned" else Inversion(hardware)


def receiver_of(setup: Setup) -> Receiver:
    hardware = setup.conditions.hardware
    return AdaptiveReceiver(hardware, setup.sources) if hardware.receiver == "adaptive" else PlannedReceiver()
