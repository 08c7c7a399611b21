"""How a UAV scales what it hears into an estimate of the sum."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ...models.conditions import Hardware
from ...models.radios.mse import hardware_moments
from ...models.radios.slot_rules import best_scale, estimate_variance
from ...models.support.types import Array
from ..world.dispatch import Task
from ..world.medium import Reception, Sounding
from ..world.sources import Symbols


class Receiver(ABC):
    @abstractmethod
    def factor(self, cluster: int, sounding: Sounding) -> Array | None:
        """Return this receiver's eta over the planned one, ``[sample]``; None if it keeps to the plan."""

    def scale(self, task: Task, heard: Reception) -> Reception:
        """Return the reception, which comes at the planned eta, at the eta that this receiver chooses."""
        factor = self.factor(task.link.cluster, heard.sounding)
        return heard if factor is None else heard.scaled(factor)


class PlannedReceiver(Receiver):
    def factor(self, cluster: int, sounding: Sounding) -> None:
        return None


class AdaptiveReceiver(Receiver):
    """Takes the eta of least MSE for the channels as estimated, the powers sent, and the data's covariance."""

    def __init__(self, hardware: Hardware, sources: Sequence[Symbols]) -> None:
        self._sources, self._estimate_variance = sources, estimate_variance(hardware)
        self._flaws = hardware_moments(hardware, with_dropout=False)  # It knows who is silent.

    def factor(self, cluster: int, sounding: Sounding) -> Array:
        source, flaws, (sent, estimate, outside) = self._sources[cluster], self._flaws, sounding
        believed = sent * estimate
        scatter = (flaws.power - flaws.mean**2) * believed**2
        if self._estimate_variance:
            scatter += flaws.power * self._estimate_variance * sent**2
        rest = (source.symbol_power[:, None] * scatter).sum(axis=0) + outside
        return best_scale(source.bias_power, flaws.mean * believed, rest)


def receiver_of(hardware: Hardware, sources: Sequence[Symbols]) -> Receiver:
    if hardware.receiver == "adaptive":
        return AdaptiveReceiver(hardware, sources)
    return PlannedReceiver()
