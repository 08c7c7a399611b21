"""Jobs that combine the planner and the simulator: runs, replays, replanning, sweeps and frontiers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .frontiers import frontier
    from .policies import make_env
    from .replanning import Replan
    from .replays import replay
    from .run_folder import load_run, save_run
    from .running import run
    from .runs import Run
    from .sweeps import load_sweep, sweep

__all__ = ["Replan", "Run", "frontier", "load_run", "load_sweep", "make_env", "replay", "run", "save_run", "sweep"]

_HOMES = {
    "frontiers": ("frontier",),
    "policies": ("make_env",),
    "replanning": ("Replan",),
    "replays": ("replay",),
    "run_folder": ("load_run", "save_run"),
    "running": ("run",),
    "runs": ("Run",),
    "sweeps": ("load_sweep", "sweep"),
}


def __getattr__(name: str) -> Any:
    """Load the planner and the simulator only for the jobs that need them."""
    for module in (module for module, names in _HOMES.items() if name in names):
        return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
