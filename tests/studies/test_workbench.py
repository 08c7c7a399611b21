"""Comparisons, objects in place of files, a user's own planner, and data frames."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

from aircomp.models import InputError, NoPlanError
from aircomp.planner import plan, with_bound
from aircomp.reports import render_comparison
from aircomp.scenarios import load_conditions, load_plan, load_scenario, save_plan
from aircomp.simulator import simulate
from aircomp.studies import compare, frontier, run, sweep
from helpers import (
    AWKWARD_NAMES,
    FOREIGN_PLAN,
    aircomp,
    aircomp_json,
    foreign_plan,
    hovering_plan,
    scenario_of,
    small_plan,
    world,
)


def fewer(made):
    first = [next(link for link in made.links if link.cluster == index) for index in range(len(made.scenario.clusters))]
    return replace(made, links=first, tasks_per_cluster=1, upper_bound=None, search=None)


def test_a_comparison_has_the_figures_of_each_plan_simulated_alone():
    plans = {"b": small_plan(), "a": fewer(small_plan())}
    done = compare(plans, "mild", trials=300, seed=4)
    assert [row["name"] for row in done.rows] == ["b", "a"]
    for row, made in zip(done.rows, plans.values(), strict=True):
        alone = simulate(made, load_conditions("mild"), trials=300, seed=4)
        assert (row["verdict"], row["tasks_per_cluster"]) == (alone.verdict, made.tasks_per_cluster)
        assert row["worst_mse_ratio"] == max(link.mse / link.mse_target for link in alone.links)
        assert row["upper_bound"] == small_plan().upper_bound
    assert done.to_frame()["name"].tolist() == ["b", "a"]
    with pytest.raises(InputError, match="two: is for another scenario than one, with another 'fleet'"):
        compare({"one": small_plan(), "two": small_plan(2)})


def test_names_stay_text_in_a_comparisons_files():
    done = compare(dict.fromkeys([*AWKWARD_NAMES, "50%_$x$"], small_plan()), trials=9)
    files = render_comparison(done, figures=["svg"])
    assert "'=1+1" in files["comparison.csv"].decode() and "50%_$x$" in files["comparison.svg"].decode()
    assert r"50\%\_\$x\$ &" in files["comparison.tex"].decode()
    assert "</script>" not in done._repr_html_()


def test_the_command_adds_the_baselines():
    save_plan(fewer(small_plan()), "static.json")
    rows = aircomp_json("compare", "static.json", "--baselines", "-o", "out", "--trials", 50)["rows"]
    counts = {row["name"]: row["tasks_per_cluster"] for row in rows}
    assert list(counts) == ["static", "joint", "aircomp static", "equal-power"]
    assert counts["joint"] == max(counts.values()) == load_plan("out/joint.json").tasks_per_cluster
    assert len(list(csv.DictReader(Path("out/comparison.csv").read_text().splitlines()))) == 4
    assert "the most tasks are" in aircomp("compare", "static.json", "static.json", "-o", "out").stdout


def test_baselines_are_planned_for_the_conditions_of_the_comparison():
    rough = world(hardware__phase_error_deg=8)
    done = compare({"mine": small_plan()}, rough, baselines=True, trials=2000)
    assert done.results["mine"].verdict == "fail" != done.results["joint"].verdict
    assert done.plans["joint"].made_for.conditions == rough
    assert render_comparison(done, figures=[])["comparison.tex"].startswith(b"% Simulated 2,000 trials")


def test_a_wrong_eta_is_told_from_too_little_power():
    made = small_plan()
    for name, links in (
        ("eta", [link.with_eta(3 * link.eta) for link in made.links]),
        ("power", [replace(link, power_w=link.power_w / 9) for link in made.links]),
    ):
        save_plan(replace(made, links=links), f"{name}.json")
        assert ("With the best eta" in aircomp("check", f"{name}.json", status=1).stdout) == (name == "eta")


def test_a_plan_from_elsewhere_gets_our_bound():
    assert with_bound(replace(foreign_plan(), upper_bound=None)).upper_bound == 53
    assert aircomp_json("check", FOREIGN_PLAN, "--bound")["upper_bound"] == 53


def test_objects_do_as_files_and_take_overrides(small_toml):
    scenario, changes = load_scenario(small_toml), {"fleet.count": 2, "clusters.mse_target": 0.01}
    assert load_scenario(scenario, changes) == load_scenario(small_toml, changes)
    mixed = load_conditions([load_conditions("rural"), "adaptive"], {"hardware.dropout": 0})
    assert mixed == load_conditions(["rural", "adaptive"], {"hardware.dropout": 0})
    assert load_conditions(["rural", world(hardware__dropout=0), "adaptive"]) == mixed
    assert run(small_toml, "mild", trials=9).result == run(scenario, load_conditions("mild"), trials=9).result
    with pytest.raises(InputError, match="only a scenario file has this key"):
        load_scenario(scenario, {"seed": 1})


def test_set_changes_the_scenario_and_the_conditions(small_toml):
    aircomp("plan", small_toml, "--set", "fleet.count=2", "--set", "dropout=0.01", "--set", "power_budget_w=0.5")
    made = load_plan("plan.json")
    assert made.scenario == load_scenario(small_toml, {"fleet.count": 2, "clusters.power_budget_w": 0.5})
    assert made.made_for.conditions == world(hardware__dropout=0.01)
    text = aircomp("simulate", "plan.json", "--set", "dropout=0.2", "--trials", 300, status=1).stdout
    assert "--set hardware.dropout=0.2" in text
    assert "did you mean 'fleet.count'" in aircomp("plan", small_toml, "--set", "fleet.cout=2", status=2).stderr
    assert "`aircomp run` plans anew" in aircomp("simulate", "plan.json", "--set", "count=3", status=2).stderr


@pytest.mark.parametrize("workers", [0, 1])
def test_a_sweep_takes_objects_and_the_users_planner(small_toml, workers):
    def swept(planner):
        vary = {"planner.keep": [True, False], "conditions": [world(), world(hardware__dropout=0.1)]}
        return sweep(load_scenario(small_toml), vary, "out", planner=planner, trials=20, workers=workers)

    def mine(scenario, keep):
        if not keep:
            raise NoPlanError("told so")
        return plan(scenario, scheme="static")

    first = swept(mine)
    assert [row["verdict"] == "no-plan" for row in first.rows] == [False, False, True, True]
    assert first.rows[0]["mse"] < first.rows[1]["mse"]
    if not workers:
        assert swept(mine).reused == 4
        assert swept(lambda scenario, keep: fewer(plan(scenario))).to_frame()["tasks_per_cluster"].tolist() == [1] * 4
        assert "another scenario" in swept(lambda scenario, keep: small_plan()).rows[0]["error"]


def test_frames_have_one_number_a_cell_and_reprs_are_short(small_toml):
    conditions = world(traffic__arrivals="poisson", traffic__interval_s=20)
    result = simulate(small_plan(2), conditions, trials=20, laps=3)
    for part, count in (("clusters", 3), ("links", len(small_plan(2).links)), ("uavs", 2)):
        frame = result.to_frame(part)
        assert len(frame) == count and not any(isinstance(x, tuple | dict | list) for x in frame.to_numpy().ravel())
    assert result.to_frame()["traffic_wait_s_mean_ci95_low"][1] == result.clusters[1].traffic.wait_s.mean.ci95[0]
    points = frontier(small_toml)
    assert len(points.to_frame()) == len(points.points)
    for each in (scenario_of(names=AWKWARD_NAMES), small_plan(), result, points):
        assert len(repr(each)) < 250 and "<table>" in each._repr_html_() and "<b>" not in each._repr_html_()


def test_a_plan_whose_links_clash_gets_a_row_that_fails_beside_its_valid_twin():
    valid = hovering_plan([0, 2], 4)
    clashing = replace(valid, links=[valid.links[0]] * 2)
    rows = compare({"valid": valid, "clashing": clashing, "again": replace(valid)}, trials=2000).rows
    assert (
        rows[1]["verdict"] == "fail"
        and rows[2] == rows[0] | {"name": "again"}
        and rows[1]["reason"] != rows[0]["reason"]
    )
