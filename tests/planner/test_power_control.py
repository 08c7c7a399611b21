from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from aircomp.models.plans.needs import Needs
from aircomp.planner.fast.steps.solution import Solution, balance_powers
from aircomp.planner.problem.design import IDLE
from aircomp.planner.problem.equal_power import pricing_for
from aircomp.planner.problem.pricing import Detail, Pricing
from aircomp.planner.problem.problem import build_problem
from helpers import scenario_of

FAR_APART = ((-400, 0), (400, 0), (0, 600))


def least_load_by_cvxpy(scenario, positions_m, schedule):
    """The second-order cone program in square roots of powers, built from the scenario alone."""

    def gains(slot, uav, cluster):
        squared = ((scenario.clusters[cluster].xy_m - positions_m[slot, uav]) ** 2).sum(axis=1) + 100**2
        return 1e-5 * squared ** (-scenario.radio.path_loss_exponent / 2) / 1e-11

    links = {(n, m): int(schedule[n, m]) for n, m in np.argwhere(schedule != IDLE)}
    roots = {at: cp.Variable(scenario.clusters[c].size, nonneg=True) for at, c in links.items()}
    load, constraints = cp.Variable(), []
    for (n, m), c in links.items():
        cluster = scenario.clusters[c]
        heard = {at: cp.multiply(np.sqrt(gains(n, m, links[at])), roots[at]) for at in links if at[0] == n}
        cone = cluster.size - cluster.mse_target * cluster.size**2
        constraints.append(np.sqrt(cone) * cp.norm(cp.hstack([*heard.values(), np.ones(1)])) <= cp.sum(heard[n, m]))
    for c, cluster in enumerate(scenario.clusters):
        constraints.append(sum(cp.square(roots[at]) for at in links if links[at] == c) <= load * cluster.power_budget_w)
    return cp.Problem(cp.Minimize(load), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize(
    "schedule", [[[0], [0], [1], [1], [2]], [[0, 1], [0, 2], [2, 1], [IDLE, 1]], [[0, 1, 2], [0, 1, 2], [0, IDLE, 2]]]
)
def test_powers_match_the_cone_program(schedule):
    schedule = np.array(schedule)
    scenario = scenario_of(FAR_APART, fleet__count=schedule.shape[1], mission__duration_s=len(schedule))
    problem = build_problem(scenario, "joint", Needs())
    positions_m = np.array(FAR_APART)[schedule] + np.random.default_rng(0).normal(0, 30, (*schedule.shape, 2))
    pricing = Pricing.uniform(problem).for_tasks(1, exact=True)
    solution = balance_powers(Solution(pricing, problem.from_metres(positions_m), schedule), 60)
    assert solution.load == pytest.approx(least_load_by_cvxpy(scenario, positions_m, schedule), rel=2e-3)


@pytest.mark.parametrize("scheme", ["joint", "equal-power"])
@pytest.mark.parametrize("exponent", [2.0, 3.5])
@pytest.mark.parametrize("links", [1, 2, 3])
def test_gradients_match_finite_differences(scheme, exponent, links):
    scenario = scenario_of(
        FAR_APART, fleet__count=links, radio__path_loss_exponent=exponent, radio__reference_gain_db=-90 + 20 * exponent
    )
    problem = build_problem(scenario, scheme, Needs())
    pricing = replace(pricing_for(problem).for_tasks(12, exact=True), rounds=40)
    clusters = np.arange(links)[None]
    points = problem.centroids[clusters] + np.random.default_rng(1).normal(0, 0.3, (1, links, 2))
    slope = pricing.costs(clusters, points, Detail.GRADIENT).slope
    for at in np.ndindex(*points.shape):
        nudge = np.zeros_like(points)
        nudge[at] = 1e-6
        up, down = (pricing.costs(clusters, points + sign * nudge).cost.sum() for sign in (1, -1))
        assert slope[at] == pytest.approx((up - down) / 2e-6, rel=1e-3, abs=1e-7 * abs(slope).max())
