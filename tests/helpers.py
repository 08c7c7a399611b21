"""What the tests share: small scenarios, stored cases, and a second, plain statement of the physics."""

import functools
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from aircomp.models import Conditions, Link, Plan, Scenario
from aircomp.planner import plan
from aircomp.scenarios import load_plan, load_scenario
from aircomp.scenarios.scenario_file import override

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
FOREIGN_PLAN = CASES / "relaxed-two-uavs-80s.plan.json"
"""Written by another optimizer."""
AWKWARD_NAMES = ["</script><b>", "=1+1", "Süd 東"]

WALL = {"name": "wall", "polygon_m": [[-2, -120], [2, -120], [2, 110], [-2, 110]]}
"""Between the first two clusters of `scenario_of`."""

SMALL_TOML = """\
name = "small"
[mission]
duration_s = 12
slot_s = 0.5
[fleet]
count = 1
altitude_m = 100
max_speed_mps = 30
min_separation_m = 50
[radio]
noise_dbm = -80
reference_gain_db = -50
[[clusters]]
mse_target = 0.02
power_budget_w = 0.4
center_m = [-70, 0]
radius_m = 20
device_count = 5
[[clusters]]
mse_target = 0.02
power_budget_w = 0.4
center_m = [70, 10]
radius_m = 20
device_count = 7
"""


def outside(relative):
    """Return a file that is not ours to ship, or skip the test."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"{path.name} is not distributed with the project")
    return path


def case(name, **overrides):
    return load_scenario(CASES / f"{name}.toml", dotted(overrides))


def dotted(keywords):
    return {key.replace("__", "."): value for key, value in keywords.items()}


def world(**keys):
    return Conditions.from_dict(override({}, dotted(keys)))


def scenario_of(centres=((-150, 0), (150, 0), (0, 200)), sizes=(6, 9, 4), names=None, **overrides):
    rng = np.random.default_rng(7)
    document = {
        "mission": {"duration_s": 40, "slot_s": 1},
        "fleet": {"count": 1, "altitude_m": 100, "max_speed_mps": 30, "min_separation_m": 50},
        "radio": {"noise_dbm": -80, "reference_gain_db": -50},
        "clusters": [
            {
                "name": names[index] if names else f"C{index + 1}",
                "mse_target": 0.15 / size,
                "power_budget_w": 0.2,
                "devices_m": (rng.uniform(-25, 25, (size, 2)) + centre).round(2).tolist(),
            }
            for index, (centre, size) in enumerate(zip(centres, sizes, strict=False))
        ],
    }
    return Scenario.from_dict(override(document, dotted(overrides)))


@functools.cache
def small_plan(uavs=1):
    return plan(scenario_of(fleet__count=uavs))


@functools.cache
def foreign_plan():
    return load_plan(FOREIGN_PLAN)


def hovering_plan(slots, slot_count, size=4, power_w=0.05, **overrides):
    """One UAV straight above one cluster of coincident devices, with eta that aligns them exactly.

    The gain is 1e-9 and the noise 1e-11 W, so each link's MSE is 0.01 / (power_w size^2).
    """
    keys = {"mission__duration_s": slot_count, "clusters__devices_m": [[0, 0]] * size, "clusters__power_budget_w": 1e3}
    scenario = scenario_of([(0, 0)], [size], **keys | overrides)
    links = [Link(slot, 0, 0, 1 / math.sqrt(power_w * 1e-9), np.full(size, power_w)) for slot in slots]
    return Plan(scenario, len(links), np.zeros((scenario.mission.slot_count, 1, 2)), links)


def plain_mse(made, link, m1=1.0, m2=1.0, rho=0.0):
    """The MSE in plain loops, sharing no code with the product."""
    scenario = made.scenario

    def arriving(sender):
        x, y = made.positions_m[link.slot, link.uav]
        for (dx, dy), power in zip(scenario.clusters[sender.cluster].devices_m, sender.power_w, strict=True):
            distance = math.sqrt((x - dx) ** 2 + (y - dy) ** 2 + scenario.fleet.altitude_m**2)
            yield power * 10 ** (scenario.radio.reference_gain_db / 10) / distance**scenario.radio.path_loss_exponent

    u = [link.eta * math.sqrt(watts) for watts in arriving(link)]
    b = [each * m1 - 1 for each in u]
    others = sum(sum(arriving(other)) for other in made.links if other.slot == link.slot and other is not link)
    total = sum(each**2 * m2 - 2 * each * m1 + 1 for each in u) + rho * (sum(b) ** 2 - sum(each**2 for each in b))
    return (total + link.eta**2 * (m2 * others + 10 ** (scenario.radio.noise_dbm / 10 - 3))) / len(u) ** 2


def assert_feasible(made):
    """The paper's constraints, in plain loops."""
    scenario, slack = made.scenario, 1 + 1e-6
    for index, cluster in enumerate(scenario.clusters):
        own = [link for link in made.links if link.cluster == index]
        assert len({link.slot for link in own}) == len(own) >= made.tasks_per_cluster >= 1
        assert sum(link.power_w for link in own).max() <= cluster.power_budget_w * slack
        assert all(plain_mse(made, link) <= cluster.mse_target * slack for link in own)
    assert len({(link.slot, link.uav) for link in made.links}) == len(made.links)
    for slot, places in enumerate(made.positions_m):
        for uav, place in enumerate(places):
            assert math.dist(place, made.positions_m[slot - 1, uav]) <= scenario.max_step_m * slack + 1e-9
            assert all(math.dist(place, other) * slack >= scenario.fleet.min_separation_m for other in places[:uav])
    assert made.tasks_per_cluster <= made.upper_bound


