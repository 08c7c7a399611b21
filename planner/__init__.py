"""From a scenario to a plan: flight paths, schedule, powers and receive scaling.

`plan` and `with_bound` are public. The other three names are all that the rest of the project may use.
"""

from .job.options import Options as Options
from .planning import Planner as Planner
from .planning import plan, with_bound
from .planning import start_planner as start_planner

__all__ = ["plan", "with_bound"]
