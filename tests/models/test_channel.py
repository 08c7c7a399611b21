"""The channel's answers, and that the rest of the project asks nothing else."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputError, Scenario, check_plan
from aircomp.models.channel.base import Channel
from aircomp.models.support.points import lengths
from aircomp.planner import plan
from aircomp.scenarios import load_conditions
from aircomp.simulator import simulate
from helpers import scenario_of, world


class Haze(Channel):
    """The paper's law, less 0.02 dB for each metre along the ground."""

    def gain(self, uav_m, clusters):
        return self._at(self.ground_m(uav_m, clusters))

    def greatest_gain(self, low_m, high_m, cluster):
        devices_m = self.devices_m(cluster)
        return self._at(lengths(np.clip(devices_m, low_m[..., None, :], high_m[..., None, :]) - devices_m))

    def _at(self, ground_m):
        return self.law.gain(ground_m**2) * 10 ** (-0.002 * np.minimum(ground_m, 1e4))


class Hazy(Scenario):
    @property
    def channel(self):
        return Haze(self.distance_law, [cluster.xy_m for cluster in self.clusters])


def test_the_gain_is_the_papers_law_in_the_order_of_the_clusters():
    scenario = scenario_of(radio__path_loss_exponent=2.5)
    devices_m = [place for cluster in scenario.clusters for place in cluster.devices_m]
    expected = [1e-5 * math.dist((*place, 0), (30, -40, 100)) ** -2.5 for place in devices_m]
    assert scenario.gain([30, -40]) == pytest.approx(expected, rel=1e-12, abs=0)
    assert scenario.gain(np.zeros((5, 3, 2))).shape == (5, 3, 19)


@pytest.mark.parametrize(("positions_m", "words"), [([1, 2, 3], "last axis"), ([0, np.nan], "NaN"), ("ab", "numbers")])
def test_positions_that_are_no_points_are_refused(positions_m, words):
    with pytest.raises(InputError, match=words):
        scenario_of().gain(positions_m)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([1.0, 2.0, 4.0]))
def test_what_the_line_of_sight_tells_the_planner_and_the_bounds_is_true(seed, exponent):
    channel, rng = scenario_of(radio__path_loss_exponent=exponent).channel, np.random.default_rng(seed)
    low_m = rng.uniform(-400, 400, (1, 2))
    high_m = low_m + rng.exponential(60, 2)
    inside_m = rng.uniform(low_m, high_m, (200, 2))
    gains, weights = channel.gain(inside_m, 0), rng.normal(size=6)
    assert (gains <= channel.greatest_gain(low_m, high_m, 0)).all()
    assert (gains[:, :, None] / channel.gain(inside_m, 1)[:, None] >= channel.least_gain_ratio(0, 1)).all()
    by_differences = Channel.gradient(channel, inside_m, 0, weights).slope
    assert channel.gradient(inside_m, 0, weights).slope == pytest.approx(by_differences, abs=1e-8)
    assert channel.displacement(low_m[0], inside_m, np.full(200, 80.0), 0) == pytest.approx(
        Channel.displacement(channel, low_m[0], inside_m, np.full(200, 80.0), 0), rel=1e-4
    )


@pytest.mark.parametrize("uavs", [1, 2])
def test_a_second_channel_is_planned_for_bounded_checked_and_simulated(uavs):
    clear = scenario_of(fleet__count=uavs, clusters__power_budget_w=0.3, mission__duration_s=80)
    hazy = Hazy.from_dict(clear.to_dict())
    plain, made = plan(clear), plan(hazy)
    assert 0.9 * made.upper_bound - 1 <= made.tasks_per_cluster <= made.upper_bound < plain.tasks_per_cluster
    assert check_plan(made).valid
    assert not check_plan(replace(plain, scenario=hazy)).valid
    assert simulate(replace(plain, scenario=hazy), trials=2000).verdict == "fail"
    for cluster in simulate(made).clusters:
        assert cluster.mse == pytest.approx(cluster.mse_predicted, rel=0.02)
        assert cluster.mse <= 1.02 * cluster.mse_target


def test_a_second_channel_serves_fading_policies_and_every_scheme():
    hazy = Hazy.from_dict(scenario_of(clusters__power_budget_w=0.5).to_dict())
    conditions = load_conditions(["rural", "adaptive"])
    assert simulate(plan(hazy, conditions=conditions), conditions, trials=3000).verdict != "fail"
    requests = world(traffic={"arrivals": "poisson", "interval_s": 20})
    for cluster in simulate(plan(hazy), requests, policy="on-demand", trials=5, laps=4).clusters:
        assert cluster.mse == pytest.approx(cluster.mse_target, rel=0.15)
    assert check_plan(plan(hazy, scheme="equal-power")).valid
    with pytest.raises(InputError, match="the paper's channel alone"):
        plan(hazy, method="paper")
