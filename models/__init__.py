"""The nouns and the physics: scenarios, plans, conditions and the constraint check. No I/O."""

from .check import Check, check_plan
from .conditions import Conditions
from .errors import AircompError, InputError, InputWarning, NoPlanError
from .plan import Link, Plan
from .scenario import Scenario

__all__ = [
    "AircompError",
    "Check",
    "Conditions",
    "InputError",
    "InputWarning",
    "Link",
    "NoPlanError",
    "Plan",
    "Scenario",
    "check_plan",
]
