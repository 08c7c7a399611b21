"""The planner: ``python benchmarks/planning.py [PART ...]``, with the parts that the last line lists."""

import json
import math
import sys
import tempfile
import tomllib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from common import CASES, command, in_turns, main, planned, seconds, table


def counts() -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for name, known in (json.loads((CASES / "best-known.json").read_text()) | {"forty-clusters": "-"}).items():
            made = planned(CASES / f"{name}.toml")
            yield name, known, made.tasks, made.bound, made.seconds, made.megabytes

    table(["case", "best known", "tasks", "bound", "s", "MB"], rows())


def random() -> None:
    """A plan is proved within 2 % if no plan can have over 2 % more tasks. One that is proved impossible counts too."""
    from aircomp.models import NoPlanError
    from aircomp.models.plans.needs import Needs
    from aircomp.planner import plan
    from aircomp.planner.bounds import upper_bound
    from aircomp.planner.problem.problem import build_problem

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
                plain, made = in_turns([CASES / f"{name}.toml"], [_changed(folder, name, keys), *options])
            label = " ".join(map(str, options)) or "".join(f"{key} = {value}" for key, value in keys.items())
            yield f"`{label}`", made.tasks, made.seconds / plain.seconds

    for name, *values in (
        ("one-uav-200s", 50, 0.02, 8, [[600, -600]]),
        ("relaxed-two-uavs-80s", 30, 0.012, 3.3, [[0, 0], [0, 100]]),
    ):
        table([f"need, on {name}", "tasks", "times the plain run"], rows(name, *values))  # type: ignore[arg-type]


def needs() -> None:
    """Each preference on a case, and then 50 random scenarios with mixed needs."""
    from aircomp.models import NoPlanError, check_plan
    from aircomp.models.plans.figures import figure_of
    from aircomp.planner import plan

    sys.path.append(str(CASES.parent))
    from random_scenarios import with_random_needs

    def row(name: str, prefer: str, *settings: str) -> tuple[object, ...]:
        options = [word for setting in settings for word in ("--set", setting)]
        plain, made = in_turns([CASES / f"{name}.toml"], [CASES / f"{name}.toml", *options, "--prefer", prefer])
        figures = (f"{made.answer[key]:.4g}" for key in ("figure", "lower_bound"))
        return name, ", ".join(settings), prefer, *figures, made.seconds / plain.seconds

    rows = [
        row("one-uav-200s", "energy", "tasks=26"),
        row("one-uav-200s", "lap", "tasks=50"),
        row("relaxed-three-uavs-80s", "uavs", "tasks=60"),
        row("wide-field", "mse", "tasks=50"),
        row("wide-field", "mse", "tasks=50", "bases_m=[[-300,0]]", "ends_m=[[300,0]]"),
    ]
    table(["case", "with", "prefer", "found", "proved bound", "times the plain run"], rows)

    outcomes: Counter[str] = Counter()
    for scenario, prefer in map(with_random_needs, range(50)):
        try:
            made = plan(scenario, prefer=prefer)
            assert made.search is not None
            holds = check_plan(made).valid and (made.search.lower_bound or 0) <= figure_of(made, prefer)
            outcomes["a valid plan within its bounds" if holds else "WRONG"] += 1
        except NoPlanError as error:
            outcomes["none found" if "none was found" in str(error) else "proved impossible"] += 1
    table(["outcome", "scenarios"], outcomes.most_common())


def zones() -> None:
    """Ten random circles, thin walls and stars among the clusters."""
    from aircomp.scenarios import load_scenario

    sys.path.append(str(CASES.parent))
    from random_scenarios import with_random_zones

    def row(name: str) -> tuple[object, ...]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "scenario.json"
            path.write_text(json.dumps(with_random_zones(load_scenario(CASES / f"{name}.toml"), 0, 10).to_dict()))
            plain, made = in_turns([CASES / f"{name}.toml"], [path])
        return name, plain.tasks, made.tasks, made.bound, made.seconds / plain.seconds

    header = ["ten zones, on", "tasks without", "with", "bound", "times the plain run"]
    table(header, map(row, ("one-uav-200s", "one-uav-360s", "relaxed-two-uavs-80s")))


def one_site() -> None:
    """With adaptive radios. Each plan is then simulated on a fresh seed."""

    def row(name: str, preset: str) -> tuple[object, ...]:
        world, cells = ["--conditions", preset, "--conditions", "adaptive"], []
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"{each}.json" for each in ("average", "sure")]
            asked = [[CASES / f"{name}.toml", *world, "-o", path] for path in paths]
            made = in_turns([*asked[0], "--min-sites", 0], asked[1], turns=1)
            for each, path in zip(made, paths, strict=True):
                if not path.exists():
                    cells += ["no plan", "-"]
                    continue
                result = json.loads(command("simulate", path, *world, "--seed", 1, "--no-diagnose", "--json").output)
                cells += [each.tasks, f"{result['sites_passing']:.0%}"]
        return name, preset, *cells, made[1].seconds / made[0].seconds

    header = ["case", "preset", "tasks on average", "sites", "tasks for 95 %", "sites", "times as long"]
    cases = ("one-uav-200s", "rural"), ("one-uav-200s", "suburban"), ("relaxed-one-uav-200s", "urban")
    table(header, (row(*case) for case in cases))


