import itertools

import numpy as np
import pytest
from scipy import optimize

from aircomp.models.plans.delay import gaps
from aircomp.models.plans.needs import Needs
from aircomp.models.radios.covariance import Covariance
from aircomp.models.radios.least_power import least_cost
from aircomp.planner import plan
from aircomp.planner.bounds import upper_bound
from aircomp.planner.bounds.conflicts import least_loop_gain
from aircomp.planner.bounds.energy import box_costs, least_task_cost
from aircomp.planner.bounds.profiles import Profile, cost_profile
from aircomp.planner.bounds.rounds import RETURN_WEIGHT, least_round_excess
from aircomp.planner.bounds.tours import out_of_reach, shortest_lap
from aircomp.planner.fast.search import search
from aircomp.planner.job.context import Context
from aircomp.planner.problem.pricing import Pricing
from aircomp.planner.problem.problem import build_problem
from aircomp.reports.wording import count_line
from helpers import assert_feasible, case, scenario_of
from random_scenarios import random_scenario


def bound_of(scenario, scheme="joint"):
    return upper_bound(build_problem(scenario, scheme, Needs()))


def test_least_priced_power_matches_a_general_solver():
    weights, cone = np.array([1.0, 2.0, 5.0, 0.5]), 3.5
    meets = {"type": "ineq", "fun": lambda a: a.sum() ** 2 - cone * (a @ a + 1)}
    found = optimize.minimize(lambda a: weights @ a**2, np.full(4, 3.0), constraints=meets, tol=1e-12)
    assert least_cost(weights, Covariance.alike(len(weights)), cone) == pytest.approx(found.fun, rel=1e-6)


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
            costs = Pricing.uniform(problem).costs(np.full((200, 1), 1), points[:, None]).cost[:, 0]
            assert (bounds <= costs * (1 + 1e-9)).all()
            assert least_task_cost(problem, 1, share) <= costs.min()


def test_clusters_proved_to_conflict_share_a_slot_nowhere():
    problem = build_problem(scenario_of([(0, 0), (40, 0)], fleet__count=2), "joint", Needs())
    points = np.random.default_rng(0).normal(0, 1.5, (20_000, 2, 2))
    assert least_loop_gain(problem, 0, 1) >= 1
    assert np.isinf(Pricing.uniform(problem).costs(np.tile([0, 1], (len(points), 1)), points).cost).all()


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
    assert search(problem, problem.slots, Context()).tasks(problem) <= bound.tasks


@pytest.mark.parametrize(
    ("name", "least", "most"), [("far-apart-a", 8, 12), ("far-apart-b", 15, 22), ("far-apart-c", 2, 3)]
)
def test_flight_is_named_where_it_is_the_limit(name, least, most):
    made = plan(case(name), prefer="margin")
    assert least <= made.tasks_per_cluster <= made.upper_bound <= most
    assert made.search.limited_by.startswith("the flight time")
    gap_is_wide = made.upper_bound > made.tasks_per_cluster + 1
    assert ("not known" in count_line(made)) == gap_is_wide
    assert ("limited by the flight time" in count_line(made)) != gap_is_wide


def test_three_links_together_are_bounded_below_the_slots():
    bound = bound_of(case("relaxed-three-uavs-80s"))
    assert (bound.kind, 63 <= bound.tasks < 80) == ("conflicts", True)


def test_no_sampled_three_links_undercut_the_bound_on_their_costs():
    problem = build_problem(scenario_of([(-260, 0), (260, 0), (0, 420)], fleet__count=3), "joint", Needs())
    roots = np.array(
        [[0 if a == b else least_loop_gain(problem, min(a, b), max(a, b)) ** 0.5 for b in range(3)] for a in range(3)]
    )
    points, pricing = (
        problem.centroids + np.random.default_rng(0).normal(0, 0.5, (20_000, 3, 2)),
        Pricing.uniform(problem),
    )
    together = pricing.costs(np.tile([0, 1, 2], (len(points), 1)), points).cost
    factors = together / [least_task_cost(problem, cluster, pricing.share[cluster]) for cluster in range(3)]
    assert 3.5 < np.linalg.inv(np.eye(3) - roots).sum() <= factors.sum(axis=1).min() < np.inf


