"""Gain maps from NumPy's and MATLAB's files."""

import io
import math
import zipfile
from pathlib import Path

import numpy as np

from ...models.channel.sampling import LEAST_GAIN_DB
from ...models.errors import InputError, plural
from ...models.scenario import Scenario
from ...models.site.tables import GainMap, pack
from ...models.support import limits
from ...models.support.points import lengths
from ...models.support.types import Array
from ..mat_elements import numbers_in_variables
from ..matlab import read_mat_variables
from ..reading import note, warn
from ..writing import write_file

_NAMES = ("x_m", "y_m", "gain_db", "gain", "deviation_db", "altitude_m", "devices_m")
_SAME_PLACE_M = 0.01
_BELOW_THE_WEAKEST_DB = 20.0
"""A cell that no ray reached is taken to be so much weaker than the weakest that one did. Gains are interpolated in dB,
so a far lower one would spoil the cells round it."""
_FAR_PEAK_ALTITUDES = 3.0


def read_gain_map(path: Path, scenario: Scenario, usual_height_m: float) -> GainMap:
    """Read a map whose layers are the scenario's devices, in the order of its clusters."""
    arrays = _arrays(path)
    for key, array in arrays.items():
        if array.dtype.kind not in "fiu":
            raise InputError(f"{path}: {key}: holds {array.dtype}; give real numbers")
    for key in ("x_m", "y_m"):
        nodes = arrays.get(key, np.zeros(0))
        if nodes.squeeze().ndim != 1 or nodes.size < 2 or not np.isfinite(nodes).all():
            raise InputError(f"{path}: {key}: should be the list of the map's nodes along that axis, in metres")
    if ("gain_db" in arrays) == ("gain" in arrays):
        raise InputError(f"{path}: needs one of gain_db, in decibels, and gain, which is linear")

    x_m, y_m = arrays["x_m"].ravel().astype(float), arrays["y_m"].ravel().astype(float)
    devices_m = np.concatenate([cluster.xyz_m(usual_height_m) for cluster in scenario.clusters])
    key = "gain_db" if "gain_db" in arrays else "gain"
    shape = (len(devices_m), len(y_m), len(x_m))

    def of_its_shape(name: str) -> Array:
        if shape not in (arrays[name].shape, (1, *arrays[name].shape)):
            raise InputError(
                f"{path}: {name}: has the shape {list(arrays[name].shape)}, but the scenario's devices, y_m and x_m "
                f"need [device, y, x] = {list(shape)}; transpose it, or list the same devices"
            )
        return arrays[name].reshape(shape).astype(np.result_type(arrays[name], np.float32))

    gains_db = _in_db(path, key, of_its_shape(key), x_m, y_m)
    _warn_if_misplaced(path, gains_db, x_m, y_m, devices_m, scenario.fleet.altitude_m)
    if "devices_m" in arrays:
        heights_given = [len(place) == 3 or usual_height_m > 0 for c in scenario.clusters for place in c.devices_m]
        _require_same_devices(path, np.atleast_2d(arrays["devices_m"]), devices_m, np.array(heights_given))
    altitude_m = arrays.get("altitude_m", np.array(scenario.fleet.altitude_m))
    if altitude_m.size != 1:
        raise InputError(f"{path}: altitude_m: has {altitude_m.size} values; a map is for one altitude")

    if unchecked := [name for name in ("altitude_m", "devices_m") if name not in arrays]:
        note(path, [f"it has no {' and no '.join(unchecked)}, so it is taken to be made for this scenario's"])
    x_step, y_step = (1 if axis[0] < axis[-1] else -1 for axis in (x_m, y_m))

    def as_layers(array: Array) -> Array:
        return np.moveaxis(array[:, ::y_step, ::x_step], 0, -1)

    more = {
        "altitude_m": float(altitude_m.item()),
        "devices_m": [place for cluster in scenario.clusters for place in cluster.devices_m],
        "packed_deviations": pack(as_layers(of_its_shape("deviation_db"))) if "deviation_db" in arrays else None,
    }
    return GainMap.of(x_m[::x_step], y_m[::y_step], as_layers(gains_db), str(path), **more)


