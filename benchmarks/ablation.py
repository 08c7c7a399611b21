"""What each entry of ``planner/tuning.py`` is worth: ``python benchmarks/ablation.py [NAME ...]``, by default all.

Each entry in turn takes the value that switches its heuristic off, or else a plainer or cheaper one. The scenarios are
planned again, and the row gives the change. A scenario whose search never reads the entry is not planned again.
AIRCOMP_SCENARIOS sets how many random scenarios join the stored cases, and AIRCOMP_SITES names a folder of more sites.
"""

import json
import math
import os
import sys
import time
import types
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from common import CASES, given_sites, table

sys.path.append(str(CASES.parent))

import numpy as np

from aircomp.models import NoPlanError, Scenario, check_plan
from aircomp.models.flight.paths import steps
from aircomp.models.plans.delay import access_delays_s
from aircomp.models.plans.needs import Needs
from aircomp.models.support.cores import usable_cores
from aircomp.models.support.points import lengths
from aircomp.models.support.types import no_progress
from aircomp.planner import Options, start_planner, tuning
from aircomp.planner.fast.site import lattice
from aircomp.scenarios import load_scenario
from random_scenarios import random_scenario, with_random_zones

RANDOM_SCENARIOS, OF_EACH_VARIANT = int(os.environ.get("AIRCOMP_SCENARIOS", "100")), 18
SITES = 6

ALTERNATIVES: dict[str, tuple[Any, str]] = {
    "STARTS_A_FURTHER_UAV": ((4, 4), "plain"),
    "STARTS_FOR_ZONES": ((0, 0), "zones"),
    "STARTS_WITH_A_HINT": (9, "plain"),
    "STARTS_FROM_FORMATIONS": (False, "plain"),
    "FORMATION_COST_NOISE": (0, "plain"),
    "HOVER_SPOT_STEPS": (0, "plain"),
    "FORMATION_ORDER_TRIES": (0, "plain"),
    "SIDESTEP_AMONG_ZONES": (0, "zones"),
    "CORNER_WEIGHT": (0, "zones"),
    "COARSE_STEP": (1.2, "plain"),
    "COARSE_SLOTS_A_STOP": ((4, 8), "plain"),
    "GLIMPSING": (tuning.GLIMPSING._replace(rounds=2), "plain"),
    "PROMISING_SHARE": (0, "plain"),
    "SCREENING": (tuning.SCREENING._replace(rounds=2), "plain"),
    "DECIDING": (tuning.DECIDING._replace(rounds=4), "plain"),
    "SURVIVING_SHARE": (0.01, "plain"),
    "REFINING": (tuning.Annealing(0.015, 0.005, 2), "plain"),
    "AT_THE_BOUND": (2, "plain"),
    "PRICE_STEP": (1e3, "plain"),
    "WEIGHT_FORESIGHT": (1, "plain"),
    "STRIDE_FACTORS": ((1, 1), "plain"),
    "PRICE_DAMPING": (1.2, "plain"),
    "PRICE_BARRIER": (0.005, "plain"),
    "SCALES_AMPLE_BUDGETS": (False, "ample power"),
    "SHORTLIST_LENGTH": (1, "plain"),
    "CLUSTERS_IN_REACH": (2, "plain"),
    "PATH_SMOOTHING": (0.002, "plain"),
    "STEEPENS_WITH_INTERFERENCE": (False, "plain"),
    "STIFFER_AT_PEAK": (0, "peaks"),
    "EQUAL_POWER_STEEPNESS": ((12.0, 12.0), "equal power"),
    "ROUNDING_ROUNDS": (1, "plain"),
    "PATH_STEPS": ((3, 3), "plain"),
    "WEIGHT_STEP": (1, "plain"),
    "ROUNDS_AHEAD": (3, "caps"),
    "MEAN_LOAD_WEIGHT": (0, "plain"),
    "WAIT_RESOLUTION": (1.3, "plain"),
    "NEAR_THE_COUNT": (1.02, "plain"),
    "VISIT_COUNTS_TRIED": (1, "plain"),
    "SHARE_OF_VISITS_IF_FEW": (0, "tight caps"),
    "TASKS_OF_A_TIGHT_CAP": (1000, "tight caps"),
    "FIRST_TRY_WHEN_RESHAPING": (1, "tight caps"),
    "SECONDS_A_KNOT": (1e-6, "plain"),
    "SPREADING_SHARES": ((0.97,), "plain"),
    "LATTICE_PLACES": (1000, "sites"),
    "LOOP_RADII": ((), "sites"),
    "ROUTES_WITHOUT_GAIN": (8, "sites"),
    "SETTLING_TEMPERATURES": ((0.1, 0.02), "sites"),
    "DEAREST_OFFER": (1e9, "sites"),
    "ROUTE_ROUNDS": (1, "sites"),
    "WORTH_OF_A_SHORT_ROUTE": (10, "sites"),
    "SITE_STARTS_FOR_A_FLEET": (1, "sites"),
}
"""For each entry: its other value, and the family of scenarios that it is for."""


class Member(NamedTuple):
    family: str
    source: str | int
    """A stored case, or the seed of a random scenario."""
    cap_s: float | None = None


class Outcome(NamedTuple):
    tasks: int
    seconds: float
    entries_read: frozenset[str]
    qualities: tuple[float, ...] = ()
    """The longest wait, the mean wait, the length of the paths and the worst MSE."""


