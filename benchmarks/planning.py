"""The planner: ``python benchmarks/planning.py [PART ...]``, with the parts that the last line lists."""

import json
import math
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import CASES, command, given_sites, main, table


def planned(scenario: Path, *options: object, repeats: int = 1) -> tuple[dict[str, Any], float, float]:
    cost = command("plan", scenario, "--json", *options, repeats=repeats)
    return json.loads(cost.output), cost.seconds, cost.megabytes


def counts() -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for name, known in (json.loads((CASES / "best-known.json").read_text()) | {"forty-clusters": "-"}).items():
            made, *cost = planned(CASES / f"{name}.toml")
            tasks, bound = made["tasks_per_cluster"], made["upper_bound"]
            yield name, known, tasks, bound, f"{bound / tasks - 1:.0%}", made["limited_by"], *cost

    table(["case", "best known", "tasks", "bound", "gap", "bound set by", "s", "MB"], rows())


def random() -> None:
    """A plan is proved within 2 % if no plan can have over 2 % more tasks. One that is proved impossible counts too."""
    from aircomp.models import NoPlanError
    from aircomp.models.plans.needs import Needs
    from aircomp.planner import plan
    from aircomp.planner.bounds import upper_bound
    from aircomp.planner.problem import build_problem

    sys.path.append(str(CASES.parent))
    from random_scenarios import random_scenario

    gaps: dict[int, list[float]] = {1: [], 2: [], 3: []}
    for scenario in map(random_scenario, range(50)):
        try:
            made = plan(scenario, prefer="margin")
            gaps[scenario.fleet.count].append((made.upper_bound or 0) / made.tasks_per_cluster - 1)
        except NoPlanError:
            possible = upper_bound(build_problem(scenario, "joint", Needs())).tasks
            gaps[scenario.fleet.count].append(math.inf if possible else 0)
    groups = {**gaps, "all": [gap for each in gaps.values() for gap in each]}
    rows = (
        (
            uavs,
            len(each),
            *(f"{sum(gap <= most for gap in each) / len(each):.0%}" for most in (0.02, 0.1)),
            f"{max(each):.0%}",
        )
        for uavs, each in groups.items()
    )
    table(["UAVs", "scenarios", "proved within 2 %", "within 10 %", "widest gap"], rows)


def methods() -> None:
    def row(name: str) -> tuple[object, ...]:
        paper, slow_s, _ = planned(CASES / f"{name}.toml", "--method", "paper")
        fast, fast_s, _ = planned(CASES / f"{name}.toml", repeats=3)
        return name, paper["tasks_per_cluster"], slow_s, fast["tasks_per_cluster"], fast_s, slow_s / fast_s

    names = ("one-uav-50s", "one-uav-80s", "one-uav-200s", "relaxed-two-uavs-80s")
    table(["case", "paper: tasks", "s", "fast: tasks", "s", "times faster"], map(row, names))


def _changed(folder: str, name: str, overrides: dict[str, Any]) -> Path:
    from aircomp.scenarios.scenario_file import override

    path = Path(folder) / "scenario.json"
    path.write_text(json.dumps(override(tomllib.loads((CASES / f"{name}.toml").read_text()), overrides)))
    return path


def limits() -> None:
    def rows(name: str, cap_s: float, peak_w: float, battery_wh: float, bases_m: Any) -> Iterator[tuple[object, ...]]:
        for keys, options in (
            ({}, ["--conditions", "mild"]),
            ({}, ["--margin-db", 1]),
            ({}, ["--max-delay-s", cap_s]),
            ({"clusters.peak_power_w": peak_w}, []),
            ({"fleet.battery_wh": battery_wh}, []),
            ({"fleet.max_acceleration_mps2": 2}, []),
            ({"fleet.bases_m": bases_m}, []),
        ):
            with tempfile.TemporaryDirectory() as folder:
                path = _changed(folder, name, keys)  # The two take turns, since a machine's speed drifts.
                pairs = [(planned(CASES / f"{name}.toml"), planned(path, *options)) for _ in range(3)]
            plain_s, taken_s = (min(run[1] for run in runs) for runs in zip(*pairs, strict=True))
            label = " ".join(map(str, options)) or "".join(f"{key} = {value}" for key, value in keys.items())
            yield f"`{label}`", pairs[0][1][0]["tasks_per_cluster"], taken_s, taken_s / plain_s

    for name, *values in (
        ("one-uav-200s", 50, 0.02, 8, [[600, -600]]),
        ("relaxed-two-uavs-80s", 30, 0.012, 3.3, [[0, 0], [0, 100]]),
    ):
        table([f"need, on {name}", "tasks", "s", "times the plain run"], rows(name, *values))  # type: ignore[arg-type]