def save_gain_map(scenario: Scenario, path: Path) -> None:
    """Write a scenario's fitted map, so that `read_gain_map` reads it back."""
    gain_map = scenario.site and scenario.site.gain_map
    assert scenario.site and gain_map and gain_map.deviations_db is not None
    claim_map_file(path)
    devices_m = [cluster.xyz_m(scenario.site.device_height_m) for cluster in scenario.clusters]
    content = io.BytesIO()
    np.savez_compressed(
        content,
        x_m=gain_map.x_m,
        y_m=gain_map.y_m,
        gain_db=np.moveaxis(gain_map.values, -1, 0),
        deviation_db=np.moveaxis(gain_map.deviations_db, -1, 0),
        altitude_m=gain_map.altitude_m,
        devices_m=np.concatenate(devices_m),
    )
    write_file(path, content.getvalue())


def claim_map_file(path: Path) -> None:
    """Raise `InputError` unless a fitted map may be written here. It replaces only another fitted map."""
    if path.suffix.lower() != ".npz":
        raise InputError(f"{path}: a fitted map is a .npz file; end its name so")
    if path.exists() and "deviation_db" not in _arrays(path):
        raise InputError(f"{path}: is no fitted map, and would be lost; choose another name with -o")


def _arrays(path: Path) -> dict[str, Array]:
    """Read the arrays, once their headers have shown that they are within the limit."""
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the name and the folder")
    try:
        if path.suffix.lower() == ".mat":
            with path.open("rb") as file:
                for name, count, is_double in numbers_in_variables(file):
                    _require_size(path, name, count if name in _NAMES else 0, is_double=is_double)
            return {name: np.asarray(value) for name, value in read_mat_variables(path, _NAMES).items()}
        with zipfile.ZipFile(path) as archive:
            names = [name for name in _NAMES if f"{name}.npy" in archive.namelist()]
            others = [name.removesuffix(".npy") for name in archive.namelist() if name[:-4] not in names]
            if others:
                note(path, [f"{others[:6]!r:.200} are not used; a map's arrays are {', '.join(_NAMES)}"])
            return {name: _array(path, archive, name) for name in names}
    except InputError:
        raise
    except Exception as error:  # Neither zipfile nor NumPy has one type for a damaged file.
        raise InputError(
            f"{path}: is no .npz or .mat of plain arrays ({error!s:.100}); write it with numpy.savez, or save -v7"
        ) from None


def _array(path: Path, archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.kind not in "fiu":
            raise InputError(f"{path}: {name}: holds {dtype}; give real numbers, in plain arrays")
        _require_size(path, name, math.prod(shape), is_double=dtype.kind == "f" and dtype.itemsize > 4)
        file.seek(0)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))


def _require_size(path: Path, name: str, count: int, *, is_double: bool) -> None:
    size = count * (8 if is_double else 4)
    if size > limits.MAX_GRID_BYTES:
        mend = "save it in single precision, or use larger cells" if is_double else "use larger cells"
        raise InputError(
            f"{path}: {name}: takes {size >> 20:,} MiB, past the limit of {limits.MAX_GRID_BYTES >> 20} MiB; {mend}"
        )