@pytest.mark.parametrize("exponent", [1.0, 2.0, 4.0])
def test_no_sampled_position_is_cheaper_than_its_ring_and_few_are_much_dearer(exponent):
    problem = build_problem(scenario_of(radio__path_loss_exponent=exponent), "joint", Needs())
    rng, pricing = np.random.default_rng(0), Pricing.uniform(problem)
    profile = cost_profile(problem, 1, pricing.share[1])
    away, angle = rng.exponential(3, 20_000), rng.uniform(0, 2 * np.pi, 20_000)
    points = profile.centre + away[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    radii = profile.radius(pricing.costs(np.full((len(points), 1), 1), points[:, None]).cost[:, 0])
    assert (away <= radii).all()
    assert np.median(radii / away) < 1.1


@pytest.mark.parametrize("seed", range(6))
def test_laps_through_discs_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    centres, radii, uavs = rng.uniform(-5, 5, (5, 2)), rng.uniform(0, 1.5, 5), 1 + seed % 2

    def by_a_general_solver(order):
        def length(offsets):
            points = centres[order] + offsets.reshape(-1, 2)
            return np.sqrt(((points - np.roll(points, 1, axis=0)) ** 2).sum(axis=1) + 1e-12).sum()

        inside = {"type": "ineq", "fun": lambda offsets: radii[order] ** 2 - (offsets.reshape(-1, 2) ** 2).sum(axis=1)}
        return optimize.minimize(length, np.zeros(2 * len(order)), constraints=inside, tol=1e-10).fun

    def best_order(group):
        orders = ([group[0], *rest] for rest in itertools.permutations(group[1:]))
        return min(shortest_lap(centres[order], radii[order]) for order in orders) if len(group) > 1 else 0

    assert shortest_lap(centres, radii) == pytest.approx(by_a_general_solver(list(range(5))), rel=1e-3)
    shares = itertools.product(range(uavs), repeat=5)
    least = min(max(best_order(np.flatnonzero(np.equal(share, uav))) for uav in range(uavs)) for share in shares)
    assert [out_of_reach(centres, radii, uavs, None, None, least * factor) for factor in (0.999, 1.001)] == [
        True,
        False,
    ]


def test_the_flight_bound_against_every_path_of_a_tiny_case():
    """Two clusters of coincident devices on a line: every closed walk on a grid, each with its best schedule."""
    scenario = scenario_of([(0, 0)] * 2, [4, 4], mission__duration_s=8, fleet__max_speed_mps=40)
    for apart_m, budget_w in ((300, 0.06), (400, 0.1), (400, 0.3), (600, 0.5)):
        changes = [{"devices_m": ((x, 0.0),) * 4, "power_budget_w": budget_w} for x in (0.0, float(apart_m))]
        clusters = tuple(
            cluster.model_copy(update=change) for cluster, change in zip(scenario.clusters, changes, strict=True)
        )
        moves = np.array([m for m in itertools.product((-40, 0, 40), repeat=8) if not sum(m)]).cumsum(axis=1)
        places = np.sort(moves[:, None] + np.arange(0, apart_m, 10)[:, None], axis=-1).reshape(-1, 8)
        overhead_w = 0.01 * 3.4 / (4 * 0.6)  # (K a)^2 = c (K a^2 + 1), with c = K - 0.6.
        spent = (overhead_w * (1 + (x / 100) ** 2) for x in (places, apart_m - places[:, ::-1]))
        best = np.minimum(*((each[:, :4].cumsum(axis=1) <= budget_w).sum(axis=1) for each in spent)).max()
        assert best <= bound_of(scenario.model_copy(update={"clusters": clusters})).tasks <= best + 1


@pytest.mark.parametrize(
    "limit", [{"fleet__bases_m": [[0, -520]]}, {"fleet__battery_wh": 1.45}, {"clusters__peak_power_w": 0.03}]
)
def test_bases_batteries_and_peaks_tighten_the_bound(limit):
    wide = {"centres": [(-380, 0), (380, 0), (0, 100)], "clusters__power_budget_w": 0.4}
    limited = scenario_of(**wide, **limit)
    assert bound_of(limited).tasks < bound_of(scenario_of(**wide)).tasks
    problem = build_problem(limited, "joint", Needs())
    design = search(problem, problem.slots // 3, Context())
    assert (design.tasks(problem) if design else 0) <= bound_of(limited).tasks


@pytest.mark.parametrize("seed", [5, 7, 18, 22, 49])
def test_no_random_plan_passes_a_bound_that_has_not_seen_it(seed):
    made = plan(random_scenario(seed), prefer="margin")
    assert_feasible(made)
    assert made.tasks_per_cluster <= bound_of(random_scenario(seed)).tasks


def _quadratic_profiles(centres, least=0.01):
    radii = np.linspace(0, 40, 4001)
    return [Profile(centre, radii, least * (1 + radii**2)) for centre in centres], np.full(len(centres), least)


@pytest.mark.parametrize("seed", range(4))
def test_the_excess_of_a_round_against_a_cone_program_for_each_order(seed):
    import cvxpy as cp

    centres, reach = np.random.default_rng(seed).uniform(-4, 4, (2 + seed % 2, 2)), 1.5

    def least(order):
        stops, weights = cp.Variable((len(order) + 1, 2)), [1] * len(order) + [RETURN_WEIGHT]
        excess = 0.01 * cp.sum(cp.square(stops - centres[[*order, order[0]]]), axis=1) @ weights
        return cp.Problem(cp.Minimize(excess), [cp.sum(cp.norm(cp.diff(stops), axis=1)) <= reach]).solve("CLARABEL")

    exact = min(map(least, itertools.permutations(range(len(centres)))))
    assert 0.9 * exact < least_round_excess(*_quadratic_profiles(centres), reach) <= exact


@pytest.mark.parametrize("clusters", [2, 3])
def test_no_schedule_of_a_short_lap_has_less_excess_than_its_rounds_say(clusters):
    """Every cyclic schedule of five slots, idle ones included, each on its best path."""
    import cvxpy as cp

    centres, slots, step = np.array([[-3, 0], [3, 0], [0, 4.0]])[:clusters], 5, 1.0
    path, serves = cp.Variable((slots, 2)), cp.Parameter((slots, clusters), nonneg=True)
    squares = cp.vstack([cp.sum(cp.square(path - np.tile(centre, (slots, 1))), axis=1) for centre in centres]).T
    moves = cp.norm(cp.diff(cp.vstack([path, path[:1]])), axis=1)
    best_path, shares = cp.Problem(cp.Minimize(0.01 * cp.sum(cp.multiply(serves, squares))), [moves <= step]), []
    for rest in itertools.product(range(-1, clusters), repeat=slots - 1):
        serves.value = 1.0 * (np.array([0, *rest])[:, None] == np.arange(clusters))
        if serves.value.any(axis=0).all():
            gap = max(gaps(np.flatnonzero(own), slots).max() for own in serves.value.T)
            of_a_round = least_round_excess(*_quadratic_profiles(centres), gap * step)
            shares.append(slots * of_a_round / (1 + RETURN_WEIGHT) / gap / best_path.solve("CLARABEL"))
    assert 0.5 < max(shares) <= 1
