import json
import os
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import NoPlanError, check_plan
from aircomp.models.flight.paths import steps
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.models.support.points import lengths
from aircomp.planner import plan
from aircomp.scenarios import save_plan
from helpers import CASES, assert_feasible, case, outside, python, scenario_of, small_plan

BEST_KNOWN = json.loads((CASES / "best-known.json").read_text())
SCHEMES = ["joint", "static", "equal-power", "orthogonal"]


@pytest.mark.parametrize(("name", "tasks"), BEST_KNOWN.items())
def test_reaches_the_best_known_count(name, tasks):
    made, gentle = plan(case(name, fleet__max_acceleration_mps2=200)), plan(case(name))
    assert_feasible(made)
    assert_feasible(gentle)
    assert made.tasks_per_cluster >= tasks and check_plan(gentle).max_acceleration_mps2 <= 4
    assert gentle.tasks_per_cluster >= tasks - 1 - name.startswith(("far-apart", "short-lap"))
    if "one-uav" in name:
        assert made.upper_bound <= 1.05 * made.tasks_per_cluster


@pytest.mark.parametrize("uavs", [1, 2])
def test_a_checker_with_none_of_our_code_accepts_the_plan(uavs):
    save_plan(small_plan(uavs), "plan.json")
    code = "import runpy, sys; sys.argv.pop(0); runpy.run_path(sys.argv[0], run_name='__main__')"
    figures = json.loads(python(code, outside("tools/check_plan.py"), "plan.json"))
    assert figures["tasks_per_cluster"] == small_plan(uavs).tasks_per_cluster


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_each_scheme_keeps_to_its_rule_and_joint_is_never_behind(method):
    scenario = scenario_of(fleet__count=2, mission__duration_s=12, clusters__power_budget_w=0.1)
    plans = {scheme: plan(scenario, method=method, scheme=scheme) for scheme in SCHEMES}
    for made in plans.values():
        assert_feasible(made)
        assert made.tasks_per_cluster <= plans["joint"].tasks_per_cluster
    assert np.ptp(plans["static"].positions_m, axis=0).max() == 0
    assert len({link.slot for link in plans["orthogonal"].links}) == len(plans["orthogonal"].links)
    equal = plans["equal-power"]
    assert np.concatenate([link.power_w for link in equal.links]) == pytest.approx(0.1 / equal.tasks_per_cluster)


@st.composite
def small_scenarios(draw):
    count = draw(st.integers(1, 4))
    exponent = draw(st.sampled_from([2.0, 2.5, 4.0]))
    return scenario_of(
        draw(st.lists(st.tuples(st.integers(-300, 300), st.integers(-300, 300)), min_size=count, max_size=count)),
        draw(st.lists(st.integers(1, 6), min_size=count, max_size=count)),
        mission__duration_s=draw(st.integers(1, 14)),
        fleet__count=draw(st.integers(1, 3)),
        fleet__max_speed_mps=draw(st.sampled_from([60, 15, 0])),
        fleet__min_separation_m=draw(st.sampled_from([50, 0, 200])),
        radio__path_loss_exponent=exponent,
        radio__reference_gain_db=-90 + 20 * exponent,
        clusters__power_budget_w=draw(st.sampled_from([0.3, 0.08, 5])),
    )


@settings(max_examples=20)
@given(small_scenarios(), st.sampled_from(SCHEMES))
def test_every_plan_is_valid_and_no_method_passes_the_bound(scenario, scheme):
    for method in ("fast", "paper"):
        try:
            assert_feasible(plan(scenario, method=method, scheme=scheme))
        except NoPlanError as error:
            assert any(word in str(error) for word in ("Raise", "raise"))


def test_is_deterministic():
    assert plan_to_dict(plan(scenario_of(fleet__count=2))) == plan_to_dict(small_plan(2))


def test_a_time_limit_returns_a_valid_plan():
    made = plan(case("relaxed-three-uavs-80s"), time_limit_s=1e-3)
    assert_feasible(made)
    assert made.search.stopped_early


def test_ctrl_c_returns_a_valid_plan(ctrl_c):
    sent = []

    def interrupt(*_):
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    made = plan(case("two-uavs-80s"), progress=interrupt)
    assert_feasible(made)
    assert made.search.stopped_early
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_spare_power_becomes_margin():
    scenario = scenario_of(clusters__power_budget_w=2)
    for_waits, for_margin = (check_plan(plan(scenario, prefer=figure)) for figure in ("delay", "margin"))
    assert for_margin.worst_mse_ratio < 0.3
    assert for_waits.worst_mse_ratio <= check_plan(plan(scenario, scheme="static")).worst_mse_ratio
    assert for_waits.worst_power_load == pytest.approx(1, abs=0.01)


def test_ample_budgets_give_the_same_calm_path_as_tight_ones():
    tight, ample = (plan(case("one-uav-80s", clusters__power_budget_w=watts), prefer="margin") for watts in (0.8, 800))
    assert tight.tasks_per_cluster == ample.tasks_per_cluster
    assert lengths(steps(ample.positions_m)).sum() == pytest.approx(lengths(steps(tight.positions_m)).sum(), rel=0.1)
    assert check_plan(ample).worst_mse_ratio < 1.3e-3 * check_plan(tight).worst_mse_ratio


def test_a_uav_with_one_cluster_hovers():
    assert lengths(steps(plan(scenario_of([(0, 0)])).positions_m)).sum() < 1


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"clusters__power_budget_w": 1e-3}, r"one task of C\d takes at least .* Raise that"),
        ({"mission__duration_s": 2}, "2 slots cannot give each of 3 clusters a task. Raise mission.duration_s to 3"),
        ({"centres": [(0, 0), (9000, 0), (100, 0)]}, "the most remote is C2"),
    ],
)
def test_says_why_no_task_is_possible(overrides, words):
    with pytest.raises(NoPlanError, match=words):
        plan(scenario_of(**overrides))