def family(name: str) -> list[Member]:
    """The plain family is the stored cases and the random scenarios. The others add a limit to some of those."""
    if name == "plain":
        sources = [*json.loads((CASES / "best-known.json").read_text()), *range(RANDOM_SCENARIOS)]
        return [Member(name, source) for source in sources]
    if name == "tight caps":
        return [
            Member(name, case, cap_s) for cap_s in (20, 30, 40) for case in ("one-uav-200s", "relaxed-one-uav-200s")
        ]
    if name == "sites":
        given = [str(path.with_suffix("")) for path in given_sites()]
        return [Member(name, source) for source in (*given, *range(SITES))]
    return [Member(name, seed) for seed in range(OF_EACH_VARIANT)]


def job_of(family_name: str, source: str | int, cap_s: float | None) -> tuple[Scenario, Needs, Options]:
    if isinstance(source, str):
        return load_scenario(CASES / f"{source}.toml"), Needs(max_delay_s=cap_s), Options()
    scenario = random_scenario(source)
    needs = Needs()
    options = Options()
    data = scenario.to_dict()
    match family_name:
        case "zones":
            scenario = with_random_zones(scenario, source)
        case "sites":
            scenario = _in_a_random_town(source)
        case "caps":
            needs = Needs(max_delay_s=scenario.mission.duration_s / (3, 5, 8)[source % 3])
        case "equal power":
            options = Options(scheme="equal-power")
        case "peaks":
            peaked = [each | {"peak_power_w": each["power_budget_w"] / 25} for each in data["clusters"]]
            scenario = Scenario.from_dict(data | {"clusters": peaked})
        case "ample power":
            ample = [each | {"power_budget_w": each["power_budget_w"] * 100} for each in data["clusters"]]
            scenario, options = Scenario.from_dict(data | {"clusters": ample}), Options(prefer="margin")
    return scenario, needs, options


def _in_a_random_town(seed: int) -> Scenario:
    """Return the built-in town with its devices scattered anew over its open ground, for one UAV or two."""
    town = load_scenario("town", {"fleet.count": 1 + seed % 2, "mission.slot_s": 1})
    rng = np.random.default_rng(seed)
    assert town.site is not None
    assert town.site.buildings is not None
    data = town.to_dict()
    for cluster in data["clusters"]:
        places_m = np.mean(cluster["devices_m"], axis=0) + rng.uniform(-50, 50, (200, 2))
        cluster["devices_m"] = places_m[town.site.buildings.in_cell(places_m) == 0][:8].tolist()
    return Scenario.from_dict(data)


def plan_with(changes: dict[str, Any], member: Member) -> Outcome:
    """Plan with some entries changed, and note which entries the search reads."""
    scenario, needs, options = job_of(*member)
    read: set[str] = set()

    class Watched(types.ModuleType):
        def __getattribute__(self, name: str) -> Any:
            read.add(name)
            return changes[name] if name in changes else super().__getattribute__(name)

    tuning.__class__ = Watched
    lattice._lattice.cache_clear()
    start = time.process_time()
    try:
        with start_planner(options, no_progress) as planner:
            made = planner.best(scenario, needs)
    except NoPlanError:
        return Outcome(0, time.process_time() - start, frozenset(read))
    seconds, waits_s = time.process_time() - start, access_delays_s(made)
    flown_m = lengths(steps(made.positions_m)).sum() + scenario.fleet.altitude_m  # Hovering must not divide by zero.
    qualities = waits_s.longest.max(), waits_s.mean.mean(), flown_m, check_plan(made).worst_mse_ratio or 1
    return Outcome(made.tasks_per_cluster, seconds, frozenset(read), qualities)


def rows(names: list[str], pool: ProcessPoolExecutor) -> Iterator[tuple[object, ...]]:
    usual: dict[str, list[Outcome]] = {}
    for name in names:
        value, family_name = ALTERNATIVES[name]
        if family_name not in usual:
            usual[family_name] = list(pool.map(partial(plan_with, {}), family(family_name)))
        members = dict(zip(family(family_name), usual[family_name], strict=True))
        affected = {member: outcome for member, outcome in members.items() if name in outcome.entries_read}
        pairs = list(zip(affected.values(), pool.map(partial(plan_with, {name: value}), affected), strict=True))

        tasks = sum(after.tasks - before.tasks for before, after in pairs)
        alike = [(before, after) for before, after in pairs if before.tasks == after.tasks > 0]
        logs = [np.log(np.divide(after.qualities, before.qualities)) for before, after in alike]
        ratios = np.exp(np.mean(logs, axis=0)) if logs else [math.nan] * 4
        slower = sum(after.seconds for _, after in pairs) / (sum(before.seconds for before, _ in pairs) or math.nan)
        changes = (f"{ratio - 1:+.1%}" for ratio in ratios)
        yield f"`{name}`", value, f"{len(pairs)} {family_name}", f"{tasks:+}", *changes, f"{slower - 1:+.0%}"


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ALTERNATIVES):
        sys.exit(f"{min(unknown)}: is no entry of planner/tuning.py; use {', '.join(ALTERNATIVES)}")
    with ProcessPoolExecutor(usable_cores()) as processes:
        header = ["entry", "set to", "scenarios", "tasks", "longest wait", "mean wait", "path", "MSE", "time"]
        table(header, rows(sys.argv[1:] or list(ALTERNATIVES), processes))