def assert_keeps_out(scenario, path_m, margins=False):
    """By Matplotlib's geometry, and at 40 points of each step for the margins."""
    from matplotlib.path import Path as Line

    for lap_m in np.swapaxes(path_m, 0, 1):
        points = np.linspace(lap_m[:-1], lap_m[1:], 40).reshape(-1, 2)
        for zone in scenario.no_fly:
            if zone.polygon_m:
                outline = np.array([*zone.polygon_m, zone.polygon_m[0]])
                assert not Line(outline).intersects_path(Line(lap_m), filled=False)
                assert not Line(outline).contains_points(lap_m).any()
            rim = (
                np.linspace(outline[:-1], outline[1:], 200).reshape(-1, 2)
                if zone.polygon_m
                else np.array([zone.center_m])
            )
            assert (
                np.linalg.norm(points[:, None] - rim, axis=-1).min() >= (zone.radius_m or 0) + zone.margin_m * margins
            )


def flown(result):
    """The first trial's positions, ``[slot of the mission, uav, 2]``."""
    moves = sorted((e["time_s"], e["uav"], e["x_m"], e["y_m"]) for e in result.trace if e["event"] == "move")
    return np.reshape(moves, (-1, len(result.uavs), 4))[..., 2:]


def assert_flown_within_limits(made, result):
    """Speed, acceleration and separation by the trace, and the budgets."""
    scenario, slack, path = made.scenario, 1 + 1e-6, flown(result)
    assert np.linalg.norm(np.diff(path, axis=0), axis=-1).max() <= scenario.max_step_m * slack
    most_m = (scenario.fleet.max_acceleration_mps2 or np.inf) * scenario.mission.slot_s**2
    assert np.linalg.norm(np.diff(path, 2, axis=0), axis=-1).max() <= most_m * slack
    for uav in range(1, scenario.fleet.count):
        assert np.linalg.norm(path[:, :uav] - path[:, [uav]], axis=-1).min() * slack >= scenario.fleet.min_separation_m
    assert all(c.energy.max_j <= c.energy.budget_j * slack and not c.energy.empty_rate for c in result.clusters)


def aircomp(*arguments, status=0):
    """Run a command in this process, and return its result."""
    from typer.testing import CliRunner

    from aircomp.cli.app import app

    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def aircomp_json(*arguments, status=0):
    return json.loads(aircomp(*arguments, "--json", status=status).stdout)


def python(code, *arguments):
    """Run code in a new interpreter, and return what it prints."""
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def write_raster(name, heights_m, west=-400.0, north=400.0, cell=10.0, **profile):
    """Write a GeoTIFF whose first row is the northernmost."""
    import rasterio

    rows, columns = heights_m.shape
    transform = rasterio.Affine(cell, 0, west, 0, -cell, north)
    with rasterio.open(name, "w", "GTiff", columns, rows, 1, dtype="float32", transform=transform, **profile) as file:
        file.write(heights_m.astype(np.float32), 1)
    return name


def on_site(site, **overrides):
    """Load the small scenario with a table ``site``."""
    Path("site.toml").write_text(SMALL_TOML)
    return load_scenario("site.toml", dotted(overrides) | {f"site.{key}": value for key, value in site.items()})


def hill(**overrides):
    """The small scenario on a slope that rises eastward, with a mound on it."""
    x_m, y_m = np.meshgrid(np.arange(-395, 400, 10), np.arange(395, -400, -10))
    heights_m = 500 + 0.2 * x_m + 25 * np.exp(-(x_m**2 + y_m**2) / 30**2)
    return on_site({"terrain": write_raster("hill.tif", heights_m), "device_height_m": 1}, **overrides)


def needing(scenario, *tasks):
    """Return the scenario with these counts for its clusters. The last holds for the rest; None is free."""
    data = scenario.to_dict()
    for index, cluster in enumerate(data["clusters"]):
        cluster["tasks"] = tasks[min(index, len(tasks) - 1)]
    return Scenario.from_dict(data)
