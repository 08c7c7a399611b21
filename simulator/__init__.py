"""From a plan to measurements: sampled MSE, access delay, energy and a verdict."""

from .diagnosis import diagnose
from .effects.base import Burst, Craft, Effect, Path
from .results import Result
from .simulation import simulate

__all__ = ["Burst", "Craft", "Effect", "Path", "Result", "diagnose", "simulate"]
