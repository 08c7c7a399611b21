"""A plan in the MATLAB layout, turned into the plain data of a JSON plan."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..models.errors import InputError
from ..models.support.points import as_points
from .mat_elements import plain_variables
from .reading import parse_document, read_bytes

_POINT_LISTS = ("devices_m", "polygon_m", "bases_m", "ends_m", "static_positions_m")
_VARIABLES = (
    *("format", "version", "scenario", "tasks_per_cluster", "positions_m", "links"),
    *("upper_bound", "made_for", "search", "index_base", "extra_json"),
)
"""A workspace may hold any others, of any kind."""
_LINK_FIELDS = ("slot", "uav", "cluster", "eta", "power_w")


def read_mat_plan(path: Path) -> dict[str, Any]:
    """Return the plan's data, with the dimensions that MATLAB drops put back and indices from 0."""
    variables = read_mat_variables(path, _VARIABLES)
    for key in ("scenario", "positions_m", "links", "index_base"):
        if key not in variables:
            raise InputError(f"{path}: {key}: is missing; `aircomp export --format mat` shows the layout")
    key = "scenario"
    try:
        data = {name: _plain(name, value) for name, value in variables.items() if name != "links"}
        scenario = data["scenario"]
        scenario |= {name: [scenario[name]] for name in ("clusters", "no_fly") if isinstance(scenario.get(name), dict)}

        key = "positions_m"
        positions = np.asarray(variables[key], dtype=float)
        slots = round(scenario["mission"]["duration_s"] / scenario["mission"]["slot_s"])
        shape = (slots, int(scenario["fleet"]["count"]), 2)
        if positions.shape != tuple(size for size in shape if size != 1):
            raise InputError(f"{path}: {key}: is {positions.shape}, but the scenario needs slots x UAVs x 2 = {shape}")
        data[key] = positions.reshape(shape).tolist()

        key = "links"
        data[key] = _links(path, variables[key], data["index_base"], int(np.prod(scenario["fleet"].get("array", 1))))
        key = "extra_json"
        extra = parse_document(data.get(key, "{}"), f"{path}: {key}", is_json=True)
        if "data" in extra:
            scenario.setdefault("data", extra["data"])
        if "symbols" in extra:
            for cluster, symbols in zip(scenario["clusters"], extra["symbols"], strict=True):
                cluster["symbols"] = symbols
        return extra | data
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, ArithmeticError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(
            f"{path}: {key}: does not fit the plan layout ({error!r:.100}); `aircomp export --format mat` shows it"
        ) from None


def read_mat_variables(path: Path, names: tuple[str, ...]) -> dict[str, Any]:
    """Return those of these variables that the file has."""
    from scipy.io import loadmat

    content = read_bytes(path)
    try:
        content = plain_variables(content, names)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # SciPy's reader has no error type of its own.
        raise InputError(f"{path}: is no readable .mat file ({error}); save it with -v7") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        filled = {
            name: inner for name, inner in value.items() if not (isinstance(inner, np.ndarray) and not inner.size)
        }
        return {name: _plain(name, inner) for name, inner in filled.items()}
    if key in _POINT_LISTS and not isinstance(value, str):
        if isinstance(value, np.ndarray) and value.dtype == object:  # Only some of the devices have heights.
            return [np.asarray(point, dtype=float).tolist() for point in value]
        return np.atleast_2d(np.asarray(value, dtype=float)).tolist()
    if key == "device_ids":
        return [str(name).rstrip() for name in np.atleast_1d(value)]
    if isinstance(value, list):
        return [_plain("", inner) for inner in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _links(path: Path, table: dict[str, Any], base: Any, elements: int) -> list[dict[str, Any]]:
    if base not in (0, 1):
        raise InputError(f"{path}: index_base: should be 1, as in MATLAB, or 0, but is {base!r:.40}")
    slot, uav, cluster, eta, power = (np.atleast_1d(np.asarray(table[key], dtype=float)) for key in _LINK_FIELDS)
    if not len(slot):
        return []
    if power.ndim == 1:
        power = power.reshape(len(slot), -1)
    links = []
    for n, m, c, scale, row in zip(slot - base, uav - base, cluster - base, eta, power.tolist(), strict=True):
        while row and np.isnan(row[-1]):
            row.pop()
        links.append(dict(zip(_LINK_FIELDS, (float(n), float(m), float(c), float(scale), row), strict=True)))
    if "continues" in table:
        for link, flag in zip(links, np.atleast_1d(table["continues"]).tolist(), strict=True):
            link["continues"] = {0: False, 1: True}.get(flag, flag)
    if "beam" in table:
        for link, beam in zip(links, _beams(table["beam"], len(links), elements), strict=True):
            link["beam"] = beam
    return links


def _beams(values: Any, links: int, elements: int) -> list[Any]:
    """They are links x elements x 2, or else links x elements as MATLAB's own complex numbers."""
    array = np.asarray(values)
    pairs = as_points(array) if array.size == links * elements else array.astype(float)
    return list(pairs.reshape(links, elements, 2).tolist())
