"""Planning for the weights and the covariance of what the devices send."""

import json
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import Plan, check_plan
from aircomp.models.radios.covariance import Covariance
from aircomp.models.radios.least_power import least_cost, least_powers_together
from aircomp.planner import plan, with_bound
from aircomp.scenarios import load_scenario, save_plan
from aircomp.simulator import simulate
from helpers import outside, plain_mse, scenario_of, world


def random_link(rng, size):
    root = rng.normal(size=(size, size + 1)) + rng.normal(size=size + 1) * rng.uniform(0, 3)
    moments = root @ root.T / np.sqrt(np.outer(*[(root**2).sum(axis=1)] * 2))
    wanted = rng.uniform(0.1, 1, size)
    return moments, wanted, rng.uniform(0.02, 0.3) * (wanted @ moments @ wanted)


def least_cost_by_cvxpy(moments, wanted, allowed, price):
    """The second-order cone program in the amplitudes that arrive, with a noise power of 1."""
    amplitude, cone = cp.Variable(len(wanted), nonneg=True), wanted @ moments @ wanted - allowed
    heard = cp.hstack([np.linalg.cholesky(moments).T @ amplitude, np.ones(1)])
    meets = [np.sqrt(cone) * cp.norm(heard) <= moments @ wanted @ amplitude]
    return cp.Problem(cp.Minimize(price @ cp.square(amplitude)), meets).solve(solver="CLARABEL")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_the_least_powers_are_those_of_a_general_solver(seed, size):
    rng = np.random.default_rng(seed)
    (moments, wanted, allowed), gain = random_link(rng, size), rng.lognormal(0, 1.5, size)
    covariance, expected = Covariance.above(moments, wanted, 7), least_cost_by_cvxpy(moments, wanted, allowed, 1 / gain)
    links = Covariance.stacked([covariance])[np.zeros((1, 1), dtype=int)]
    found = least_powers_together(gain[None, None], None, np.ones((1, 1, size)), links, np.array([[allowed]]), 7)
    assert found.power_w.sum() == pytest.approx(expected, rel=2e-3)
    assert least_cost(1 / gain, covariance, float(covariance.silence - allowed)) <= expected * (1 + 1e-5)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_few_factors_never_understate_an_error(seed):
    rng = np.random.default_rng(seed)
    (moments, wanted, _), alignments = random_link(rng, 9), rng.uniform(0, 2, (50, 9))
    exact = np.einsum("sj,jk,sk->s", alignments - wanted, moments, alignments - wanted)
    assert (Covariance.above(moments, wanted, 2).error(alignments) >= exact * (1 - 1e-9)).all()
    assert Covariance.above(moments, wanted, 8).error(alignments) == pytest.approx(exact)


@pytest.mark.parametrize(("name", "least"), [("reported/planning/one-far-device", 10), ("sites/munich-traced", 44)])
def test_neighbours_stand_in_for_a_device_in_shadow(name, least, tmp_path):
    path = outside(f"{name}.toml")
    made = plan(load_scenario(path, {"data.correlation": 0.9}))
    assert least <= made.tasks_per_cluster <= made.upper_bound
    assert simulate(made, trials=2000).verdict != "fail"

    save_plan(made, tmp_path / "plan.json")
    text = path.read_text().replace('gain_map = "', f'gain_map = "{path.parent}/')
    (tmp_path / "scenario.toml").write_text(f"data = {{correlation = 0.9}}\n{text}")
    files = [outside("tools/check_plan.py"), tmp_path / "plan.json", tmp_path / "scenario.toml"]
    assert json.loads(subprocess.run([sys.executable, *files], capture_output=True).stdout)["broken"] == []


def one_far_device(**keys):
    return scenario_of(
        [(0, 0)],
        [4],
        clusters__devices_m=[[0, 0], [10, 0], [0, 10], [400, 0]],
        fleet__max_speed_mps=0,
        fleet__bases_m=[[0, 0]],
        mission__duration_s=20,
        clusters__power_budget_w=0.5,
        **keys,
    )


def test_a_plan_from_elsewhere_is_judged_for_the_readings_that_it_meets():
    ours = plan(one_far_device(data__correlation=0.9))
    assert max(plain_mse(ours, link, rho=0.9) for link in ours.links) <= 0.15 / 4 * (1 + 1e-6)
    assert with_bound(Plan.from_arrays(ours.scenario, **ours.to_arrays())).upper_bound >= ours.tasks_per_cluster
    theirs = Plan.from_arrays(one_far_device(), **ours.to_arrays())
    assert not check_plan(theirs).valid
    assert simulate(theirs, world(data__correlation=0.9)).verdict == "pass"


def test_a_device_of_little_weight_sends_little():
    data = {"function": "weighted-mean", "weights": {"C1": [1, 1, 1, 0.2]}}
    made = plan(one_far_device(data=data), prefer="margin")
    assert made.tasks_per_cluster >= 3 * plan(one_far_device()).tasks_per_cluster
    result = simulate(made)
    assert result.verdict == "pass"
    assert result.clusters[0].energy.max_j == pytest.approx(sum(link.power_w for link in made.links).max(), rel=1e-3)
    assert result.clusters[0].mse == pytest.approx(check_plan(made).worst_mse_ratio * 0.15 / 4, rel=0.03)
    assert not check_plan(replace(made, scenario=one_far_device())).valid


@pytest.mark.parametrize("seed", range(4))
def test_with_correlation_no_bound_is_beaten_and_joint_loses_to_no_scheme(seed):
    rng = np.random.default_rng(seed)
    keys = {"data__correlation": rng.uniform(0.3, 1), "fleet__count": 1 + seed % 2, "mission__duration_s": 30}
    scenario = scenario_of(rng.uniform(-200, 200, (3, 2)), **keys, clusters__power_budget_w=0.5)
    conditions = world(hardware__phase_error_deg=8, hardware__dropout=0.02) if seed > 1 else None
    joint = plan(scenario, conditions=conditions)
    assert check_plan(joint).valid and joint.tasks_per_cluster <= joint.upper_bound
    for scheme in ("static", "equal-power", "orthogonal"):
        narrower = plan(scenario, conditions=conditions, scheme=scheme)
        assert narrower.tasks_per_cluster <= min(joint.tasks_per_cluster, narrower.upper_bound)
