"""From a plan or a policy to measurements: sampled MSE, access delay, energy and a verdict."""

from ..models.aggregates import Aggregate
from .diagnosis import diagnose
from .effects.base import Burst, Craft, Effect, Path
from .policies.base import Observation, Order, Policy
from .results import Result
from .simulation import simulate
from .uplink import Uplink

__all__ = [
    "Aggregate",
    "Burst",
    "Craft",
    "Effect",
    "Observation",
    "Order",
    "Path",
    "Policy",
    "Result",
    "Uplink",
    "diagnose",
    "simulate",
]
