"""One quick use of each library. CI also runs this file on the oldest versions that setup.cfg allows."""

import subprocess
import sys

import pytest

from aircomp.planner import plan
from aircomp.reports import export_plan
from aircomp.scenarios import load_scenario
from helpers import ROOT, WALL, aircomp, aircomp_json, assert_keeps_out, scenario_of

REPORTED = ROOT / "tests/reported"


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--help"], 0), (["run", "--help"], 0), (["plan"], 2), (["run", "--sead"], 2)]
)
def test_help_and_mistakes_end_without_a_traceback(arguments, status):
    done = subprocess.run([sys.executable, "-m", "aircomp.cli", *arguments], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False)


def test_both_solvers_of_the_papers_method_agree(small_toml):
    scenario = load_scenario(small_toml, {"mission.duration_s": 5})
    assert [plan(scenario, method="paper", solver=solver).tasks_per_cluster for solver in ("clarabel", "scs")] == [5, 5]


def test_run_replay_and_export():
    assert aircomp_json("run", REPORTED / "site.toml", "--conditions", "mild", "--trials", 200)["verdict"] != "fail"
    assert aircomp_json("replay", "aircomp-run")["outcome"] == "identical"
    for kind in ("qgc", "mat"):
        aircomp("export", "aircomp-run", "--format", kind, "-o", "exports")
    assert aircomp_json("check", "exports/plan.mat")["valid"]


def test_a_sweep_on_dask(small_toml):
    options = "--vary", "fleet.count=1,2", "--trials", 20, "--workers", 1
    assert all(row["tasks_per_cluster"] for row in aircomp_json("sweep", small_toml, *options, "-o", "out")["rows"])


def test_readers(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests/scenarios")
    import test_logs
    import test_tables

    for name, write in test_logs.WRITERS.items():
        write(name)
        assert test_logs.fit(name).max_distance_m < 0.1
    assert test_tables.devices(test_tables.workbook(test_tables.DEVICES)).clusters[0].size == 2


def test_the_environment(small_toml):
    from gymnasium.utils.env_checker import check_env

    from aircomp.studies import make_env

    check_env(make_env(load_scenario(small_toml)), skip_render_check=True)


def test_learning():
    options = "--rounds", 20, "-o", "out", "--figures", "none"
    assert aircomp_json("learn", REPORTED / "plan.json", *options)["clusters"][0]["accuracy"] > 0.7


def test_a_survey_is_fitted(small_toml):
    aircomp("survey", small_toml, "-o", "survey", "--spacing-m", 60, "--log", "log.csv")
    assert "held out" in aircomp("fit", small_toml, "log.csv").stdout


def test_zones():
    made = plan(scenario_of(no_fly=[WALL, {"center_m": [0, 200], "radius_m": 45}]), prefer="margin")
    assert_keeps_out(made.scenario, made.positions_m)
    assert b"MultiPolygon" in export_plan(made, "geojson", origin=(0, 180)).files["plan.geojson"]
