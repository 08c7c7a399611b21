import itertools
import json
from pathlib import Path

import pandas
import pytest

from aircomp.models import check_plan
from aircomp.scenarios import load_plan, load_scenario
from aircomp.simulator import simulate
from aircomp.studies import frontier
from helpers import aircomp_json, case, world


def test_each_point_has_a_valid_plan_whose_delays_the_simulator_measures(small_toml):
    small_toml.write_text(small_toml.read_text().replace("70, ", "170, "))
    done = aircomp_json("frontier", small_toml, "-o", "out", "--workers", 0)
    assert len(done["points"]) >= 2 and Path("out/frontier.png").exists()
    for before, after in itertools.pairwise(done["points"]):
        assert before["max_delay_s"] < after["max_delay_s"] and before["tasks_per_cluster"] < after["tasks_per_cluster"]
    for point in done["points"]:
        made = load_plan(Path("out") / point["plan"])
        delays = [cluster.access_delay_s for cluster in simulate(made, trials=2).clusters]
        assert check_plan(made).valid and made.tasks_per_cluster == point["tasks_per_cluster"] <= point["upper_bound"]
        assert max(delay.max for delay in delays) == pytest.approx(point["max_delay_s"])
        assert max(delay.mean for delay in delays) == pytest.approx(point["mean_delay_s"])
    assert list(pandas.read_csv("out/frontier.csv").plan) == [point["plan"] for point in done["points"]]
    assert aircomp_json("frontier", small_toml, "-o", "out", "--workers", 2, "--figures", "none") == done
    assert json.loads(Path("out/frontier.json").read_text())["points"] == done["points"]


def test_traffic_picks_a_plan_that_keeps_up(small_toml):
    done = frontier(load_scenario(small_toml), world(traffic={"arrivals": "poisson", "interval_s": 3}))
    stable = [point for point in done.points if point["stable"]]
    assert stable == [point for point in done.points if point["tasks_per_cluster"] > 12 / 3]
    assert done.best_for_traffic == min(stable, key=lambda point: point["mean_wait_s"])["plan"]


def test_a_frontier_under_fading_is_made_for_it(small_toml):
    conditions = world(channel__shadowing_db=1, hardware__power_control="invert")
    done = frontier(load_scenario(small_toml), conditions, scheme="orthogonal")
    assert {(made.made_for.conditions, made.search.scheme) for made in done.plans} == {(conditions, "orthogonal")}
    assert simulate(done.plans[0], conditions, trials=2000).verdict != "fail"


def test_the_relaxed_case_keeps_its_best_known_count_at_30_seconds():
    points = frontier(case("relaxed-one-uav-200s", fleet__max_acceleration_mps2=200)).points
    assert max(point["tasks_per_cluster"] for point in points if point["max_delay_s"] <= 30) >= 45
