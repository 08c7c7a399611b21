"""Run folders: all that is needed to play a run again, wherever the folder is moved."""

import json
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ...models.causes import in_effect
from ...models.conditions import Conditions
from ...models.errors import InputError, require
from ...models.plans.file_format import VERSION, migrated_conditions, plan_from_dict, plan_to_dict, require_format
from ...models.plans.plan import Plan
from ...models.support.schema import Index, Number, Table
from ...scenarios.encoding import json_bytes
from ...scenarios.reading import PathLike, read_document, read_our_text
from ...scenarios.writing import require_finished, write_folder
from ...simulator import Result
from ...simulator.tracks import with_starts
from .playing import Run

RUN_FORMAT, TRACE_FORMAT = "aircomp-run", "aircomp-trace"
RUN_VERSION = 3


class Manifest(Table):
    format: str
    version: int
    versions: dict[str, str]


class _Event(Table):
    """What every record of a trace has."""

    model_config = Table.model_config | {"extra": "allow"}

    event: str
    time_s: Number
    lap: Index
    uav: Index | None
    """None for a request."""


class _Replans(Table):
    plans: list[dict[str, Any]]


def current_versions() -> dict[str, str]:
    """Return what the last digits of a simulation depend on. NumPy's sines differ with the instruction set."""
    versions = {name: metadata.version(name) for name in ("uav-aircomp", "numpy", "scipy", "simpy")}
    kernels = np.lib.introspect.opt_func_info(func_name="^sin$", signature="float32")
    instructions = "".join(f" {kernel['current']}" for kernel in kernels.get("sin", {}).values())
    return versions | {"processor": platform.machine() + instructions}


def save_run(run: Run, folder: PathLike, extra_files: Mapping[str, bytes] | None = None) -> None:
    """Write a run folder, with ``extra_files`` such as those of `render_report`. All of it, or nothing.

    The folder must be new, empty, or an earlier run's.
    """
    require(run, Run, "run", "run() or Run(plan, conditions, result)")
    events, conditions = run.result.trace, in_effect(run.conditions, run.plan.scenario)
    header = {"event": "start", "time_s": 0.0, "format": TRACE_FORMAT, "version": VERSION, "events": len(events)}
    manifest = Manifest(format=RUN_FORMAT, version=RUN_VERSION, versions=current_versions())
    files = {
        "run.json": json_bytes(manifest.to_dict(), indent=1),
        "plan.json": json_bytes(plan_to_dict(run.plan)),
        "conditions.json": json_bytes(with_starts(run.plan, conditions, run.result.laps).to_dict()),
        "result.json": json_bytes(run.result.to_dict(), indent=1),
        "trace.jsonl": b"".join(map(json_bytes, (header, *events))),
    }
    if run.replans:
        files["replans.json"] = json_bytes({"plans": list(map(plan_to_dict, run.replans))})
    write_folder(folder, "run", {**(extra_files or {}), **files})


def read_manifest(folder: PathLike) -> Manifest:
    require_finished(folder)
    path = Path(folder) / "run.json"
    try:
        data = read_document(path, is_ours=True)
    except InputError:
        if not Path(folder).is_dir() or not path.exists():
            raise InputError(
                f"{folder}: is no run folder, having no run.json; `aircomp simulate -o` makes one"
            ) from None
        raise
    require_format(data, RUN_FORMAT, str(path), RUN_VERSION)
    return Manifest.from_dict(data, str(path))


def load_run(folder: PathLike) -> Run:
    """Read a run folder. Raises `InputError` if a part is missing or cut short."""
    read_manifest(folder)
    planned, result = Path(folder) / "plan.json", Path(folder) / "result.json"
    plan, world = plan_from_dict(read_document(planned, is_ours=True), str(planned)), _read_conditions(Path(folder))
    measured = Result.from_dict(
        read_document(result, is_ours=True) | {"trace": _read_trace(Path(folder) / "trace.jsonl")}, str(result)
    )
    return Run(plan, world, measured, _read_replans(Path(folder) / "replans.json"))


def has_other_conditions(path: Path, conditions: Conditions) -> bool:
    """Say whether a path is a run folder that was played in another world than this."""
    return (
        (path / "run.json").is_file() and (path / "conditions.json").is_file() and _read_conditions(path) != conditions
    )


def _read_conditions(folder: Path) -> Conditions:
    path = folder / "conditions.json"
    return Conditions.from_dict(migrated_conditions(read_document(path, is_ours=True), str(path)), str(path))


def _read_replans(path: Path) -> tuple[Plan, ...]:
    plans = _Replans.from_dict(read_document(path, is_ours=True), str(path)).plans if path.exists() else ()
    return tuple(plan_from_dict(plan, f"{path}: plans[{number}]") for number, plan in enumerate(plans))


def _read_trace(path: Path) -> tuple[dict[str, Any], ...]:
    records = []
    for number, line in enumerate(read_our_text(path).rstrip().split("\n"), start=1):
        try:
            records.append(json.loads(line))
        except (ValueError, RecursionError):
            raise InputError(f"{path}: line {number}: is cut short or damaged; copy the run folder again") from None
        if number > 1:
            _Event.from_dict(records[-1], f"{path}: line {number}")
    header, *events = records
    require_format(header, TRACE_FORMAT, str(path))
    if len(events) != header.get("events"):
        raise InputError(
            f"{path}: has {len(events)} of its {header.get('events')} events, so it is cut short or edited; "
            "copy the run folder again"
        )
    return tuple(events)
