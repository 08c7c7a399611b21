"""Files in and out: scenarios, conditions and plans."""

from .conditions_file import load_conditions
from .plan_file import load_plan, save_plan
from .scenario_file import load_scenario

__all__ = ["load_conditions", "load_plan", "load_scenario", "save_plan"]
