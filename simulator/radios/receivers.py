"""How a UAV scales what it hears into an estimate of the sum."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ...models.conditions import Hardware
from ...models.radios.mse import hardware_moments
from ...models.radios.slot_rules import best_scale, estimate_variance
from ..world.signals import Reception
from ..world.sources import Symbols


class Receiver(ABC):
    @abstractmethod
    def scale(self, cluster: int, heard: Reception) -> Reception:
        """Return the reception, which comes at the planned eta, at the eta that this receiver chooses."""


class PlannedReceiver(Receiver):
    def scale(self, cluster: int, heard: Reception) -> Reception:
        return heard


class AdaptiveReceiver(Receiver):
    """Takes the eta of least MSE for the channels as estimated, the powers sent, and the data's covariance."""

    def __init__(self, hardware: Hardware, sources: Sequence[Symbols]) -> None:
        self._sources, self._estimate_variance = sources, estimate_variance(hardware)
        self._flaws = hardware_moments(hardware, with_dropout=False)  # It knows who is silent.

    def scale(self, cluster: int, heard: Reception) -> Reception:
        source, flaws, (sent, estimate, outside) = self._sources[cluster], self._flaws, heard.sounding
        believed = sent * estimate
        scatter = (flaws.power - flaws.mean**2) * believed**2
        if self._estimate_variance:
            scatter += flaws.power * self._estimate_variance * sent**2
        rest = (source.symbol_power[:, None] * scatter).sum(axis=0) + outside
        return heard.scaled(best_scale(source.bias_power, flaws.mean * believed, rest))


def receiver_of(hardware: Hardware, sources: Sequence[Symbols]) -> Receiver:
    if hardware.receiver == "adaptive":
        return AdaptiveReceiver(hardware, sources)
    return PlannedReceiver()
