import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputError
from aircomp.planner import plan
from aircomp.planner.paper.scheduling import schedule_by_duals, schedule_exactly, worst_cost
from aircomp.planner.problem.design import IDLE
from helpers import assert_feasible, case, scenario_of, world


def is_schedule(schedule, clusters, tasks, per_slot):
    served = [[c for c in row if c != IDLE] for row in schedule]
    counts = np.bincount([c for row in served for c in row], minlength=clusters)
    return all(len(set(row)) == len(row) <= per_slot for row in served) and (counts == tasks).all()


@settings(max_examples=60)
@given(st.integers(1, 3), st.integers(1, 2), st.integers(1, 3), st.integers(1, 2), st.booleans(), st.integers(0, 999))
def test_exact_scheduling_equals_brute_force(slots, uavs, clusters, tasks, orthogonal, seed):
    costs, per_slot = np.random.default_rng(seed).random((slots, uavs, clusters)), 1 if orthogonal else uavs
    every = (np.reshape(flat, (slots, uavs)) for flat in itertools.product(range(IDLE, clusters), repeat=slots * uavs))
    best = min((worst_cost(costs, s) for s in every if is_schedule(s, clusters, tasks, per_slot)), default=None)
    exact, dual = schedule_exactly(costs, tasks, per_slot), schedule_by_duals(costs, tasks, per_slot)
    if best is None:
        assert exact is None and dual is None
        return
    assert is_schedule(exact, clusters, tasks, per_slot)
    assert worst_cost(costs, exact) == best
    assert dual is None or (is_schedule(dual, clusters, tasks, per_slot) and worst_cost(costs, dual) >= best)


def test_sixteen_tasks_in_fifty_seconds():
    made = plan(case("one-uav-50s"), method="paper")
    assert_feasible(made)
    assert made.tasks_per_cluster == 16
    for before, after in itertools.pairwise(made.search.history):
        assert before.tasks != after.tasks or after.ratio <= before.ratio


def test_two_uavs_beat_orthogonal_access():
    """The first count that the bisection tries on this case is one more than orthogonal access allows."""

    def stop_at_the_second(stage, done, total):
        if done:
            raise KeyboardInterrupt

    made = plan(case("relaxed-two-uavs-80s"), method="paper", progress=stop_at_the_second)
    assert_feasible(made)
    assert made.tasks_per_cluster > 26


@pytest.mark.parametrize("choice", [{"solver": "scs"}, {"scheduling": "dual"}])
def test_the_other_solver_and_the_dual_method(choice):
    made = plan(scenario_of(mission__duration_s=12, clusters__power_budget_w=0.1), method="paper", **choice)
    assert_feasible(made)
    assert made.tasks_per_cluster >= 2


@pytest.mark.parametrize(
    ("overrides", "needs", "name"),
    [
        ({}, {"max_delay_s": 20}, "max_delay_s"),
        ({}, {"conditions": world(hardware__dropout=0.01)}, "conditions"),
        ({"fleet__battery_wh": 5}, {}, "fleet.battery_wh"),
        ({"fleet__bases_m": [[0, 0]]}, {}, "fleet.bases_m"),
        ({"fleet__max_acceleration_mps2": 2}, {}, "fleet.max_acceleration_mps2"),
        ({"clusters__peak_power_w": 1}, {}, "clusters.peak_power_w"),
        ({"clusters__max_delay_s": 20}, {}, "clusters.max_delay_s"),
    ],
)
def test_refuses_by_name_what_it_cannot_honour(overrides, needs, name):
    with pytest.raises(InputError, match=f"cannot honour {name}"):
        plan(scenario_of(**overrides), method="paper", **needs)


def test_a_solver_that_cannot_be_loaded_is_an_error(monkeypatch):
    monkeypatch.setattr("aircomp.planner.paper.convex_steps._installed_solvers", lambda: ["CLARABEL"])
    with pytest.raises(InputError, match="cannot load scs; pip install --upgrade scs"):
        plan(scenario_of(), method="paper", solver="scs")
