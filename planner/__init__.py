"""From a scenario to a plan: flight paths, schedule, powers and receive scaling."""

from .planning import plan

__all__ = ["plan"]
