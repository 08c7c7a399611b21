"""Jobs that combine the planner and the simulator: runs, replays, replanning, sweeps and frontiers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .policies import make_env
from .replanning import Replan
from .replays import replay
from .run_folder import load_run, save_run
from .runs import Run

if TYPE_CHECKING:
    from .frontiers import frontier
    from .planning import run
    from .sweeps import load_sweep, sweep

__all__ = ["Replan", "Run", "frontier", "load_run", "load_sweep", "make_env", "replay", "run", "save_run", "sweep"]

_NEED_THE_PLANNER = {"frontier": ".frontiers", "run": ".planning", "sweep": ".sweeps", "load_sweep": ".sweeps"}


def __getattr__(name: str) -> Any:
    """Load the planner and its solvers only for the jobs that plan."""
    if name not in _NEED_THE_PLANNER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_NEED_THE_PLANNER[name], __name__), name)