def _in_db(path: Path, key: str, gains: Array, x_m: Array, y_m: Array) -> Array:
    """Return the gains ``[device, y, x]`` in dB, with a stand-in where no signal arrives."""
    is_linear = key == "gain"
    is_wrong = ~((gains >= 0) & (gains <= 1)) if is_linear else ~(gains <= 0)
    is_none = gains <= (10 ** (LEAST_GAIN_DB / 10) if is_linear else LEAST_GAIN_DB)
    if (is_wrong & ~np.isnan(gains)).mean() > 0.5 or (not is_linear and gains.min() > -1):
        mend = "call linear gains gain, and gains in decibels gain_db; negate a path loss"
        kind = "a linear gain is from 0 to 1" if is_linear else "a gain in dB is negative"
        raise InputError(
            f"{path}: {key}: runs from {np.nanmin(gains):.3g} to {np.nanmax(gains):.3g}, but {kind}; {mend}"
        )
    if is_wrong.any():
        device, row, column = np.unravel_index(is_wrong.argmax(), gains.shape)
        wanted = "from 0 to 1, and 0" if is_linear else "negative, and -inf"
        raise InputError(
            f"{path}: {key}[{device}, {row}, {column}]: is {str(gains[device, row, column]).replace('nan', 'NaN')}, "
            f"for device {device} at x = {x_m[column]:g} and y = {y_m[row]:g} m. A gain is {wanted} where no signal "
            f"arrives; mend {plural(int(is_wrong.sum()), 'such cell')}"
        )
    if is_none.all():
        raise InputError(f"{path}: {key}: has no signal in any cell; trace the map again, with more rays")
    gains_db = 10 * np.log10(np.where(is_none, 1, gains)) if is_linear else gains
    if not is_none.any():
        return np.asarray(gains_db)
    stand_in_db = max(float(gains_db[~is_none].min()) - _BELOW_THE_WEAKEST_DB, LEAST_GAIN_DB)
    told = f"{plural(int(is_none.sum()), 'cell')} of zero gain count as {stand_in_db:.0f} dB"
    note(
        path, [f"{told}, {_BELOW_THE_WEAKEST_DB:g} dB below the weakest other; more rays or reflections may fill them"]
    )
    return np.where(is_none, gains_db.dtype.type(stand_in_db), gains_db)


def _warn_if_misplaced(
    path: Path, gains_db: Array, x_m: Array, y_m: Array, devices_m: Array, altitude_m: float
) -> None:
    """A device is heard best from somewhere near it. Where the map says otherwise, its axes are likely mixed up."""
    rows, columns = np.unravel_index(gains_db.reshape(len(gains_db), -1).argmax(axis=1), gains_db.shape[1:])

    def away_m(rows: Array, columns: Array) -> float:
        return float(lengths(np.column_stack([x_m[columns], y_m[rows]]) - devices_m[:, :2]).mean())

    as_given_m = away_m(rows, columns)
    causes = {"its y axis runs the other way": away_m(len(y_m) - 1 - rows, columns)}
    if len(x_m) == len(y_m):
        causes["it is saved as [device, x, y]"] = away_m(columns, rows)
    cause = min(causes, key=causes.__getitem__)
    is_explained = as_given_m > max(2 * causes[cause], altitude_m / 2)
    if np.ptp(gains_db) and (is_explained or as_given_m > _FAR_PEAK_ALTITUDES * altitude_m):
        guess = f"It seems that {cause}" if is_explained else "Check its axes, and the order of its devices"
        warn(f"{path}: its gains peak about {as_given_m:.0f} m from their devices. {guess}; a map is [device, y, x]")


def _require_same_devices(path: Path, mapped_m: Array, devices_m: Array, heights_given: Array) -> None:
    if mapped_m.shape not in ((len(devices_m), 2), (len(devices_m), 3)):
        raise InputError(
            f"{path}: devices_m: has the shape {list(mapped_m.shape)}, but the scenario has {len(devices_m)} devices; "
            "give [x, y] or [x, y, z] for each"
        )
    agrees = np.abs(mapped_m - devices_m[:, : mapped_m.shape[1]]) <= _SAME_PLACE_M
    agrees[:, 2:] |= ~heights_given[:, None]
    if not agrees.all():
        row = int(agrees.all(axis=1).argmin())
        raise InputError(
            f"{path}: devices_m: row {row} is {mapped_m[row].tolist()}, but that device of the scenario is at "
            f"{devices_m[row].tolist()}; list the same devices, in the order of the clusters"
        )
