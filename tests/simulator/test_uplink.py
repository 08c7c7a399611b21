import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputError
from aircomp.planner import plan
from aircomp.scenarios import load_conditions
from aircomp.simulator import Uplink, simulate
from helpers import foreign_plan, hovering_plan, plain_mse, scenario_of, small_plan, world


def error_of(uplink, cluster, values):
    got = uplink.aggregate(cluster, values)
    return np.mean((got.value - values.mean(axis=0)) ** 2), got


def test_each_call_has_its_links_error_and_time_lap_after_lap():
    made, rng = foreign_plan(), np.random.default_rng(0)
    uplink, links = Uplink(made), [link for link in made.links if link.cluster == 2]
    for call, link in enumerate(sorted(links, key=lambda link: link.slot) * 2):
        error, got = error_of(uplink, "C3", rng.normal(5, 3, (20, 20_001)))
        assert error == pytest.approx(9 * plain_mse(made, link), rel=0.05)
        assert (got.time_s, got.delivered) == (80 * (call // len(links)) + (link.slot + 1) / 2, True)


@pytest.mark.parametrize("presets", [["mild"], ["suburban"], ["urban", "adaptive"]])
def test_the_mean_over_calls_matches_simulate_under_fading(presets):
    made, conditions, rng = small_plan(2), load_conditions(presets), np.random.default_rng(0)
    measured, tasks = simulate(made, conditions, trials=4000).clusters[0], made.task_counts()[0]
    sites = (Uplink(made, conditions, seed=seed) for seed in range(150))  # An uplink keeps its shadows from lap to lap.
    calls = [error_of(uplink, 0, rng.normal(size=(6, 1000))) for uplink in sites for _ in range(tasks)]
    by_lap = np.reshape([error for error, _ in calls], (150, -1)).mean(axis=1)
    assert by_lap.mean() == pytest.approx(measured.mse, abs=4 * by_lap.std() / 150**0.5 + 0.02 * measured.mse)
    assert np.mean([not got.delivered for _, got in calls]) == pytest.approx(measured.outage_rate, abs=0.06)


def test_the_order_of_the_clusters_changes_nothing_and_the_seed_does():
    values = [np.arange(size * 5.0).reshape(size, 5) for size in (6, 9, 4)]

    def run(order, seed=3):
        uplink, got = Uplink(small_plan(2), load_conditions("rural"), seed=seed), {0: [], 1: [], 2: []}
        for cluster in order:
            got[cluster].append(uplink.aggregate(cluster, values[cluster]).value.tolist())
        return got

    assert run([0, 1, 2] * 30) == run([2] * 30 + [1, 0] * 30) != run([0, 1, 2] * 30, seed=4)


@settings(max_examples=25)
@given(st.integers(-290, 290), st.floats(-1e6, 1e6), st.integers(1, 9))
def test_any_scale_and_offset_give_the_same_relative_error(exponent, offset, n):
    values, scale = np.random.default_rng(n).normal(size=(4, n)), 10.0**exponent
    plain, moved = (
        Uplink(hovering_plan([0], 2)).aggregate(0, each).value for each in (values, (values + offset) * scale)
    )
    assert moved / scale - offset == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("constant", [0, -7, True, 1e308, 5e-324])
def test_a_constant_comes_back_exactly(constant):
    assert Uplink(hovering_plan([0], 2)).aggregate(0, [[constant] * 3] * 4).value.tolist() == [constant] * 3


def test_one_loud_device_sets_the_scale_and_so_the_noise():
    values = np.random.default_rng(0).normal(size=(4, 100_000)) * [[10], [1], [1], [1]]
    assert error_of(Uplink(hovering_plan([0], 2)), 0, values)[0] == pytest.approx(100 * 0.01 / 0.05 / 16, rel=0.03)


def test_a_long_vector_takes_several_tasks_and_a_uav_that_is_down_loses_its_part():
    made = hovering_plan([1, 3], 5, power_w=50, radio__bandwidth_hz=2)
    uplink = Uplink(made, world(events=[{"kind": "uav_down", "uav": 0, "start_s": 6, "end_s": 7}]))
    values = np.tile(np.arange(11.0), (4, 1))
    got = uplink.aggregate(0, values)
    assert (got.time_s, got.delivered) == (7, False)
    assert got.value == pytest.approx([*range(8), 5, 5, 5], abs=0.05)
    assert uplink.aggregate(0, values[:, :4]).time_s == 9


def test_budgets_drain_within_a_lap():
    uplink = Uplink(hovering_plan([0, 1, 2], 3, clusters__power_budget_w=0.1))
    assert [uplink.aggregate(0, np.eye(4)).delivered for _ in range(4)] == [True, True, False, True]


@pytest.mark.parametrize(
    ("cluster", "values", "words"),
    [
        (0, np.zeros((3, 2)), r"shape \[3, 2\]; C1 needs \[4, n\]"),
        (0, np.zeros(4), "one row a device"),
        (0, np.zeros((4, 0)), "shape"),
        (0, [[1, 2], [3], [4], [5]], "no array of real numbers"),
        (0, np.ones((4, 2)) * 1j, "complex"),
        (0, [[1, 2], [3, np.nan], [4, 5], [6, None]], r"values\[1, 1\]: is nan"),
        ("north", np.eye(4), "no cluster 'north'"),
        (-1, np.eye(4), "from 0 to 0"),
    ],
)
def test_bad_input_is_named_and_uses_up_no_task(cluster, values, words):
    uplink = Uplink(hovering_plan([0, 1], 3))
    with pytest.raises(InputError, match=words):
        uplink.aggregate(cluster, values)
    assert uplink.aggregate(0, np.eye(4)).time_s == 1


def test_a_track_that_ends_and_a_cluster_without_tasks_are_named():
    uplink = Uplink(hovering_plan([0], 3), world(flight__tracks=[{"uav": 0, "points": [[t, 0, 0] for t in range(7)]}]))
    assert [uplink.aggregate(0, np.eye(4)).time_s for _ in range(2)] == [1, 4]
    with pytest.raises(InputError, match="give a track that covers it"):
        uplink.aggregate(0, np.eye(4))
    with pytest.raises(InputError, match="never serves C1"):
        Uplink(dataclasses.replace(hovering_plan([0], 3), links=())).aggregate(0, np.eye(4))


def test_an_offset_that_all_values_share_changes_no_weighted_error():
    values, weights = np.random.default_rng(0).normal(size=(6, 2000)), np.arange(1, 7)
    errors = [
        Uplink(small_plan()).aggregate(0, values + offset, weights=weights).value
        - np.average(values + offset, axis=0, weights=weights)
        for offset in (0, 1000)
    ]
    assert errors[1] == pytest.approx(errors[0], abs=1e-3) and np.std(errors[0]) < 0.3


def test_it_keeps_the_error_that_a_plan_for_real_symbols_promises():
    data = {"mean": 20, "std": 3, "function": "weighted-mean", "weights": {"C1": [1, 2, 3, 4, 10]}}
    made = plan(scenario_of([(0, 0)], [5], data=data, clusters__mse_target=None, clusters__max_error=0.3))
    values = np.random.default_rng(0).normal(20, 3, (5, 20_000))
    errors = Uplink(made).aggregate(0, values).value - np.average(values, axis=0, weights=data["weights"]["C1"])
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(simulate(made).clusters[0].error.rmse, rel=0.05)
