"""A summary gives the verdict, its main cause, a next step that works, and one table."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from aircomp.cli.app import app
from aircomp.models.plans.needs import Needs
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, load_plan, save_plan
from helpers import CASES, aircomp, scenario_of, small_plan, world

QUICK = "--trials", 300, "--figures", "none"


@pytest.fixture
def stored():
    save_plan(small_plan(), "plan.json")
    return "plan.json"


def summary(*arguments, status=0):
    lines = aircomp(*arguments, status=status).stdout.splitlines()
    assert len(lines) <= 16 and sum("───" in line for line in lines) == 1
    return lines


def next_step(lines):
    (line,) = (line for line in lines if line.startswith("Next"))
    return shlex.split(line.partition(": aircomp ")[2])


def test_a_failure_leads_to_a_plan_that_passes_and_owns_up_to_its_outage(stored):
    lines = summary("simulate", stored, "--conditions", "rural", "-o", "failed", *QUICK, status=1)
    assert lines[0] == "The plan fails under the conditions rural."
    assert re.match("Main cause: the path-loss model.*use up their power budget", lines[1])
    passed = summary(*next_step(lines), "--figures", "none")
    assert re.match(r"The plan passes on its mean MSE under .*rural \+ adaptive, but .*outage", passed[0])
    assert any(re.match(r"It holds on (9\d|100)\.\d% of sites", line) for line in passed)

    again = summary("replay", "failed")
    assert re.match("The replay is identical.*the plan fails under .*path-loss model", again[0])
    assert again[1] == lines[1]
    ideal = summary("simulate", "failed")
    assert "stored conditions, the plan passes in the ideal world" in ideal[0]
    assert "were not used" in ideal[2] and next_step(ideal) == ["replay", "failed"]


@pytest.mark.parametrize("command", ["simulate", "check"])
def test_a_slight_overspending_is_told_as_the_root(command):
    made = small_plan()
    save_plan(replace(made, links=[replace(link, power_w=link.power_w * 1.000002) for link in made.links]), "over.json")
    lines = summary(command, "over.json", status=1)
    assert re.match("Main cause: the plan itself breaks its power budget.*0.0002% too much", lines[1])
    aircomp(*next_step(lines))
    assert summary("check", "mended.json")[0].startswith("The plan is valid")


def test_the_next_step_decides_an_inconclusive_test(stored):
    lines = summary("simulate", stored, "--trials", 20)
    assert lines[0].startswith("The test is inconclusive")
    assert summary(*next_step(lines))[0].startswith("The plan passes")


def test_lost_tasks_point_to_replanning(stored):
    Path("down.toml").write_text('[[events]]\nkind = "uav_down"\nuav = 0\nstart_s = 5\nend_s = 20')
    lines = summary("simulate", stored, "--conditions", "down.toml", *QUICK, status=1)
    assert "a UAV is down" in lines[1] and next_step(lines)[-2:] == ["--policy", "replan"]


def test_one_list_of_causes_has_one_measure(stored):
    text = aircomp("simulate", stored, "--conditions", "rural", "--verbose", *QUICK, status=1).stdout
    assert len(set(re.findall("the MSE would be (on target|within)", text))) == 1


def test_a_wide_gap_names_no_limit():
    text = aircomp("plan", CASES / "far-apart-b.toml", "--prefer", "margin").stdout
    assert "true limit is not known" in text and "limited by" not in text


def test_planning_from_a_plan_never_replaces_it(stored):
    assert "would be lost" in aircomp("plan", stored, status=2).stderr


def test_help_is_grouped_and_its_usage_is_plain():
    text = aircomp("run", "--help").stdout
    assert " run [SCENARIO] [OPTIONS]" in text
    assert re.findall(r"(?m)^(\S.*):$", text)[-1] == "The paper's method"
    assert " check PLAN [OPTIONS]" in aircomp("check", "--help").stdout


@pytest.mark.parametrize("scheme", ["joint", "static"])
def test_mending_keeps_what_the_plan_was_made_for(scheme):
    made, conditions = plan(scenario_of(), scheme=scheme, prefer="margin"), world(hardware__phase_error_deg=12)
    save_plan(replace(made, made_for=Needs(conditions=conditions)), "stale.json")
    lines = summary("check", "stale.json", status=1)
    assert "ideal" not in lines[0]
    aircomp(*next_step(lines))
    assert load_plan("mended.json").made_for.conditions == conditions


def test_set_replaces_a_presets_fading_and_reads_a_table_from_here(stored):
    Path("asked.csv").write_text("time\n1\n2\n")
    settings = "--set", "rician_k_db=30", "--set", "arrivals=recorded", "--set", "requests=asked.csv"
    aircomp("simulate", stored, "--conditions", "urban", *settings, "-o", "out", "--no-diagnose", *QUICK, status=1)
    kept = load_conditions("out/conditions.json")
    assert (kept.channel.rician_k_db_by_elevation, len(kept.traffic.requests)) == (None, 2)


def test_a_suggestion_never_replaces_the_run_that_makes_it(small_toml):
    aircomp("plan", small_toml)
    failed = aircomp("simulate", "plan.json", "--conditions", "rural", "-o", "replanned", "--figures", "none", status=1)
    before = Path("replanned/plan.json").read_bytes()
    for name in ("replanned-2", "replanned-3"):  # However late or often it is pasted.
        assert f"Wrote {name};" in aircomp(*next_step(failed.stdout.splitlines()), "--figures", "none").stdout
    assert Path("replanned/plan.json").read_bytes() == before


FRAMED = "--set bandwidth_hz=250000 --conditions real-radio"
DOWN = "--conditions down.toml"


@pytest.mark.parametrize(
    ("planning", "command", "purpose"),
    [
        ("", "init run.toml", "once you have edited it"),
        ("", "check run", "to test it"),
        ("", "check loud.json", "to keep its path and mend the rest"),
        ("", "check jumping.json", "to plan its scenario anew"),
        ("--set noise_dbm=-130 --set tasks=2", "plan run -o other.json", "times less power"),
        (f"{FRAMED} --margin-db 2", "compare run --packets --figures none -o both", "export"),
        ("--set bandwidth_hz=250000 --conditions 802.15.4", "simulate run", "to weigh AirComp"),
        ("--set lat=46 --set lon=7 --margin-db 3 --set phase_error_deg=2", "simulate run", "to export it"),
        ("--set bandwidth_hz=250000 --conditions 802.15.4", "simulate run --set gain_offset_db=-30", "louder radios"),
        ("--set altitude_m=30 --set clusters.power_budget_w=0.02", "replay run --track late.csv", "however late"),
        ("", "simulate run", "to try it on a fading channel"),
        ("", "simulate run --trials 20", "to decide"),
        ("", "simulate run --conditions rural", "with radios that adapt"),
        ("", "simulate run --set phase_error_deg=15", "to plan for these conditions"),
        ("", f"simulate run {DOWN}", "to let the UAVs plan anew"),
        ("", f"simulate run {DOWN} --set wind_mps=1 --set tasks_by=place", "to let the UAVs plan anew"),
        ("", f"simulate run {DOWN} --policy replan --set phase_error_deg=15", "to see all"),
        ("", "simulate run --set arrivals=poisson --set interval_s=0.5", "what would give more"),
        ("--conditions rural --conditions adaptive --min-sites 0", "simulate run", "for your one site"),
        ("--conditions rural --conditions adaptive", "simulate run", "for more margin"),
        ("--margin-db 3 --set phase_error_deg=2", "simulate run", "to export it"),
        (f"{FRAMED} --margin-db 2", "simulate run", "to weigh AirComp"),
        ("--set bandwidth_hz=250000", "simulate run --conditions 802.15.4", "to plan for"),
        ("--set bandwidth_hz=250000", "simulate run --conditions non-coherent --set gain_offset_db=-30", "to plan"),
    ],
)
def test_every_kind_of_suggestion_works_as_printed_and_replaces_nothing(small_toml, planning, command, purpose):
    def answer(line):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code in (0, 1), result.output
        return result.output

    Path("down.toml").write_text('events = [{kind = "uav_down", uav = 0, start_s = 0, end_s = 3}]')
    answer(f"run {small_toml} {planning} --figures none -o run")
    made = load_plan("run")
    save_plan(replace(made, links=[replace(link, power_w=link.power_w * 1e6) for link in made.links]), "loud.json")
    save_plan(
        replace(made, positions_m=made.positions_m * np.arange(len(made.positions_m))[:, None, None]), "jumping.json"
    )
    lap = np.column_stack([1.6 * np.arange(len(made.positions_m) * 2), np.tile(made.positions_m[:, 0], (2, 1))])
    np.savetxt("late.csv", lap, delimiter=",", header="time_s,x,y", comments="")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    said = answer(command)
    suggested = re.search(f"{purpose}.*: aircomp (.*)", said)
    assert suggested, said
    answer(suggested[1])
    assert all(path.read_bytes() == content for path, content in before.items())


def test_the_requests_that_are_left_waiting_include_those_of_an_unstable_queue(stored):
    Path("down.toml").write_text('events = [{kind = "uav_down", uav = 0, start_s = 40}]')
    asking = "--set", "arrivals=poisson", "--set", "interval_s=8", "--laps", 4, "--trials", 20
    said = aircomp("simulate", stored, "--conditions", "down.toml", *asking, status=1).stdout
    assert int(re.search(r"Up to (\d+)% of a cluster's requests were still waiting", said)[1]) >= 75
