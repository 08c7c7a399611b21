"""Plans that must hold on a stated share of sites."""

from dataclasses import replace

import pytest

from aircomp.models import InputError, InputWarning, NoPlanError
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, load_plan, load_scenario, save_plan
from aircomp.simulator import simulate
from helpers import aircomp, aircomp_json, case, outside, scenario_of, world

pytestmark = pytest.mark.judges_sites
SHADOWS = {"channel.shadowing_db": 4, "channel.rician_k_db": 15, "hardware.dropout": 0.003}


@pytest.fixture(scope="module")
def field():
    return scenario_of(sizes=(8, 14), mission__duration_s=60, clusters__mse_target=0.006, clusters__power_budget_w=1.0)


@pytest.mark.parametrize("radios", [["adaptive"], [world(hardware__power_control="invert")]])
def test_a_plan_for_most_sites_holds_on_them_and_one_for_the_average_does_not(field, radios, tmp_path):
    conditions = load_conditions(radios, SHADOWS)
    average, sure = (plan(field, conditions=conditions, min_sites=share) for share in (0, 0.9))
    assert 0 < sure.tasks_per_cluster < average.tasks_per_cluster
    held = simulate(sure, conditions, trials=2000, seed=7)
    assert held.sites_passing > 0.87 and not held.violations

    save_plan(replace(average, made_for=sure.made_for), tmp_path / "plan.json")
    overrated = simulate(load_plan(tmp_path / "plan.json"), conditions, trials=2000, seed=7)
    assert overrated.verdict == "fail" and overrated.sites_passing < 0.85
    assert [broken.constraint for broken in overrated.violations] == ["share of sites"]


def test_the_next_step_after_a_pass_on_few_sites_is_to_plan_for_more(field, tmp_path):
    conditions = load_conditions("adaptive", SHADOWS)
    save_plan(plan(field, conditions=conditions, min_sites=0), tmp_path / "plan.json")
    done = aircomp("simulate", tmp_path / "plan.json")
    assert "would hold on only" in done.stdout and "to plan for your one site" in done.stdout
    assert "--min-sites" not in done.stdout
    assert "share of sites" in aircomp("simulate", tmp_path / "plan.json", "--min-sites", 0.95, status=1).stdout


def test_a_share_of_sites_needs_shadows_and_must_be_a_share(field):
    with pytest.warns(InputWarning, match="all sites are alike"):
        plan(field, min_sites=0.9)
    with pytest.raises(InputError, match="min_sites: should be less than 1"):
        plan(field, min_sites=95)
    with pytest.raises(InputError, match=r"min_sites: 0\.9999 is past the limit"):
        plan(field, conditions=load_conditions("rural"), min_sites=0.9999)


def test_by_default_a_plan_holds_on_nearly_all_sites_on_fresh_draws():
    made = plan(case("one-uav-200s"), conditions=load_conditions(["rural", "adaptive"]))
    assert made.made_for.min_sites == 0.95 and made.tasks_per_cluster >= 15
    assert simulate(made, trials=600, seed=5).sites_passing >= 0.92


@pytest.mark.parametrize(
    ("keys", "radios"),
    [
        ({}, ("adaptive", "adaptive")),
        ({"hardware.power_control": "planned"}, ("planned", "planned")),
        ({"hardware.receiver": "adaptive"}, ("planned", "adaptive")),
    ],
)
def test_radios_adapt_to_doubt_unless_some_are_chosen_and_a_stored_plan_keeps_that(keys, radios, tmp_path):
    conditions = load_conditions(None, {"channel.shadowing_db": 0.3} | keys)
    save_plan(plan(scenario_of(clusters__mse_target=0.03), conditions=conditions), tmp_path / "plan.json")
    stored = load_plan(tmp_path / "plan.json")
    assert (stored.made_for.world.hardware.power_control, stored.made_for.world.hardware.receiver) == radios
    assert simulate(stored, trials=50) == simulate(stored, conditions, trials=50)


def test_a_plan_is_played_under_its_own_conditions_and_set_changes_those(field, tmp_path):
    save_plan(plan(field, conditions=load_conditions("adaptive", SHADOWS)), tmp_path / "plan.json")

    def mse(*options):
        quick = "--trials", 300, "--no-diagnose", "--min-sites", 0, "--tolerance", 1
        return aircomp_json("simulate", tmp_path / "plan.json", *quick, *options)["clusters"][0]["mse"]

    own, softer = mse(), mse("--set", "gain_offset_db=-0.5")
    assert own == mse("--conditions", tmp_path / "plan.json") != mse("--conditions", "ideal")
    assert own < softer < 1.1 * own


def test_from_roofs_the_etoile_holds_on_its_traced_gains_by_the_test_that_it_was_made_for():
    scenario = load_scenario(outside("sites/etoile-roofs.toml"))
    made = plan(scenario)
    truth = load_conditions(None, {"channel.true_gain_map": str(outside("sites/etoile-gains.npz"))}, scenario=scenario)
    result = simulate(made, truth, trials=500)
    assert made.tasks_per_cluster >= 40 and result.verdict == "pass" and "no cluster's MSE" in result.reasons[0]
    assert simulate(made, truth.with_channel(gain_offset_db=-6), trials=500).verdict == "fail"


def test_where_the_share_cannot_be_had_the_hidden_devices_and_the_survey_are_named():
    with pytest.raises(
        NoPlanError, match=r"holds on 95%.*--min-sites 0\.?\d*\. .*device \d of C2.*of C3.*aircomp survey"
    ):
        plan(load_scenario(outside("sites/munich-roofs.toml")))
