import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import NoPlanError
from aircomp.models.plans.delay import access_delays_s, digital_tasks
from aircomp.models.plans.needs import Needs
from aircomp.planner import plan
from aircomp.planner.bounds import upper_bound
from aircomp.planner.problem.problem import build_problem
from helpers import assert_feasible, case, scenario_of


def test_the_default_keeps_the_count_and_shortens_the_waits():
    short, quiet = (
        plan(case("one-uav-360s", fleet__max_acceleration_mps2=200), prefer=prefer) for prefer in ("delay", "margin")
    )
    assert_feasible(short)
    assert short.tasks_per_cluster == quiet.tasks_per_cluster == 57
    assert access_delays_s(short).longest.max() <= 90 < access_delays_s(quiet).longest.max()
    assert access_delays_s(short).mean.max() < 0.4 * access_delays_s(quiet).mean.max()


def test_where_tasks_fill_the_lap_the_clusters_take_turns():
    centres_m = [(40 * np.cos(angle), 40 * np.sin(angle)) for angle in np.arange(12)]
    made = plan(scenario_of(centres_m, [4] * 12, mission__duration_s=48, clusters__power_budget_w=100))
    assert made.tasks_per_cluster == 4 and access_delays_s(made).longest.max() == 12


def test_tasks_are_spread_where_that_is_free():
    made = plan(scenario_of([(0, 0)], [4], clusters__power_budget_w=0.1))
    assert 2 <= made.tasks_per_cluster <= 10
    assert access_delays_s(made).mean[0] <= 1.1 * 40 / made.tasks_per_cluster / 2


@settings(max_examples=2)
@given(st.integers(0, 10**6))
def test_a_looser_cap_gives_no_fewer_tasks_and_no_plan_passes_its_bound(seed):
    rng, counts = np.random.default_rng(seed), []
    scenario = scenario_of(rng.uniform(-180, 180, (3, 2)), mission__duration_s=24, fleet__count=int(rng.integers(1, 3)))
    for cap_s in sorted(rng.choice(np.arange(4, 22), 4, replace=False).tolist()):
        try:
            made = plan(scenario, max_delay_s=cap_s, prefer="margin")
        except NoPlanError:
            counts.append(0)
            continue
        assert_feasible(made)
        assert access_delays_s(made).longest.max() <= cap_s
        counts.append(made.tasks_per_cluster)
    assert counts == sorted(counts)


def test_a_tight_cap_lowers_the_bound():
    problems = (build_problem(case("one-uav-200s"), "joint", Needs(max_delay_s=cap_s)) for cap_s in (15, 20, None))
    tight, loose, free = map(upper_bound, problems)
    assert 10 <= tight.tasks < loose.tasks < free.tasks
    assert loose.kind == "delay" and loose.tasks <= 40


@pytest.mark.parametrize(
    ("overrides", "tasks"), [({}, 3), ({"fleet__count": 2}, 5), ({"clusters__peak_power_w": 0.03}, 1)]
)
def test_digital_access_at_its_best(overrides, tasks):
    """120 devices share 400 slots a UAV, and a value takes log2(25) bits: t log2(1 + 100 min(0.8 / t, peak)) / 4.64."""
    assert digital_tasks(case("one-uav-200s", **overrides)) == tasks
