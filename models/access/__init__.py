"""The accesses: the ways in which a cluster shares the air. Each says what a task takes, and what error it adds.

The planner, the check and the reports ask an access, and never test which one it is. A new access is a subclass here,
whose name ``link.access`` then takes, and an exchange that plays it in ``simulator/exchanges/``.
"""

from .base import Access, Ideal, Remedy, Sending, access_of
from .framed import Framed
from .levels import ByLevel, Outcome, TaskCost, Tasks, level_access_of
from .non_coherent import NonCoherent
from .packets import Packets

__all__ = [
    "Access",
    "ByLevel",
    "Framed",
    "Ideal",
    "NonCoherent",
    "Outcome",
    "Packets",
    "Remedy",
    "Sending",
    "TaskCost",
    "Tasks",
    "access_of",
    "level_access_of",
]
