"""Faults that only show at the edges: a kill half way, a narrow lobe, a refusal that cannot help."""

import json
import os

import pytest

from aircomp.models import InputError, InputWarning, NoPlanError
from aircomp.planner import plan
from aircomp.reports import render_report
from aircomp.scenarios import save_plan
from aircomp.simulator import simulate
from helpers import aircomp, aircomp_json, scenario_of, small_plan, world


@pytest.fixture(autouse=True)
def in_a_folder_with_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_plan(small_plan(), "plan.json")
    aircomp("simulate", "plan.json", "-o", "run", "--trials", 50, "--figures", "none")


@pytest.mark.parametrize("renames", [1, 2, 5])
def test_a_kill_between_the_renames_of_a_run_folder_is_detected_and_mended(tmp_path, monkeypatch, renames):
    def dying(source, target, left=list(range(renames)), replace=os.replace):  # noqa: B006
        replace(source, target) if left else pytest.fail("killed")
        left.pop()

    again = "simulate", "plan.json", "-o", "run", "--trials", 50, "--figures", "none", "--seed", 1
    with monkeypatch.context() as patched, pytest.raises(pytest.fail.Exception):
        patched.setattr(os, "replace", dying)
        aircomp(*again)
    (tmp_path / "run/.0123.aircomp-tmp").write_text("half")
    assert "may mix two runs" in aircomp("replay", "run", status=2).stderr
    aircomp(*again)
    assert aircomp_json("replay", "run")["outcome"] == "identical" and not list(tmp_path.glob("run/.*-tmp"))


def test_a_replay_asks_what_if_of_one_key_with_other_trials():
    answer = aircomp_json("replay", "run", "--set", "dropout=0.5", "--trials", 80, status=1)
    assert (answer["outcome"], answer["result"]["trials"]) == ("what-if", 80)
    assert all(change["mse"]["after"] > 2 * change["mse"]["before"] for change in answer["changes"])
    assert "is for a what-if" in aircomp("replay", "run", "--trials", 80, status=2).stderr


def test_a_run_keeps_a_path_and_says_where_its_lap_starts(tmp_path):
    rows = "".join(f"{slot + 1},{x},{y}\n" for slot, (x, y) in enumerate(small_plan().positions_m[:, 0]))
    (tmp_path / "path.csv").write_text(f"time,x,y\n0,,\n{rows}")
    done = aircomp("run", "plan.json", "--path", "path.csv", "-o", "kept", "--trials", 50, "--figures", "none")
    assert "the lap starts at 1 s of its times" in done.stderr
    assert json.loads((tmp_path / "kept/plan.json").read_text())["positions_m"] == small_plan().positions_m.tolist()


def test_a_newcomers_first_plan_is_one_that_a_multirotor_can_fly():
    assert aircomp_json("run", "--trials", 2, "--figures", "none")["tasks_per_cluster"] == 53
    assert aircomp_json("check", "aircomp-run")["max_acceleration_mps2"] <= 4.0001


def test_a_sweep_of_stated_counts_says_that_its_plans_do_not_seek_the_least_mse():
    options = (
        "sweep",
        "plan.json",
        "--vary",
        "tasks=3",
        "-o",
        "grid",
        "--workers",
        0,
        "--trials",
        9,
        "--figures",
        "none",
    )
    assert "add --prefer mse" in aircomp(*options).stdout
    assert "add --prefer mse" not in aircomp(*options, "--prefer", "mse").stdout


def test_with_packets_a_run_still_gives_its_fleet_and_its_next_step_keeps_the_users_carrier(tmp_path):
    (tmp_path / "mine.toml").write_text(
        '[channel]\ncarrier_ghz = 0.868\n[link]\naccess = "polling"\npacket_power_dbm = 30'
    )
    keys = "--set", "tasks=2", "--set", "bandwidth_hz=250000", "--conditions", "mine.toml", "--trials", 5
    lines = aircomp("run", "plan.json", *keys, "--prefer", "uavs", "--figures", "none").stdout.splitlines()
    assert lines[0].endswith("1 UAV is enough.")
    assert "--conditions real-radio --conditions mine.toml --set link.access=aircomp --packets" in lines[3]


def test_too_many_zones_get_a_mend_and_no_list():
    with pytest.raises(
        InputError, match=r"^no_fly: has 201 entries, and the limit is 200; merge some, or leave some out$"
    ):
        scenario_of(no_fly=[{"center_m": [1000 + 9 * n, 0], "radius_m": 1} for n in range(201)])


def test_a_name_that_no_font_can_draw_gets_a_warning():
    made = plan(scenario_of(sizes=(3,), names=["\U00013000"]))
    with pytest.warns(InputWarning, match="no installed font has the letters '\U00013000'"):
        render_report(made, simulate(made, trials=5), figures=["png"])


def test_a_narrow_lobe_is_found():
    """Hovering at (-27, -11), where the lobes of both devices cross, gives 42."""
    lobe = [[0, -10], [68.848, -10], [69.848, 8], [70.848, -10], [90, -10]]
    keys = {"mission__duration_s": 150, "fleet__altitude_m": 50, "fleet__max_speed_mps": 10}
    cluster = {"mse_target": 0.125, "power_budget_w": 0.01313, "devices_m": [[-13.9, 1.7], [-9.0, -7.1]]}
    scenario = scenario_of(radio__reference_gain_db=-45, radio__device_antenna=lobe, clusters=[cluster], **keys)
    assert plan(scenario).tasks_per_cluster >= 42


def refusal(scenario, **options):
    with pytest.raises(NoPlanError) as refused:
        plan(scenario, **options)
    return str(refused.value)


def test_a_refusal_advises_only_what_can_help():
    weak = scenario_of(clusters__power_budget_w=1e-5)
    assert "lower fleet.altitude_m" in refusal(weak)
    assert "altitude" not in refusal(weak.with_gain(lambda uav_m, devices_m: 1e-9 + 0 * uav_m[:, :1] * devices_m[:, 0]))
    hovering = refusal(scenario_of(clusters__power_budget_w=0.012), scheme="static")
    assert "speed" not in hovering and "duration" not in hovering


def test_a_refusal_names_the_error_of_the_hardware_that_causes_it():
    words = refusal(scenario_of(), conditions=world(hardware__phase_error_deg=40, hardware__dropout=0.001))
    assert "the largest cause is phase error (hardware.phase_error_deg)" in words


def test_a_sweep_takes_each_setting_as_one_value_as_every_other_command_does():
    options = ("sweep", "plan.json", "--vary", "tasks=3", "-o", "set", "--workers", 0, "--figures", "none")
    (row,) = aircomp_json(*options, "--set", "hardware.dropout=0.01", "--trials", 9)["rows"]
    assert row["hardware.dropout"] == 0.01
    assert "dropout" in aircomp(*options, "--set", "hardware.dropout=0,1", status=2).stderr
    assert "--set: should be KEY=VALUE" in aircomp(*options, "--set", "name", status=2).stderr
