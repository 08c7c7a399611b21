"""What must not change a plan, and what would."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from aircomp.models import check_plan
from aircomp.models.channel.base import Gradient
from aircomp.models.plans.needs import Needs
from aircomp.planner import plan
from aircomp.planner.fast.steps.path_step import PathStep
from aircomp.planner.problem.problem import build_problem
from aircomp.planner.tools.linear_programs import cheapest_transport
from aircomp.scenarios import load_scenario
from aircomp.simulator import simulate
from helpers import CASES, aircomp, aircomp_json, assert_feasible, hovering_plan, scenario_of


@pytest.mark.parametrize("uavs", [1, 2])
def test_the_order_of_the_clusters_changes_nothing(uavs):
    scenario = scenario_of(fleet__count=uavs)
    first, second = plan(scenario), plan(scenario.model_copy(update={"clusters": scenario.clusters[::-1]}))
    assert_feasible(second)
    assert np.array_equal(first.positions_m, second.positions_m)
    assert [(k.slot, k.cluster, k.eta) for k in first.links] == [(k.slot, 2 - k.cluster, k.eta) for k in second.links]


def test_the_static_scheme_may_choose_its_positions():
    """The default is amid all devices, and so next to the large cluster."""
    keys = {"centres": [(-200, 0), (200, 0)], "sizes": [20, 3], "clusters__power_budget_w": 1.5}
    usual, best = (plan(scenario_of(**keys, fleet__static_positions_m=p), scheme="static") for p in (None, "best"))
    brute = max(
        plan(
            scenario_of(**keys, fleet__static_positions_m=[[x, 0]]), scheme="static", prefer="margin"
        ).tasks_per_cluster
        for x in range(-60, 120, 15)
    )
    assert usual.tasks_per_cluster < brute <= best.tasks_per_cluster <= best.upper_bound
    assert check_plan(best).valid
    assert np.allclose(best.positions_m, best.scenario.fleet.static_positions_m)


def test_what_helps_names_overrides_whose_counts_are_real():
    facts = aircomp_json("plan", CASES / "far-apart-a.toml", "--what-helps")
    counts = [change["tasks_per_cluster"] for change in facts["what_helps"]]
    assert (len(counts), counts) == (6, sorted(counts, reverse=True))
    faster = next(change for change in facts["what_helps"] if change["key"] == "fleet.max_speed_mps")
    assert (faster["value"], faster["tasks_per_cluster"] > facts["tasks_per_cluster"]) == (15, True)
    for change in facts["what_helps"][-3:]:
        changed = load_scenario(CASES / "far-apart-a.toml", {change["key"]: change["value"]})
        assert abs(plan(changed, prefer="margin").tasks_per_cluster - change["tasks_per_cluster"]) <= 1


def test_what_helps_shows_each_change_beside_the_present_value():
    text = " ".join(aircomp("plan", CASES / "far-apart-b.toml", "--what-helps").output.split())
    assert "fleet.max_speed_mps 12 15" in text
    assert "the true limit is not known." in text
    assert "--what-helps" not in text


@pytest.mark.parametrize(("power_w", "fewer"), [(0.05, True), (0.01 / 16 / 0.0375, False)])
def test_a_large_plan_gets_the_trials_that_its_verdict_needs(power_w, fewer, monkeypatch):
    monkeypatch.setattr("aircomp.simulator.trials._MOST_SYMBOLS", 1000)
    result = simulate(hovering_plan(range(30), 30, power_w=power_w))
    assert (result.verdict, result.trials <= 200, result.trials < 10_000) == ("pass", fewer, True)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 6), st.integers(1, 3))
def test_the_cheapest_transport_costs_what_scipys_assignment_does(seed, takers, givers, load):
    cost = np.random.default_rng(seed).random((takers, givers))
    seats = np.arange(max(givers * load, takers)) % takers
    amounts = cheapest_transport(cost, np.bincount(seats), load)
    pieces = cost[seats].repeat(load, axis=1)
    assert (amounts.sum(axis=0) == load).all()
    assert (amounts * cost).sum() == pytest.approx(pieces[linear_sum_assignment(pieces)].sum())


def test_a_path_step_does_not_depend_on_the_steps_before_it():
    problem, rng = build_problem(scenario_of(fleet__count=1), "joint", Needs()), np.random.default_rng(0)
    used = PathStep(problem, problem.slots)
    for scale in (1, 1e6, 1e-3):
        path, slope = rng.normal(0, scale, (2, problem.slots, 1, 2))
        curvature = rng.random((problem.slots, 1))
        moved = used.move(path, Gradient(slope, curvature))
        assert np.array_equal(moved, PathStep(problem, problem.slots).move(path, Gradient(slope, curvature)))
    assert used.is_flyable(moved)
