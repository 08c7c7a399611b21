"""Planning on sites: ``python benchmarks/sites.py``. AIRCOMP_SITES may name a folder of more scenarios."""

import json
import tempfile
import tomllib
from pathlib import Path

from common import CASES, given_sites, in_turns, table


def row(name: str, path: Path | str, folder: Path) -> tuple[object, ...]:
    from aircomp.scenarios import load_scenario

    data = load_scenario(path).to_dict()
    data.pop("site", None)
    radio = {key: value for key, value in data["radio"].items() if not key.endswith("antenna")}
    (folder / "plain.json").write_text(json.dumps(data | {"radio": radio}))
    plain, made = in_turns([folder / "plain.json"], [path], turns=1 if name == "2 km city" else 2)
    counts = (made.tasks, made.bound) if "tasks_per_cluster" in made.answer else ("no plan", "-")
    return name, plain.tasks, *counts, made.seconds, made.megabytes, made.seconds / plain.seconds


def with_dipoles(folder: Path) -> Path:
    data = tomllib.loads((CASES / "one-uav-200s.toml").read_text())
    data["radio"] |= {"uav_antenna": "dipole", "device_antenna": "dipole"}
    (folder / "dipoles.json").write_text(json.dumps(data))
    return folder / "dipoles.json"


def large_city(folder: Path) -> Path:
    """Write 2 km x 2 km of roofs in cells of 2 m, with 500 devices in its streets."""
    import numpy as np

    rng = np.random.default_rng(0)
    block = np.pad(np.ones((20, 20)), (5, 0))
    heights_m = np.kron(rng.integers(6, 30, (40, 40)), block)
    heading = "ncols 1000\nnrows 1000\nxllcorner 0\nyllcorner -2000\ncellsize 2"
    np.savetxt(folder / "roofs.asc", heights_m, "%d", header=heading, comments="")
    streets_m = (np.argwhere(heights_m == 0)[:, ::-1] + 0.5) * (2, -2)
    clusters = []
    for centre_m in rng.uniform((250, -1750), (1750, -250), (10, 2)):
        devices_m = rng.choice(streets_m[np.linalg.norm(streets_m - centre_m, axis=1) < 60], 50, replace=False)
        clusters.append({"mse_target": 0.002, "power_budget_w": 0.1, "devices_m": devices_m.tolist()})
    document = {
        "mission": {"duration_s": 400, "slot_s": 1},
        "fleet": {"count": 1, "altitude_m": 100, "max_speed_mps": 25, "min_separation_m": 50},
        "radio": {"noise_dbm": -80, "reference_gain_db": -40},
        "site": {"buildings": "roofs.asc", "device_height_m": 1.5},
        "clusters": clusters,
    }
    (folder / "city.json").write_text(json.dumps(document))
    return folder / "city.json"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        cases: dict[str, Path | str] = {path.stem: path for path in given_sites()}
        cases |= {"town": "town", "one-uav-200s, dipoles": with_dipoles(scratch), "2 km city": large_city(scratch)}
        header = ["site", "tasks if flat", "tasks", "bound", "s", "MB", "times the plain run"]
        table(header, (row(*case, scratch) for case in cases.items()))
