import numpy as np
import pytest

from aircomp.planner import plan
from aircomp.scenarios import load_conditions
from aircomp.simulator import simulate
from helpers import assert_flown_within_limits, case, dotted, scenario_of, small_plan, world


def requests_every(interval_s, **keys):
    return world(traffic={"arrivals": "poisson", "interval_s": interval_s}, **keys)


def mean_waits_s(result):
    return np.array([cluster.traffic.wait_s.mean.value for cluster in result.clusters])


def test_light_traffic_waits_under_two_seconds_within_every_limit():
    made = plan(case("one-uav-200s", fleet__max_acceleration_mps2=200), prefer="margin")
    result = simulate(made, requests_every(40), trials=6, policy="on-demand")
    assert (result.verdict, mean_waits_s(result).mean() <= 2) == ("pass", True)
    assert not any(dict(result.policy.refused).values())
    assert_flown_within_limits(made, result)


def test_by_default_it_chases_within_the_acceleration_of_an_ordinary_multirotor():
    result = simulate(small_plan(), requests_every(60), trials=1, laps=4, policy="on-demand")
    places_m = [(event["x_m"], event["y_m"]) for event in result.trace if event["event"] == "move"]
    assert 3 < np.linalg.norm(np.diff(places_m, 2, axis=0), axis=1).max() < 4.001


@pytest.mark.parametrize("uavs", [1, 2])
@pytest.mark.parametrize("load", [0.75, 0.95, 1.5])
def test_under_heavy_load_it_does_no_worse_than_the_plan(uavs, load):
    made = small_plan(uavs)
    conditions = requests_every(40 / made.tasks_per_cluster / load)
    fixed, reacting = (simulate(made, conditions, trials=2, laps=10, policy=p) for p in ("plan", "on-demand"))
    for ours, theirs in zip(reacting.clusters, fixed.clusters, strict=True):
        assert ours.traffic.served >= theirs.traffic.served
        assert ours.traffic.unstable == (load > 1) or ours.traffic.served > theirs.traffic.served
    assert load > 1 or (mean_waits_s(reacting) <= mean_waits_s(fixed) * 1.02).all()


def test_it_spends_nothing_while_no_request_waits():
    conditions = world(traffic={"arrivals": "recorded", "requests": [{"time_s": 55.5, "cluster": "C2"}]})
    result = simulate(small_plan(), conditions, trials=60, policy="on-demand")
    assert [(e["time_s"] >= 56, e["cluster"]) for e in result.trace if e["event"] == "transmit"] == [(True, 1)]
    assert [cluster.energy.max_j > 0 for cluster in result.clusters] == [False, True, False]
    assert result.verdict == "pass"


@pytest.mark.parametrize("presets", [["mild"], ["suburban"], ["rural", "adaptive"]])
def test_it_retries_after_an_outage(presets):
    conditions = load_conditions(presets, dotted({"traffic__arrivals": "poisson", "traffic__interval_s": 40}))
    result = simulate(plan(scenario_of(fleet__max_acceleration_mps2=200)), conditions, trials=10, policy="on-demand")
    assert result.verdict != "fail"
    assert max(cluster.outage_rate for cluster in result.clusters) > 0.05
    assert all(cluster.traffic.served > 0.9 * cluster.traffic.requests for cluster in result.clusters)


@pytest.mark.parametrize(
    ("limits", "keys"),
    [
        ({}, {}),
        ({"fleet__max_acceleration_mps2": 4}, {}),
        ({}, {"flight__position_error_m": 4, "flight__wind_mps": 12}),
        ({}, {"events": [{"kind": "uav_down", "uav": 1, "start_s": 30, "end_s": 200}]}),
    ],
)
def test_three_uavs_keep_apart_over_near_clusters(limits, keys):
    crowded = scenario_of(((-70, 0), (70, 0), (0, 60)), fleet__count=3, fleet__min_separation_m=90, **limits)
    made = plan(crowded, prefer="margin")
    result = simulate(made, requests_every(40 / made.tasks_per_cluster / 0.3, **keys), trials=2, policy="on-demand")
    assert min(uav.min_separation_m for uav in result.uavs) >= (50 if "flight__wind_mps" in keys else 90 - 1e-4)
    assert all(not c.lost_rate and c.traffic.served > 0.9 * c.traffic.requests for c in result.clusters)


def test_a_cluster_that_is_down_does_not_hold_up_the_others():
    events = [{"kind": "devices_down", "cluster": "C3", "start_s": 0}]
    result = simulate(small_plan(), requests_every(30, events=events), trials=2, policy="on-demand")
    assert [c.traffic.served > 0.9 * c.traffic.requests for c in result.clusters] == [True, True, False]
    assert result.reasons == ("C3 is never served",)
