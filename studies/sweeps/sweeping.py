"""Parameter sweeps, and their folders."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...models.errors import InputError, plural
from ...models.plans.file_format import VERSION, require_format
from ...models.support.csv_text import csv_bytes
from ...models.support.display import frame_of, html_table
from ...models.support.schema import Table
from ...models.support.types import Progress, no_progress
from ...scenarios.conditions_file import Sources
from ...scenarios.encoding import json_bytes
from ...scenarios.reading import PathLike, read_document
from ...scenarios.scenario_file import ScenarioSource
from ...scenarios.writing import claim_folder, write_folder
from ...simulator import Aggregate, Effect
from ...simulator.preparation import Sampling
from .grid import Grid, Replications
from .jobs import OwnCode, OwnPlanner
from .store import Row, Store, compute
from .workers import starter

_SWEEP_FORMAT = "aircomp-sweep"


@dataclass(frozen=True)
class Sweep:
    """The outcome of `sweep`."""

    keys: tuple[str, ...]
    """The varied keys."""
    rows: list[Row]
    """The rows of ``results.csv``."""
    reused: int
    """How many of them were already in the folder."""

    def to_frame(self) -> Any:
        """Return the rows as a ``pandas.DataFrame``."""
        return frame_of(self.rows)

    def __repr__(self) -> str:
        return f"<Sweep of {plural(len(self.rows), 'point')} over {list(self.keys)}>"

    def _repr_html_(self) -> str:
        shown = (*self.keys, "tasks_per_cluster", "verdict", "worst_mse_ratio", "access_delay_mean_s")
        return html_table(repr(self)[1:-1], [{key: row.get(key) for key in shown} for row in self.rows])


class _SweepFile(Table):
    model_config = Table.model_config | {"extra": "ignore"}

    vary: dict[str, list[Any]]
    rows: list[dict[str, Any]]


def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Sequence[Any]],
    folder: PathLike,
    *,
    conditions: Sources = None,
    plan_for_conditions: bool = False,
    planner: OwnPlanner | None = None,
    policy: str = "plan",
    effects: Sequence[Effect] = (),
    aggregate: Aggregate | None = None,
    layouts: int = 1,
    repeats: int = 1,
    trials: int | None = None,
    laps: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Sweep:
    """Plan and simulate every combination in ``vary``, and write ``results.csv`` into the folder.

    ``scenario`` and ``conditions`` are objects, files or built-in names. Plans are made for the paper's world, or with
    ``plan_for_conditions`` for each point's own, and played under the conditions and the built-in ``policy``.
    ``planner(scenario)`` takes the place of ours; it gets the varied planner keys, and with ``plan_for_conditions``
    the ``conditions``, as keywords. Points already in the folder are reused, except with ``effects`` or an
    ``aggregate``. ``workers`` is the size of a local
    Dask cluster, 0 for none; ``scheduler`` is the address of the caller's own.
    """
    if planner is not None and not callable(planner):
        raise InputError(f"planner: is {planner!r:.60}; pass a function that takes a scenario and returns a plan")
    replications = Replications.from_dict({"layouts": layouts, "repeats": repeats})
    sampling = Sampling.from_dict({"trials": trials, "laps": laps, "seed": seed})
    grid = Grid(scenario, vary, conditions, replications, sampling, plan_for_conditions, policy, planner is not None)
    start = starter(workers, scheduler)
    if claim_folder(folder, "sweep") is None:
        write_folder(folder, "sweep", {})
    rows, reused = compute(
        grid, grid.size, Store(Path(folder)), start, progress, OwnCode(planner, tuple(effects), aggregate)
    )
    record = {"format": _SWEEP_FORMAT, "version": VERSION, **grid.description(), "rows": rows}
    write_folder(folder, "sweep", {}, group="figures")  # They show the rows that are about to be replaced.
    write_folder(folder, "sweep", {"results.csv": rows_as_csv(rows), "sweep.json": json_bytes(record)})
    return Sweep(tuple(vary), rows, reused)


def load_sweep(folder: PathLike) -> Sweep:
    """Read the rows of a finished sweep, whichever release computed them."""
    path = Path(folder) / "sweep.json"
    data = read_document(path)
    require_format(data, _SWEEP_FORMAT, str(path))
    stored = _SweepFile.from_dict(data, str(path))
    return Sweep(tuple(stored.vary), stored.rows, len(stored.rows))


def rows_as_csv(rows: Sequence[Row]) -> bytes:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    return csv_bytes(columns, ([_as_cell(row.get(column)) for column in columns] for row in rows))


def _as_cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
