"""The least energy, mean MSE, lap and fleet, with their bounds."""

import json
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from aircomp.models import InputError, InputWarning, NoPlanError, Scenario, check_plan
from aircomp.models.plans.figures import figure_of
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.models.plans.plan import shared_tasks
from aircomp.planner import plan
from aircomp.planner.problem.priced_error import least_priced_error
from aircomp.reports.wording import answer_line
from aircomp.scenarios import load_scenario
from aircomp.simulator import simulate
from aircomp.studies import compare, run, sweep
from helpers import SMALL_TOML, aircomp, aircomp_json, case, needing, outside, plain_mse, scenario_of
from random_scenarios import with_random_needs

ACROSS = {"fleet__bases_m": [[-300, 0]], "fleet__ends_m": [[300, 0]]}


def mean_mse(made):
    return np.mean([plain_mse(made, link) for link in made.links])


def without(scenario, *keys):
    data = scenario.to_dict()
    return Scenario.from_dict(data | {"clusters": [each | dict.fromkeys(keys) for each in data["clusters"]]})


def test_the_least_energy_is_near_its_bound():
    made = plan(needing(case("one-uav-200s"), 26), prefer="energy")
    assert 0.45 < made.search.lower_bound <= check_plan(made).worst_power_load <= 0.465
    assert answer_line(made).startswith("No device spends over 45.")


def test_without_budgets_the_energy_is_in_watts():
    """Over four coincident devices, a task takes (K - e) / (e K) times the noise over the gain, for the error e."""
    keys = {"clusters__devices_m": [[0, 0]] * 4, "clusters__peak_power_dbm": 20, "clusters__mse_target": 0.01}
    made = plan(without(needing(scenario_of([(0, 0)], [4], **keys), 5), "power_budget_w"), prefer="energy")
    least_w = 5 * (4 - 0.16) / (0.16 * 4) * 1e-11 / 1e-9
    assert (figure_of(made, "energy"), made.search.lower_bound) == pytest.approx((least_w, least_w), rel=2e-3)
    assert simulate(made, trials=10).clusters[0].energy.budget_j is None


def test_under_fading_the_least_energy_still_holds():
    scenario = needing(scenario_of(clusters__power_budget_w=5), 3)
    thrifty, usual = (run(scenario, "suburban", prefer=prefer, trials=3000) for prefer in ("energy", "margin"))
    assert thrifty.result.verdict != "fail" and figure_of(thrifty.plan, "energy") < figure_of(usual.plan, "energy") / 5


@pytest.mark.parametrize(("overrides", "least"), [({}, 0.00878), (ACROSS, 0.01047)])
def test_the_least_mean_mse_is_that_of_a_general_solver(overrides, least):
    made = plan(needing(case("wide-field", **overrides), 50), prefer="mse")
    assert made.search.lower_bound <= mean_mse(made) == pytest.approx(least, rel=0.005)


@pytest.mark.parametrize("peak_w", [1.0, 0.016])
def test_a_tiny_case_agrees_with_slsqp(peak_w):
    devices_m, slots = np.array([[-60.0, 90], [30, 140], [80, 40]]), 5
    keys = {"fleet__bases_m": [[-50, 0]], "fleet__ends_m": [[50, 0]], "fleet__max_acceleration_mps2": 1000}
    keys |= {"mission__duration_s": slots, "clusters__devices_m": devices_m.tolist(), "clusters__peak_power_w": peak_w}
    scenario = without(needing(scenario_of([(0, 0)], [3], clusters__power_budget_w=0.07, **keys), slots), "mse_target")

    def parts(x):
        return np.vstack([[-50, 0], 100 * x[:8].reshape(4, 2), [50, 0]]), 0.01 * x[8:].reshape(slots, 3) ** 2

    def objective(x):
        path_m, power_w = parts(x)
        snr = power_w * 1e6 / (((path_m[:-1, None] - devices_m) ** 2).sum(axis=-1) + 100**2)
        return np.mean(3 - np.sqrt(snr).sum(axis=1) ** 2 / (snr.sum(axis=1) + 1)) / 9

    def room(x):
        path_m, power_w = parts(x)
        speeds = 1 - (np.diff(path_m, axis=0) ** 2).sum(axis=1) / 30**2
        return np.concatenate([speeds, 1 - power_w.sum(axis=0) / 0.07, 1 - power_w.ravel() / peak_w])

    start = np.append(np.linspace([-0.3, 0], [0.3, 0], 4), np.ones(15))
    found = minimize(objective, start, method="SLSQP", constraints={"type": "ineq", "fun": room}, tol=1e-12)
    made = plan(scenario, prefer="mse")
    assert made.search.lower_bound <= found.fun == pytest.approx(mean_mse(made), rel=1e-3)


def test_the_priced_error_of_a_link_matches_a_general_solver():
    gain, price, peak_w = np.array([40.0, 300, 9]), np.array([0.3, 0.1, 0.02]), 0.8

    def priced(x):
        return ((x[0] * np.sqrt(x[1:] * gain) - 1) ** 2).sum() + x[0] ** 2 + price @ x[1:]

    found = minimize(priced, [0.3, 0.1, 0.1, 0.1], bounds=[(1e-9, 9)] + [(1e-9, peak_w)] * 3, tol=1e-14)
    least, _, eta = least_priced_error(gain, price, peak_w, np.ones(3))
    assert (least, eta) == pytest.approx((found.fun, found.x[0]), rel=1e-4)


def test_the_mean_mse_with_interference_keeps_every_target():
    scenario = needing(scenario_of(fleet__count=2, mission__duration_s=20, clusters__power_budget_w=0.6), 10)
    least, margin = (plan(scenario, prefer=prefer) for prefer in ("mse", "margin"))
    assert len({link.slot for link in least.links}) < len(least.links) and check_plan(least).valid
    assert least.search.lower_bound <= figure_of(least, "mse") < figure_of(margin, "mse")


