"""The nouns and the physics: scenarios, plans, conditions and the constraint check. No I/O."""

from .conditions import Conditions
from .errors import AircompError, InputError, InputWarning, NoPlanError
from .plans.check import Check, check_plan
from .plans.links import Link
from .plans.plan import Plan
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
