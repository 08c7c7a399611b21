"""The runs behind Figures 2 to 9 of Fu et al. (2023), for the printed target and the fitted one."""

import importlib.util
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...models.plans.plan import Plan
from ...models.support.types import Progress, no_progress
from ...planner import Options
from ...scenarios import load_scenario
from ...scenarios.reading import PathLike, bundled
from ...scenarios.writing import claim_folder, write_folder
from ...simulator.preparation import Sampling
from ..sweeps.grid import Grid, Point, Replications
from ..sweeps.store import Row, Store, compute
from ..sweeps.sweeping import rows_as_csv
from ..sweeps.workers import starter
from .claims import claims_table

FOLDER_KIND = "reproduction"
_TARGETS = {"printed": "paper-one-uav", "fitted": "paper-one-uav-fitted"}
_SCHEMES = ["joint", "equal-power", "static", "orthogonal"]
_STATIC_GROUPS = ((0, 1, 5), (2, 3, 4))
_TRIALS = 1000
_TENTHS_W = [tenths / 10 for tenths in range(1, 9)]
_LONG_LAPS_S = list(range(40, 361, 40))
_SERIES: dict[str, dict[str, list[Any]]] = {
    # What each series varies: UAVs, durations in s, budgets in W, and schemes.
    "paths-1": {"count": [1], "duration_s": [50, 150], "power_budget_w": [0.8], "scheme": ["joint"]},
    "power-1": {"count": [1], "duration_s": [200], "power_budget_w": _TENTHS_W, "scheme": _SCHEMES[:3]},
    "duration-1": {"count": [1], "duration_s": _LONG_LAPS_S, "power_budget_w": [0.8], "scheme": _SCHEMES[:3]},
    "paths-2": {"count": [2], "duration_s": [80], "power_budget_w": [0.8], "scheme": ["joint"]},
    "power-2": {"count": [2], "duration_s": [80], "power_budget_w": [0.1, 0.2, 0.4, 0.6, 0.8, 1.0], "scheme": _SCHEMES},
    "duration-2": {"count": [2], "duration_s": [40, 80, 120, 160, 200], "power_budget_w": [0.8], "scheme": _SCHEMES},
    "delay": {"count": [1, 2, 3], "duration_s": [40, 80, 120, 160, 200], "power_budget_w": [0.8], "scheme": ["joint"]},
}  # fmt: skip


@dataclass(frozen=True)
class Reproduction:
    rows: list[Row]
    """Each has a ``target``, a ``series``, the varied keys, a ``slot_bound`` and a sweep's measures."""
    plans: dict[tuple[str, str], list[Plan]]
    """For each target and series of paths."""
    claims: list[Row]


def reproduce(
    folder: PathLike,
    *,
    method: str = "fast",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Reproduction:
    """Make the runs, resuming from what the folder holds, and write ``results.csv`` and ``claims.csv``."""
    Options.from_dict({"method": method})
    if workers is None and scheduler is None and importlib.util.find_spec("distributed") is None:
        workers = 0
    start = starter(workers, scheduler)
    if claim_folder(folder, FOLDER_KIND) is None:
        write_folder(folder, FOLDER_KIND, {})
    points, store = list(_points(method)), Store(Path(folder))
    rows, _ = compute(points, len(points), store, start, progress)
    plans: dict[tuple[str, str], list[Plan]] = {}
    for row in rows:
        if row["series"].startswith("paths") and (plan := store.plan(row)):
            plans.setdefault((row["target"], row["series"]), []).append(plan)
    claims = claims_table(rows, plans)
    write_folder(folder, FOLDER_KIND, {"results.csv": rows_as_csv(rows), "claims.csv": rows_as_csv(claims)})
    return Reproduction(rows, plans, claims)


def _points(method: str) -> Iterator[Point]:
    for target, name in _TARGETS.items():
        path = bundled("builtin")[name]
        scenario = load_scenario(path)
        middles = [np.concatenate([scenario.clusters[c].xy_m for c in group]).mean(axis=0) for group in _STATIC_GROUPS]
        for series, vary in _SERIES.items():
            for count in vary["count"]:
                keys = vary | {"count": [count], "method": [method]}
                if count == 2:
                    keys["static_positions_m"] = [np.round(middles, 4).tolist()]
                for point in Grid(path, keys, None, Replications(), Sampling(trials=_TRIALS)):
                    labels = {key: point.labels[key] for key in (*vary, "method")}
                    slots = round(labels["duration_s"] / scenario.mission.slot_s)
                    labels["slot_bound"] = count * slots // len(scenario.clusters)
                    yield replace(point, labels={"target": target, "series": series} | labels)
