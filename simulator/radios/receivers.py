"""How a UAV scales what it hears into an estimate of the sum."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ...models.conditions import Hardware
from ...models.radios.mse import hardware_moments
from ...models.radios.slot_rules import adaptive_scale
from ..world.signals import Reception
from ..world.sources import Symbols


class Receiver(ABC):
    @abstractmethod
    def scale(self, cluster: int, heard: Reception) -> Reception:
        """Return ``heard``, which comes scaled by the planned eta, rescaled to the eta that this receiver chooses."""


class PlannedReceiver(Receiver):
    def scale(self, cluster: int, heard: Reception) -> Reception:
        return heard


class AdaptiveReceiver(Receiver):
    """Takes the eta of least MSE for the channels as estimated, the powers sent, and the data's covariance."""

    def __init__(self, hardware: Hardware, sources: Sequence[Symbols]) -> None:
        self._sources = sources
        self._flaws = hardware_moments(hardware, with_dropout=False)  # It knows who is silent.

    def scale(self, cluster: int, heard: Reception) -> Reception:
        source = self._sources[cluster]
        assert heard.sounding is not None
        scale = adaptive_scale(heard.sounding, self._flaws, source.bias_power, source.symbol_power)
        return heard.scaled(scale)


def receiver_of(hardware: Hardware, sources: Sequence[Symbols]) -> Receiver:
    if hardware.receiver == "adaptive":
        return AdaptiveReceiver(hardware, sources)
    return PlannedReceiver()
