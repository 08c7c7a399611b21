from dataclasses import replace

import numpy as np
import pytest

from aircomp.models import Scenario, check_plan
from aircomp.models.plans.needs import Needs
from aircomp.scenarios.scenario_file import override
from helpers import foreign_plan, hovering_plan, world


def broken(made):
    return {violation.constraint for violation in check_plan(made).violations}


def test_another_optimizers_plan_is_valid():
    check = check_plan(foreign_plan())
    assert (check.valid, check.tasks_per_cluster) == (True, 53)


@pytest.mark.parametrize(
    ("key", "value", "constraint"),
    [
        ("clusters.mse_target", 0.0069, "MSE target"),
        ("clusters.power_budget_w", 0.5, "power budget"),
        ("clusters.peak_power_w", 0.01, "peak power"),
        ("clusters.max_delay_s", 53.5, "access delay"),
        ("fleet.max_speed_mps", 29, "speed"),
        ("fleet.min_separation_m", 400, "separation"),
        ("fleet.max_acceleration_mps2", 1, "acceleration"),
        ("fleet.battery_wh", 4, "battery"),
        ("fleet.bases_m", [[0, 0], [500, 0]], "base"),
    ],
)
def test_each_limit_is_checked_on_its_own(key, value, constraint):
    scenario = Scenario.from_dict(override(foreign_plan().scenario.to_dict(), {key: value}))
    assert broken(replace(foreign_plan(), scenario=scenario)) == {constraint}


def test_the_step_that_closes_the_lap_counts():
    made = hovering_plan([0], 10)
    positions_m = np.zeros((10, 1, 2))
    positions_m[:, 0, 0] = np.arange(10) * 10
    assert "after slot 9" in check_plan(replace(made, positions_m=positions_m)).violations[0].message


def test_the_wait_across_the_laps_end_counts():
    assert broken(hovering_plan([4, 5], 10, clusters__max_delay_s=8)) == {"access delay"}
    assert broken(hovering_plan([4, 5], 10, clusters__max_delay_s=9)) == set()


def test_clashes_and_a_false_count():
    assert {"one cluster per UAV", "one UAV per cluster"} <= broken(hovering_plan([3, 3], 10))
    assert broken(replace(hovering_plan([3], 10), tasks_per_cluster=2)) == {"claimed task count"}


@pytest.mark.parametrize("needs", [Needs(margin_db=0.5), Needs(conditions=world(hardware__dropout=0.01))])
def test_a_plan_is_held_to_what_it_says_it_was_made_for(needs):
    assert broken(replace(foreign_plan(), made_for=needs)) == {"MSE target as made for"}