def test_the_shortest_lap():
    made = plan(needing(case("one-uav-200s"), 55, 11), prefer="lap")
    assert (made.scenario.mission.duration_s, made.search.lower_bound) == (55, 55)
    assert answer_line(made) == "A lap of 55 s is enough, and it is proved that none shorter can do."
    made = plan(needing(case("one-uav-200s", fleet__max_acceleration_mps2=200), 50), prefer="lap")
    assert made.search.lower_bound == 150 < made.scenario.mission.duration_s <= 154


@pytest.mark.parametrize(("tasks", "uavs"), [(20, 1), (45, 2), (60, 3)])
def test_the_fewest_uavs(tasks, uavs):
    made = plan(needing(case("relaxed-three-uavs-80s"), tasks), prefer="uavs")
    assert made.scenario.fleet.count == made.positions_m.shape[1] == made.search.lower_bound == uavs


@pytest.mark.parametrize("prefer", ["delay", "margin", "energy", "mse"])
def test_joint_never_loses_to_a_narrower_scheme(prefer):
    joint, *narrower = (
        plan(case("wide-field"), scheme=each, prefer=prefer) for each in ("joint", "static", "equal-power")
    )
    assert all(figure_of(joint, prefer) <= figure_of(each, prefer) for each in narrower)
    assert prefer == "energy" or mean_mse(joint) <= mean_mse(narrower[0])


@pytest.mark.parametrize("seed", [2, 4, 6, 9, 11, 12, 14, 17, 19, 33, 37, 46])
def test_a_checker_with_none_of_our_code_accepts_plans_for_mixed_needs(seed):
    scenario, prefer = with_random_needs(seed)
    try:
        made = plan(scenario, prefer=prefer)
    except NoPlanError:
        assert sum(cluster.tasks or 1 for cluster in scenario.clusters) > scenario.mission.slot_count
        return
    assert (made.search.lower_bound or 0) <= figure_of(made, prefer)
    assert (shared_tasks(made) or 0) <= (made.upper_bound or 0)
    data = json.loads(json.dumps(plan_to_dict(made)))
    assert runpy.run_path(outside("tools/check_plan.py"))["check"](data, data["scenario"])["broken"] == []


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (scenario_of(), {"prefer": "lap"}, "C1 states none"),
        (without(needing(scenario_of(), 2), "mse_target"), {"prefer": "energy"}, "would stay silent"),
        (scenario_of(), {"prefer": "mse", "method": "paper"}, "use the fast method"),
        (needing(scenario_of(), 2), {"prefer": "uavs", "positions_m": np.zeros((40, 2))}, "its own lap"),
    ],
)
def test_a_preference_that_means_nothing_is_refused(scenario, options, words):
    with pytest.raises(InputError, match=words):
        plan(scenario, **options)


def test_the_optional_keys_of_a_cluster():
    Path("small.toml").write_text(SMALL_TOML.replace("power_budget_w = 0.4", "peak_power_w = 0.1"))
    in_dbm = load_scenario("small.toml", {"clusters.peak_power_dbm": 14}).clusters[0]
    assert (in_dbm.peak_power_w, in_dbm.power_budget_w) == (pytest.approx(10**1.4 / 1000), None)
    with pytest.warns(InputWarning, match="write peak_power_dbm = 14"):
        load_scenario("small.toml", {"clusters.peak_power_w": 14})
    for missing in ("mse_target", "power_budget_w"):
        with pytest.raises(InputError, match=f"{missing}: is missing"):
            without(scenario_of(), missing)


def test_the_summary_gives_the_answer_first_and_says_what_is_wasted():
    Path("ample.toml").write_text(SMALL_TOML.replace("0.4", "400"))
    said = aircomp("plan", "ample.toml").stdout
    assert "The UAV need not move" in said and "To save it: aircomp plan plan.json --prefer energy" in said
    times = float(said.partition("met with ")[2].split()[0].replace(",", ""))
    assert aircomp_json("plan", "plan.json", "--prefer", "energy", "-o", "thrifty.json")["figure"] < 1.05 / times
    fleet = "--set", "fleet.count=2", "--set", "tasks=20", "--prefer", "uavs", "--set", "mse_target=0.1"
    assert aircomp("run", "ample.toml", *fleet, "--trials", 2000).stdout.startswith(
        "2 UAVs are enough, and 1 is proved"
    )


def test_a_comparison_takes_other_needs_and_shows_the_worst_link():
    scenario = needing(case("wide-field", **ACROSS), 50)
    plans = {"mine": plan(scenario, prefer="mse"), "fewer": plan(without(needing(scenario, 10), "mse_target"))}
    done = compare(plans, baselines=True, trials=2000)
    rows = {row["name"]: row for row in done.rows}
    assert rows["mine"]["worst_mse_ratio"] == max(link.mse for link in done.results["mine"].links) / 0.045
    assert [rows[name]["mse"] for name in ("joint", "straight")] == pytest.approx([0.01047, 0.01184], rel=0.015)
    assert (rows["fewer"]["tasks_total"], rows["fewer"]["worst_mse_ratio"]) == (10, None)


def test_a_sweep_records_the_lap_that_was_found():
    scenario = scenario_of(clusters__power_budget_w=50)
    rows = sweep(scenario, {"tasks": [1, 4], "prefer": ["lap"]}, "laps", trials=10, workers=0).rows
    assert [(row["lap_s"], row["tasks_total"]) for row in rows] == [(3, 3), (12, 12)] and math.isfinite(rows[0]["mse"])
