import numpy as np
import pytest
from scipy import optimize

from aircomp.models.needs import Needs
from aircomp.models.types import no_progress
from aircomp.planner import plan
from aircomp.planner.bounds import upper_bound
from aircomp.planner.bounds.conflicts import least_loop_gain
from aircomp.planner.bounds.energy import box_costs, least_cost, least_priced_power
from aircomp.planner.fast.search import search
from aircomp.planner.monitor import Monitor
from aircomp.planner.pricing import Pricing
from aircomp.planner.problem import build_problem
from helpers import case, scenario_of


def bound_of(scenario, scheme="joint"):
    return upper_bound(build_problem(scenario, scheme, Needs()))


def test_least_priced_power_matches_a_general_solver():
    weights, cone = np.array([1.0, 2.0, 5.0, 0.5]), 3.5
    meets = {"type": "ineq", "fun": lambda a: a.sum() ** 2 - cone * (a @ a + 1)}
    found = optimize.minimize(lambda a: weights @ a**2, np.full(4, 3.0), constraints=meets, tol=1e-12)
    assert least_priced_power(weights, cone) == pytest.approx(found.fun, rel=1e-6)


def test_devices_straight_below_give_the_closed_form():
    """K = 20 at a target of 0.002 takes 0.012 W a task, so 0.8 W buys 66."""
    keys = {"clusters__devices_m": [[0, 0]] * 20, "clusters__mse_target": 0.002, "clusters__power_budget_w": 0.8}
    made = plan(scenario_of([(0, 0)], mission__duration_s=100, **keys))
    assert (made.tasks_per_cluster, made.upper_bound, made.search.limited_by) == (66, 66, "the power budget of C1")


@pytest.mark.parametrize("exponent", [1.0, 2.0, 4.0])
def test_no_sampled_position_undercuts_its_box(exponent):
    problem = build_problem(scenario_of(radio__path_loss_exponent=exponent), "joint", Needs())
    rng, share = np.random.default_rng(0), Pricing.uniform(problem).share[1]
    for half in (0.01, 0.2, 1.5):
        centres = problem.centroids[1] + rng.normal(0, 1, (200, 2))
        bounds = box_costs(problem, 1, share, centres, np.full(2, half))
        for _ in range(20):
            points = centres + half * np.clip(rng.uniform(-2, 2, centres.shape), -1, 1)
            costs = Pricing.uniform(problem).costs(np.full((200, 1), 1), points[:, None]).energy[:, 0]
            assert (bounds <= costs * (1 + 1e-9)).all()
            assert least_cost(problem, 1, share) <= costs.min()


def test_clusters_proved_to_conflict_share_a_slot_nowhere():
    problem = build_problem(scenario_of([(0, 0), (40, 0)], fleet__count=2), "joint", Needs())
    points = np.random.default_rng(0).normal(0, 1.5, (20_000, 2, 2))
    assert least_loop_gain(problem, 0, 1) >= 1
    assert np.isinf(Pricing.uniform(problem).costs(np.tile([0, 1], (len(points), 1)), points).energy).all()


@pytest.mark.parametrize(
    ("name", "kind", "tasks"),
    [("one-uav-80s", "slots", 26), ("one-uav-360s", "budget", 57), ("two-uavs-160s", "conflicts", 53)],
)
def test_what_limits_the_stored_cases(name, kind, tasks):
    bound = bound_of(case(name))
    assert (bound.kind, bound.tasks) == (kind, tasks)


@pytest.mark.parametrize(
    "overrides",
    [
        {"centres": [(-400, 0), (400, 0)], "mission__duration_s": 50},
        {"centres": [(-300, 0), (300, 0), (0, 500)], "fleet__max_speed_mps": 20},
        {"centres": [(-80, 0), (80, 0), (0, 120)], "fleet__count": 2, "clusters__power_budget_w": 0.6},
    ],
)
def test_a_search_that_is_not_told_the_bound_stays_below_it(overrides):
    problem = build_problem(scenario_of(**overrides), "joint", Needs())
    bound = upper_bound(problem)
    assert bound.kind in ("flight", "conflicts")
    assert search(problem, problem.slots, Monitor(no_progress, None)).tasks(problem) <= bound.tasks
