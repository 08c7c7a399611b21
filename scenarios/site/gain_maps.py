"""Gain maps from NumPy's and MATLAB's files."""

import io
import math
from pathlib import Path

import numpy as np

from ...models.channel.sampling import LEAST_GAIN_DB, linear_in_db
from ...models.errors import InputError
from ...models.scenario import Scenario
from ...models.site.tables import GainMap, pack
from ...models.support.types import Array
from ..matlab import read_mat_variables
from ..reading import note, unpacked
from ..writing import write_file

_NAMES = ("x_m", "y_m", "gain_db", "gain", "deviation_db", "altitude_m", "devices_m")
_SAME_PLACE_M = 0.01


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
                f"need [device, y, x] = {list(shape)}"
            )
        return arrays[name].reshape(shape).astype(np.result_type(arrays[name], np.float32))

    gains = of_its_shape(key)
    gains_db = _checked_db(path, gains) if key == "gain_db" else linear_in_db(gains, f"{path}: gain")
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
    if path.suffix.lower() == ".mat":
        return {name: np.asarray(value) for name, value in read_mat_variables(path, _NAMES).items()}
    try:
        with unpacked(path) as archive:
            names = [name for name in _NAMES if f"{name}.npy" in archive.namelist()]
            others = [name.removesuffix(".npy") for name in archive.namelist() if name[:-4] not in names]
            if others:
                note(path, [f"{others[:6]!r:.200} are not used; a map's arrays are {', '.join(_NAMES)}"])
            return {name: _array(archive.read(f"{name}.npy")) for name in names}
    except InputError:
        raise
    except Exception as error:  # Neither zipfile nor NumPy has one type for a damaged file.
        raise InputError(
            f"{path}: is no .npz of plain arrays ({error!s:.100}); write it with numpy.savez, or as a .mat"
        ) from None


def _array(content: bytes) -> Array:
    """Read one array, once its header is known to ask for no more memory than the file holds."""
    file = io.BytesIO(content)
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if math.prod(shape) * dtype.itemsize > len(content):
        raise ValueError("an array is cut short")
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def _checked_db(path: Path, gains_db: Array) -> Array:
    if np.isnan(gains_db).any():
        raise InputError(f"{path}: gain_db: holds NaN; give every gain, and -inf or a low one where no signal arrives")
    if gains_db.max() > 0 or gains_db.min() > -1:
        raise InputError(
            f"{path}: gain_db: runs from {gains_db.min():.3g} to {gains_db.max():.3g}, and a gain in dB is negative; "
            "call linear gains gain, and negate a path loss"
        )
    return np.asarray(np.maximum(gains_db, LEAST_GAIN_DB))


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
