"""Clusters that state how many tasks they need, or whose delay caps take more than the others get."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aircomp.models import InputError, NoPlanError, Scenario, check_plan
from aircomp.planner import plan, with_bound
from aircomp.planner.problem.counts import Counts
from aircomp.reports.wording import count_line
from aircomp.scenarios import load_conditions, load_scenario
from aircomp.simulator import simulate
from aircomp.studies import frontier
from helpers import WALL, case, needing, plain_mse, scenario_of


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 4), st.integers(0, 12)), min_size=1, max_size=4))
def test_the_level_of_some_counts_is_the_highest_that_they_cover(rows):
    stated, fewest, served = np.array(rows).T
    counts = Counts(stated * 1.0, fewest * 1.0)
    levels = range(1, (counts.goal or served.max()) + 1)
    assert counts.level_of(served) == max((n for n in levels if (counts.whole(n) <= served).all()), default=0)


def test_stated_counts_are_met_and_the_others_share_what_is_left():
    made = plan(needing(case("one-uav-200s", mission__duration_s=56, fleet__max_acceleration_mps2=200), 55, None))
    assert (made.task_counts(), made.tasks_per_cluster, made.upper_bound) == ([55, 11, 11, 11, 11, 11], 11, 11)
    assert all(plain_mse(made, link) <= 0.002 * (1 + 1e-6) for link in made.links)
    assert count_line(made).startswith("C1 gets 55 tasks, and each of the others 11; at most 11 possible")


def test_the_bound_is_for_the_clusters_without_a_count():
    made = plan(needing(scenario_of(), 2, None))
    assert made.tasks_per_cluster == 2 < made.task_counts()[1] <= made.upper_bound == with_bound(made).upper_bound
    stated = plan(needing(scenario_of(), 7, 2, 3))
    assert (stated.task_counts(), stated.upper_bound, with_bound(stated).upper_bound) == ([7, 2, 3], None, None)
    assert [cluster.tasks for cluster in simulate(stated, trials=5).clusters] == [7, 2, 3]


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({"fleet__count": 2}, {}),
        ({"fleet__array": [2, 1], "no_fly": [WALL]}, {}),
        ({}, {"scheme": "equal-power"}),
        ({"clusters__power_budget_w": 2}, {"scheme": "static"}),
        ({"radio__device_antenna": "dipole"}, {}),
        ({"clusters__power_budget_w": 1}, {"conditions": load_conditions(["rural", "adaptive"])}),
    ],
)
def test_counts_combine_with_the_rest(overrides, options):
    made = plan(needing(scenario_of(**overrides), 5, 1, None), **options)
    assert made.task_counts()[:2] == [5, 1] and 1 <= made.task_counts()[2] <= made.upper_bound
    assert check_plan(made).valid


def test_a_cap_on_one_cluster_gives_it_the_tasks_that_it_takes():
    data = scenario_of(mission__duration_s=18, clusters__power_budget_w=50).to_dict()
    data["clusters"][0]["max_delay_s"] = 2
    made = plan(Scenario.from_dict(data))
    assert (made.task_counts(), made.upper_bound) == ([9, 4, 4], 4)
    assert plan(needing(Scenario.from_dict(data), 3)).task_counts() == [9, 3, 3]


@pytest.mark.parametrize(
    ("tasks", "can_be_met"), [((30, 10), "24 for C1, 8 for C2, 8 for C3"), ((39, None), "38 for C1, 1 for")]
)
def test_needs_that_are_proved_impossible_come_with_counts_that_can_be_met(tasks, can_be_met):
    with pytest.raises(NoPlanError, match=f"are proved impossible, because of the number of slots.*{can_be_met}"):
        plan(needing(scenario_of(clusters__power_budget_w=50), *tasks))


def test_needs_that_are_only_not_found_say_so():
    with pytest.raises(NoPlanError, match=r"not proved impossible\. These counts can be met: 56 for C1"):
        plan(needing(case("one-uav-200s"), 57))


def test_the_check_holds_a_plan_to_the_stated_counts():
    made = plan(needing(scenario_of(), 3))
    (broken,) = check_plan(replace(made, scenario=needing(made.scenario, 3, 5, 3))).violations
    assert (broken.constraint, broken.message) == ("needed tasks", "C2 gets 3 of the 5 it needs")


def test_what_cannot_honour_stated_counts_says_so():
    scenario = load_scenario(scenario_of(), {"clusters.tasks": 3})
    with pytest.raises(InputError, match=r"cannot honour clusters\.tasks"):
        plan(scenario, method="paper")
    with pytest.raises(InputError, match="every cluster states its count"):
        frontier(scenario)