def zones() -> None:
    """Ten random circles, thin walls and stars among the clusters."""
    from aircomp.scenarios import load_scenario

    sys.path.append(str(CASES.parent))
    from random_scenarios import with_random_zones

    def row(name: str) -> tuple[object, ...]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "scenario.json"
            path.write_text(json.dumps(with_random_zones(load_scenario(CASES / f"{name}.toml"), 0, 10).to_dict()))
            pairs = [(planned(CASES / f"{name}.toml"), planned(path)) for _ in range(2)]
        (plain, made) = (run[0] for run in pairs[0])
        (plain_s, taken_s) = (min(r[1] for r in runs) for runs in zip(*pairs, strict=True))
        return (
            name,
            plain["tasks_per_cluster"],
            made["tasks_per_cluster"],
            made["upper_bound"],
            taken_s,
            taken_s / plain_s,
        )

    header = ["ten zones, on", "tasks without", "with", "bound", "s", "times the plain run"]
    table(header, map(row, ("one-uav-200s", "one-uav-360s", "relaxed-two-uavs-80s")))


def sites() -> None:
    """The built-in town, dipoles, a large made-up city, and the scenarios in the folder that AIRCOMP_SITES names."""
    from aircomp.scenarios import load_scenario

    def row(name: str, path: Path | str, folder: Path) -> tuple[object, ...]:
        data, repeats = load_scenario(path).to_dict(), 1 if name == "2 km city" else 2
        radio = {key: value for key, value in data["radio"].items() if not key.endswith("antenna")}
        data.pop("site", None)
        (folder / "plain.json").write_text(json.dumps(data | {"radio": radio}))
        (plain, plain_s, _), (made, *cost) = (
            planned(Path(each), repeats=repeats) for each in (folder / "plain.json", path)
        )
        return (
            name,
            plain["tasks_per_cluster"],
            made["tasks_per_cluster"],
            made["upper_bound"],
            *cost,
            cost[0] / plain_s,
        )

    with tempfile.TemporaryDirectory() as name:
        folder, data = Path(name), load_scenario(CASES / "one-uav-200s.toml").to_dict()
        data["radio"] |= {"uav_antenna": "dipole", "device_antenna": "dipole"}
        (folder / "dipoles.json").write_text(json.dumps(data))
        cases: dict[str, Path | str] = {path.stem: path for path in given_sites()}
        cases |= {"town": "town", "one-uav-200s, dipoles": folder / "dipoles.json", "2 km city": _large_city(folder)}
        header = ["site", "tasks if flat and open", "tasks", "bound", "s", "MB", "times the plain run"]
        table(header, (row(*case, folder) for case in cases.items()))


def _large_city(folder: Path) -> Path:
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


def fading() -> None:
    """Each plan is then simulated on a fresh seed. Plain and fading runs take turns, since a machine's speed drifts."""

    def row(name: str, preset: str) -> tuple[object, ...]:
        cells: list[object] = []
        for radios in ([], ["--conditions", "adaptive"]):
            with tempfile.TemporaryDirectory() as folder:
                world, path = ["--conditions", preset, *radios], Path(folder) / "plan.json"
                plain_s = planned(CASES / f"{name}.toml")[1]
                (made, taken_s, _) = planned(CASES / f"{name}.toml", *world, "-o", path)
                result = json.loads(command("simulate", path, *world, "--seed", 1, "--no-diagnose", "--json").output)
            cells += [made["tasks_per_cluster"], result["verdict"], taken_s / plain_s]
        return name, preset, *cells, made["ceiling_tasks"], f"{max(c['outage_rate'] for c in result['clusters']):.0%}"

    names = ("one-uav-200s", "relaxed-one-uav-200s", "two-uavs-160s", "relaxed-two-uavs-80s")
    presets = ("rural", "suburban", "urban")
    header = ["case", "preset", "inverting", "verdict", "time", "adaptive", "verdict", "time", "ceiling", "outage"]
    table(header, (row(name, preset) for name in names for preset in presets))


