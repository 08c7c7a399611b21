"""Plan files: JSON, and the MATLAB layout."""

import contextlib
from pathlib import Path

from ..models.errors import InputError
from ..models.plans.file_format import PLAN_FORMAT, plan_from_dict, plan_to_dict
from ..models.plans.plan import Plan
from .encoding import json_bytes
from .reading import PathLike, read_document
from .writing import write_file


def load_plan(path: PathLike) -> Plan:
    """Read a plan from a JSON or a .mat file, or from a run folder."""
    file = Path(path)
    if file.suffix.lower() == ".mat":
        from .matlab import read_mat_plan

        return plan_from_dict(read_mat_plan(file), str(file))
    if file.suffix.lower() in (".npz", ".npy", ".pkl", ".pickle", ".csv"):
        raise InputError(f"{file}: a plan is JSON or .mat; make one with Plan.from_arrays(), and then save_plan()")
    file = plan_file_of(file)
    data = read_document(file, is_ours=file != Path(path))
    if "format" not in data and "mission" in data:
        raise InputError(f"{file}: is a scenario, not a plan; make one with `aircomp plan`")
    return plan_from_dict(data, str(file))


def plan_file_of(path: Path) -> Path:
    """Return the plan within a run folder; any other path stays as it is."""
    with contextlib.suppress(OSError):
        if (path / "plan.json").is_file():
            return path / "plan.json"
    return path


def is_plan(path: Path) -> bool:
    """Say whether `load_plan` is the reader for a path. Raises `InputError` for a file that no reader can open."""
    return path.suffix.lower() == ".mat" or read_document(plan_file_of(path)).get("format") == PLAN_FORMAT


def claim_plan_file(path: PathLike) -> None:
    """Raise `InputError` if saving a plan there would destroy something that is no plan."""
    file = Path(path)
    if file.suffix.lower() == ".mat":
        raise InputError(f"{file}: plans are saved as JSON; `aircomp export --format mat` then converts one")
    with contextlib.suppress(InputError, OSError):
        if not file.exists() or not file.stat().st_size or read_document(file).get("format") == PLAN_FORMAT:
            return
    raise InputError(f"{file}: exists and is not a plan file; choose another name")


def save_plan(plan: Plan, path: PathLike) -> None:
    """Write a plan as JSON, atomically. Only an earlier plan is ever replaced."""
    claim_plan_file(path)
    write_file(path, json_bytes(plan_to_dict(plan)))
