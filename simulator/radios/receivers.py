"""How a UAV scales what it hears into an estimate of the sum."""

from abc import ABC, abstractmethod

from ..world.medium import Reception


class Receiver(ABC):
    @abstractmethod
    def scale(self, heard: Reception) -> Reception:
        """Return the reception, which comes at the planned eta, at the eta that this receiver chooses."""


class PlannedReceiver(Receiver):
    def scale(self, heard: Reception) -> Reception:
        return heard
