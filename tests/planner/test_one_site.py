"""Plans that must hold on a stated share of sites."""

from dataclasses import replace

import pytest

from aircomp.models import InputError, InputWarning
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, load_plan, save_plan
from aircomp.simulator import simulate
from helpers import aircomp, scenario_of, world

pytestmark = pytest.mark.judges_sites
SHADOWS = {"channel.shadowing_db": 4, "channel.rician_k_db": 15, "hardware.dropout": 0.003}


@pytest.fixture(scope="module")
def field():
    return scenario_of(sizes=(8, 14), mission__duration_s=60, clusters__mse_target=0.006, clusters__power_budget_w=1.0)


@pytest.mark.parametrize("radios", [["adaptive"], [world(hardware__power_control="invert")]])
def test_a_plan_for_most_sites_holds_on_them_and_one_for_the_average_does_not(field, radios, tmp_path):
    conditions = load_conditions(radios, SHADOWS)
    average, sure = (plan(field, conditions=conditions, min_sites=share) for share in (None, 0.9))
    assert 0 < sure.tasks_per_cluster < average.tasks_per_cluster
    held = simulate(sure, conditions, trials=2000, seed=7)
    assert held.sites_passing > 0.87 and not held.violations

    save_plan(replace(average, made_for=sure.made_for), tmp_path / "plan.json")
    overrated = simulate(load_plan(tmp_path / "plan.json"), conditions, trials=2000, seed=7)
    assert overrated.verdict == "fail" and overrated.sites_passing < 0.85
    assert [broken.constraint for broken in overrated.violations] == ["share of sites"]


def test_the_next_step_after_a_pass_on_few_sites_is_to_plan_for_more(field, tmp_path):
    conditions = load_conditions("adaptive", SHADOWS)
    save_plan(plan(field, conditions=conditions), tmp_path / "plan.json")
    done = aircomp("simulate", tmp_path / "plan.json", "--conditions", tmp_path / "plan.json")
    assert "of sites like this" in done.stdout and "--min-sites 0.95" in done.stdout


def test_a_share_of_sites_needs_shadows_and_must_be_a_share(field):
    with pytest.warns(InputWarning, match="all sites are alike"):
        plan(field, min_sites=0.9)
    with pytest.raises(InputError, match="min_sites: should be less than 1"):
        plan(field, min_sites=95)
