"""Jobs that combine the planner and the simulator: runs, replays, replanning, comparisons, sweeps and frontiers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparisons import compare
    from .frontiers import frontier
    from .mapping.fitting import fit_gain_map
    from .policies.choosing import make_env
    from .policies.replanning import Replan
    from .runs.end_to_end import run
    from .runs.folder import load_run, save_run
    from .runs.playing import Run
    from .runs.replays import replay
    from .sweeps.sweeping import load_sweep, sweep

__all__ = [
    "Replan",
    "Run",
    "compare",
    "fit_gain_map",
    "frontier",
    "load_run",
    "load_sweep",
    "make_env",
    "replay",
    "run",
    "save_run",
    "sweep",
]

_HOMES = {
    "comparisons": ("compare",),
    "frontiers": ("frontier",),
    "mapping.fitting": ("fit_gain_map",),
    "policies.choosing": ("make_env",),
    "policies.replanning": ("Replan",),
    "runs.end_to_end": ("run",),
    "runs.folder": ("load_run", "save_run"),
    "runs.playing": ("Run",),
    "runs.replays": ("replay",),
    "sweeps.sweeping": ("load_sweep", "sweep"),
}


def __getattr__(name: str) -> Any:
    """Load the planner and the simulator only for the jobs that need them."""
    for module in (module for module, names in _HOMES.items() if name in names):
        return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