def arrays() -> None:
    """Each plan is also simulated under the preset rural, where a beam is turned in every sample."""

    def row(name: str) -> tuple[object, ...]:
        counts, costs = [], []
        for array in ([], ["--set", "array=[2,2]"], ["--set", "array=[4,4]"]):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "plan.json"
                made, taken_s, _ = planned(CASES / f"{name}.toml", *array, "-o", path)
                counts.append(made["tasks_per_cluster"])
                if len(costs) < 2:  # A task at a time, since arrays give more of them.
                    played = (command("simulate", path, "--no-diagnose", "--conditions", w) for w in ("ideal", "rural"))
                    costs.append([taken_s, *(each.seconds / counts[-1] for each in played)])
        return name, *counts, *(with_array / plain for plain, with_array in zip(*costs, strict=True))

    header = ["case", "one antenna", "2 x 2", "4 x 4", "planning", "simulating", "under rural"]
    table(header, map(row, ("two-uavs-80s", "one-uav-200s", "relaxed-two-uavs-80s", "relaxed-three-uavs-80s")))


def frontier() -> None:
    def row(name: str) -> tuple[object, ...]:
        plain_s = planned(CASES / f"{name}.toml")[1]
        cost = command("frontier", CASES / f"{name}.toml", "-o", "out", "--json")
        points = json.loads(cost.output)["points"]
        best = (max((p["tasks_per_cluster"] for p in points if p["max_delay_s"] <= cap), default=0) for cap in caps_s)
        return name, *best, len(points), cost.seconds, cost.seconds / plain_s

    caps_s = (20, 30, 40, 50, 67, 100)
    header = ["tasks at a wait of", *(f"{cap} s" for cap in caps_s), "points", "s", "times the plain run"]
    table(header, map(row, ("one-uav-200s", "relaxed-one-uav-200s")))


def scaling() -> None:
    """Budgets and targets move with the size, so that each problem is about as tight as the first."""
    base = tomllib.loads((CASES / "one-uav-200s.toml").read_text())["clusters"]

    def crowded(times: int) -> list[dict[str, Any]]:
        return [
            cluster | {"devices_m": [[x + 0.1 * n, y] for x, y in cluster["devices_m"] for n in range(times)]}
            for cluster in base
        ]

    def rows() -> Iterator[tuple[object, ...]]:
        first = None
        for slots, devices in ((1, 1), (3, 1), (10, 1), (1, 3), (1, 10), (10, 10)):
            keys = {"clusters": crowded(devices), "mission.slot_s": 200 / (400 * slots)}
            keys |= {"clusters.mse_target": 0.002 / devices, "clusters.power_budget_w": 0.8 * slots / devices}
            with tempfile.TemporaryDirectory() as folder:
                made, taken_s, megabytes = planned(_changed(folder, "one-uav-200s", keys))
            first = first or taken_s
            yield 400 * slots, 120 * devices, made["tasks_per_cluster"], taken_s, taken_s / first, megabytes

    table(["slots", "devices", "tasks", "s", "times the first", "MB"], rows())


def scheduling() -> None:
    """The worst cost of Algorithm 1 over the exact optimum, on costs drawn uniformly from 1 to 2."""
    import numpy as np

    from aircomp.planner.paper.scheduling import schedule_by_duals, schedule_exactly, worst_cost

    def row(uavs: int, tasks: int) -> tuple[object, ...]:
        gaps = []
        for seed in range(50):
            costs = np.random.default_rng(seed).uniform(1, 2, (30, uavs, 6))
            exact, dual = (method(costs, tasks, uavs) for method in (schedule_exactly, schedule_by_duals))
            if exact is not None and dual is not None:
                gaps.append(worst_cost(costs, dual) / worst_cost(costs, exact) - 1)
        optimal = int(np.sum(np.array(gaps) == 0))
        return uavs, f"{tasks * 6 / (30 * uavs):.0%}", len(gaps), optimal, f"{np.mean(gaps):.1%}", f"{max(gaps):.1%}"

    sizes = ((1, 2), (1, 4), (1, 5), (2, 4), (2, 8), (2, 10))
    table(["UAVs", "slots used", "feasible of 50", "optimal", "mean gap", "worst gap"], (row(*size) for size in sizes))


if __name__ == "__main__":
    main([counts, random, methods, limits, zones, sites, fading, arrays, frontier, scaling, scheduling])
