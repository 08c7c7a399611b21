"""Maps that are fitted in flight: ``python benchmarks/mapping.py [cities] [fields] [speed]``.

The cities are the scenarios with a gain map in the folder that AIRCOMP_SITES names, and one that is made up.
"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import CASES, command, given_sites, main, table

import numpy as np  # isort: skip

from aircomp.models import Conditions, Scenario
from aircomp.planner import plan
from aircomp.scenarios import load_scenario
from aircomp.simulator import simulate
from aircomp.studies import fit_gain_map
from aircomp.studies.mapping.rehearsal import Rehearsal
from aircomp.studies.mapping.survey import survey

SEEDS = range(4)


def made_up_city() -> Scenario:
    """Return `town` with 25 dB lost behind roofs, and ripples of a few dB everywhere."""
    town, rng = load_scenario("town", {"site.blocked_loss_db": 25}), np.random.default_rng(0)
    x_m, y_m = np.arange(-300.0, 301, 10), np.arange(-230.0, 231, 10)
    places_m = np.stack(np.meshgrid(x_m, y_m), axis=-1)
    gains_db = 10 * np.log10(town.gain(places_m))
    waves = np.sin(places_m @ rng.normal(0, 0.04, (2, 30)) + rng.uniform(0, 7, 30))
    with tempfile.TemporaryDirectory() as folder:
        gains_db += waves @ rng.normal(0, 0.6, (30, gains_db.shape[-1]))
        np.savez(Path(folder) / "true.npz", x_m=x_m, y_m=y_m, gain_db=np.moveaxis(gains_db, -1, 0))
        return load_scenario("town", {"site.gain_map": f"{folder}/true.npz"}).model_copy(update={"name": "made up"})


def cities() -> None:
    """No roofs are given. Each cell has a default plan's tasks, and its worst cluster's MSE on the true gains."""

    def flights(true: Scenario, seed: int) -> Iterator[str]:
        unknown = true.model_copy(update={"site": None})
        world, flown = Conditions().with_channel(true_gain_map=true.site.gain_map), survey(unknown, 20)
        with tempfile.TemporaryDirectory() as folder:
            logs = [Path(folder) / f"{number}.csv" for number in range(2)]
            for count, log in enumerate(logs, start=1):
                Rehearsal.of(log, unknown, 14, seed).fly(flown, world)
                flown = [made := plan(fit_gain_map(unknown, logs[:count]).scenario)]
                worst = max(each.mse / each.mse_target for each in simulate(made, world, trials=2000).clusters)
                yield f"{made.tasks_per_cluster}, {worst:.2f}"

    traced = [each for each in map(load_scenario, given_sites()) if each.site.gain_map]
    rows = ((true.name, seed, *flights(true, seed)) for true in [*traced, made_up_city()] for seed in SEEDS)
    table(["city", "seed", "after the survey", "after one more flight"], rows)


def write_log(path: Path, places_m: np.ndarray, rssi_dbm: np.ndarray) -> None:
    """``rssi_dbm`` is ``[place, device]``, and NaN where nothing was heard."""
    with path.open("w") as file:
        file.write("device,rssi_dbm,x,y\n")
        for (x, y), powers in zip(places_m.tolist(), rssi_dbm.round(1).tolist(), strict=True):
            file.writelines(f"{n},{'' if dbm != dbm else dbm},{x:.1f},{y:.1f}\n" for n, dbm in enumerate(powers))


def made_up_powers(scenario: Scenario, places_m: np.ndarray, exponent: float, seed: int) -> np.ndarray:
    """Return the mean powers in dBm, with 5 dB of shadows that are correlated over 30 m."""
    devices_m = np.concatenate([cluster.xy_m for cluster in scenario.clusters])
    slant_m = np.hypot(np.linalg.norm(places_m[:, None] - devices_m, axis=-1), scenario.fleet.altitude_m)
    apart_m = np.linalg.norm(places_m[:, None] - places_m, axis=-1)
    shadows = np.linalg.cholesky(25 * np.exp(-apart_m / 30) + 1e-6 * np.eye(len(apart_m)))
    return -26 - 10 * exponent * np.log10(slant_m) + shadows @ np.random.default_rng(seed).normal(size=slant_m.shape)


def rows_over(scenario: Scenario, readings: int) -> np.ndarray:
    (west, south), (east, north) = scenario.surroundings_m(50)
    across = np.linspace(south, north, 30).repeat(readings // 30)
    along = np.concatenate([np.linspace(west, east, readings // 30)[:: (-1) ** row] for row in range(30)])
    return np.column_stack([along, across])


def fields() -> None:
    """40 devices and 2 dB of noise. Three packets in ten are lost."""
    data = load_scenario(CASES / "one-uav-200s.toml").to_dict()
    data["clusters"] = [cluster | {"devices_m": cluster["devices_m"][:10]} for cluster in data["clusters"][:4]]
    scenario = Scenario.from_dict(data)

    def row(exponent: float, lost: str, seed: int) -> tuple[object, ...]:
        rng, flown_m = np.random.default_rng(seed), rows_over(scenario, 1800)
        places_m = np.concatenate([flown_m, rng.uniform(flown_m.min(axis=0), flown_m.max(axis=0), (400, 2))])
        true_dbm = made_up_powers(scenario, places_m, exponent, seed)
        rssi_dbm = true_dbm[:1800] + rng.normal(0, 2, (1800, 40))
        order = rssi_dbm if lost == "the weakest" else rng.random(rssi_dbm.shape)
        rssi_dbm[order < np.quantile(order, 0.3)] = np.nan
        with tempfile.TemporaryDirectory() as folder:
            write_log(Path(folder) / "log.csv", flown_m, rssi_dbm)
            fit = fit_gain_map(scenario, Path(folder) / "log.csv")
        cautious_db, mean_db = (
            10 * np.log10(each.gain(places_m[1800:]))
            for each in (
                fit.scenario,
                fit.scenario.as_it_is(Conditions().with_channel(true_gain_map=fit.scenario.site.gain_map)),
            )
        )
        covered = np.abs(true_dbm[1800:] - 14 - mean_db) < 1.96 * (mean_db - cautious_db)
        return exponent, lost, fit.path_loss_exponent, f"{fit.coverage:.1%}", f"{covered.mean():.1%}"

    cases = [(exponent, lost) for exponent in (2.0, 2.3, 3.0) for lost in ("the weakest", "by chance")]
    header = ["exponent", "packets lost", "fitted", "held-out readings covered", "true gains covered"]
    table(header, (row(*case, seed) for seed, case in enumerate(cases)))


def speed() -> None:
    """120 devices. The larger log flies the same rows, and reads ten times as often."""
    scenario = load_scenario(CASES / "one-uav-200s.toml")

    def cost(readings: int) -> tuple[float, float]:
        true_dbm = made_up_powers(scenario, rows_over(scenario, 3000), 2.3, 0).repeat(readings // 3000, axis=0)
        rssi_dbm = true_dbm + np.random.default_rng(1).normal(0, 2, true_dbm.shape)
        rssi_dbm[rssi_dbm < np.quantile(rssi_dbm, 0.3)] = np.nan
        with tempfile.TemporaryDirectory() as folder:
            write_log(Path(folder) / "log.csv", rows_over(scenario, readings), rssi_dbm)
            done = command("fit", CASES / "one-uav-200s.toml", Path(folder) / "log.csv", "--json")
        assert json.loads(done.output)["heard"]
        return done.seconds, done.megabytes

    few, many = cost(3000), cost(30_000)
    table(["readings a device", "s", "MB", "times the first"], [(3000, *few, 1), (30_000, *many, many[0] / few[0])])


if __name__ == "__main__":
    main([cities, fields, speed])
