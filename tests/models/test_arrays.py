import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputError, InputWarning, Plan, check_plan
from aircomp.models.plans.file_format import plan_from_dict, plan_to_dict
from helpers import plain_mse, scenario_of, small_plan


@settings(max_examples=30)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(1, 3), st.integers(0, 1000))
def test_arrays_round_trip_exactly(sizes, uavs, seed):
    scenario, rng = scenario_of(sizes=sizes, fleet__count=uavs, mission__duration_s=5), np.random.default_rng(seed)
    choices = np.array([rng.permutation(len(sizes) + uavs)[:uavs] for _ in range(5)])
    schedule = (choices[..., None] == np.arange(len(sizes))).astype(int)
    arrays = {
        "positions_m": rng.normal(0, 100, (5, uavs, 2)),
        "schedule": schedule,
        "power_w": rng.random((5, sum(sizes))) * schedule.any(axis=1).repeat(sizes, axis=1),
        "eta": rng.lognormal(10, 1, (5, uavs)) * schedule.any(axis=2),
    }
    made = Plan.from_arrays(scenario, **arrays)
    assert made.tasks_per_cluster == schedule.sum(axis=(0, 1)).min()
    np.testing.assert_equal(plan_from_dict(plan_to_dict(made), "file").to_arrays(), arrays)


def test_the_default_eta_is_the_best_for_the_powers():
    arrays = small_plan(2).to_arrays() | {"eta": None}
    made = Plan.from_arrays(small_plan(2).scenario, **arrays)
    assert check_plan(made).valid
    for link in made.links[::7]:
        others = [each for each in made.links if each is not link]
        for factor in (0.99, 1.01):
            off = link.with_eta(link.eta * factor)
            assert plain_mse(Plan(made.scenario, 0, made.positions_m, [*others, off]), off) > plain_mse(made, link)


def changed(key, index, value):
    arrays = small_plan().to_arrays()
    arrays[key] = arrays[key].astype(float)
    arrays[key][index] = value
    return Plan.from_arrays(small_plan().scenario, **arrays)


def test_round_off_is_mended_and_stated():
    link = next(link for link in small_plan().links if link.cluster == 0)
    for key, index, value in (
        ("power_w", (link.slot, 2), -1e-12),
        ("power_w", (link.slot, 10), 1e-9),
        ("schedule", (link.slot, 0, 0), 1 - 1e-8),
    ):
        with pytest.warns(InputWarning, match="round-off"):
            made = changed(key, index, value)
        assert made.task_counts() == small_plan().task_counts() and made.to_arrays()["power_w"].min() == 0
    data = plan_to_dict(small_plan())
    data["links"][0]["power_w"][0] = -1e-12
    with pytest.warns(InputWarning, match="1e-12"):
        assert plan_from_dict(data, "file").links[0].power_w[0] == 0


@pytest.mark.parametrize(
    ("key", "index", "value", "words"),
    [
        ("power_w", (3, 7), -1e-4, "power_w: is -0.0001 at slot 3, device 7"),
        ("power_w", (3, 7), np.nan, "slot 3, device 7; give a finite number"),
        ("power_w", np.s_[:], 0.01, "no UAV serves its cluster"),
        ("schedule", (2, 0, 1), 0.4, "slot 2, uav 0, cluster 1; round it"),
        ("eta", np.s_[:], -1, "cannot be negative"),
    ],
)
def test_a_wrong_value_is_named_by_its_place(key, index, value, words):
    with pytest.raises(InputError, match=words):
        changed(key, index, value)


def test_a_wrong_shape_gets_the_right_one():
    arrays = small_plan().to_arrays()
    with pytest.raises(InputError, match=r"\[19, 40\], but the scenario needs \[slot, device\] = \[40, 19\]"):
        Plan.from_arrays(small_plan().scenario, **arrays | {"power_w": arrays["power_w"].T})