def fading() -> None:
    """Each plan is then simulated on a fresh seed."""

    def row(name: str, preset: str) -> tuple[object, ...]:
        cells: list[object] = []
        for radios in ([], ["--conditions", "adaptive"]):
            with tempfile.TemporaryDirectory() as folder:
                world, path = ["--conditions", preset, *radios], Path(folder) / "plan.json"
                plain, made = in_turns(
                    [CASES / f"{name}.toml"], [CASES / f"{name}.toml", *world, "--min-sites", 0, "-o", path], turns=1
                )
                result = json.loads(command("simulate", path, *world, "--seed", 1, "--no-diagnose", "--json").output)
            verdict = "" if result["verdict"] == "pass" else f" ({result['verdict']})"
            cells += [f"{made.tasks}{verdict}", made.seconds / plain.seconds]
        outage = max(cluster["outage_rate"] for cluster in result["clusters"])
        return name, preset, *cells, made.answer["ceiling_tasks"], f"{outage:.0%}", f"{result['sites_passing']:.0%}"

    names = ("one-uav-200s", "relaxed-one-uav-200s", "two-uavs-160s", "relaxed-two-uavs-80s")
    header = ["case", "preset", "inverting", "time", "adaptive", "time", "ceiling", "outage", "sites"]
    table(header, (row(name, preset) for name in names for preset in ("rural", "suburban", "urban")))


def arrays() -> None:
    """Each plan is also simulated under the preset rural, where a beam is turned in every sample."""

    def row(name: str) -> tuple[object, ...]:
        case = CASES / f"{name}.toml"
        with tempfile.TemporaryDirectory() as folder:
            plain_path, array_path = Path(folder) / "plain.json", Path(folder) / "array.json"
            plain, small = in_turns([case, "-o", plain_path], [case, "--set", "array=[2,2]", "-o", array_path])

            def simulating(world: str) -> str:
                options = "--no-diagnose", "--conditions", world
                plain_s, array_s = (
                    command("simulate", path, *options, repeats=2).seconds for path in (plain_path, array_path)
                )
                return f"{array_s / plain_s:.2f} ({array_s / plain_s * plain.tasks / small.tasks:.2f})"

            costs = small.seconds / plain.seconds, simulating("ideal"), simulating("rural")
        return name, plain.tasks, small.tasks, planned(case, "--set", "array=[4,4]").tasks, *costs

    header = ["case", "one antenna", "2 x 2", "4 x 4", "planning", "simulating", "under rural"]
    table(header, map(row, ("two-uavs-80s", "one-uav-200s", "relaxed-two-uavs-80s", "relaxed-three-uavs-80s")))


def steering() -> None:
    """Under Rayleigh fading with adaptive radios. The times are of 2,000 trials, for one task."""
    from aircomp.scenarios import load_conditions, load_scenario
    from aircomp.simulator import simulate
    from aircomp.studies import run

    world = load_conditions("adaptive", {"channel.rayleigh": True})

    def row(name: str) -> tuple[object, ...]:
        runs = [run(load_scenario(CASES / f"{name}.toml", {"fleet.array": [n, n]}), world) for n in (1, 2)]
        one_s, four_s = (seconds(partial(simulate, each.plan, trials=2000), 1) / len(each.plan.links) for each in runs)
        return name, *(f"{each.plan.tasks_per_cluster}, {each.result.verdict}" for each in runs), four_s / one_s

    table(["case", "one antenna", "2 x 2", "times as long"], map(row, ("one-uav-200s", "far-apart-b", "two-uavs-160s")))


def frontier() -> None:
    def row(name: str) -> tuple[object, ...]:
        plain_s = planned(CASES / f"{name}.toml").seconds
        cost = command("frontier", CASES / f"{name}.toml", "-o", "out", "--json")
        points = json.loads(cost.output)["points"]
        best = (max((p["tasks_per_cluster"] for p in points if p["max_delay_s"] <= cap), default=0) for cap in caps_s)
        return name, *best, cost.seconds / plain_s

    caps_s = (20, 30, 40, 50, 67, 100)
    header = ["tasks at a wait of", *(f"{cap} s" for cap in caps_s), "times the plain run"]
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
        first_s = None
        for slots, devices in ((1, 1), (10, 1), (1, 10), (10, 10)):
            keys = {"clusters": crowded(devices), "mission.slot_s": 200 / (400 * slots)}
            keys |= {"clusters.mse_target": 0.002 / devices, "clusters.power_budget_w": 0.8 * slots / devices}
            with tempfile.TemporaryDirectory() as folder:
                made = planned(_changed(folder, "one-uav-200s", keys))
            first_s = first_s or made.seconds
            yield 400 * slots, 120 * devices, made.tasks, made.seconds / first_s, made.megabytes

    table(["slots", "devices", "tasks", "times the first", "MB"], rows())


if __name__ == "__main__":
    main([counts, random, limits, needs, zones, fading, one_site, arrays, steering, frontier, scaling])
