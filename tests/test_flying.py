"""A pass holds on a real vehicle: its acceleration, its climbs, its flight back, and its lag."""

from dataclasses import replace

import numpy as np
import pytest

from aircomp.models import InputError, NoPlanError, check_plan
from aircomp.models.flight.energy import propulsion_power_w
from aircomp.planner import plan
from aircomp.reports import export_plan
from aircomp.scenarios import load_conditions, load_plan, load_scenario
from aircomp.simulator import simulate
from helpers import case, hovering_plan, outside, scenario_of, world


def reported(name, keys=None):
    return load_scenario(outside(f"reported/flying/{name}.toml"), keys)


@pytest.mark.parametrize("names", [[], ["rural"], ["rural", "adaptive"]], ids="+".join)
@pytest.mark.parametrize("uavs", [1, 2])
def test_a_default_plan_keeps_to_4_m_s2(names, uavs):
    scenario = scenario_of(fleet__count=uavs, clusters__power_budget_w=0.5)
    assert check_plan(plan(scenario, conditions=load_conditions(names), min_sites=0)).max_acceleration_mps2 <= 4


def test_a_scenario_may_allow_more_and_a_plan_from_elsewhere_is_held_only_to_a_given_limit():
    agile = plan(case("short-lap-one", fleet__max_acceleration_mps2=1000))
    assert agile.tasks_per_cluster >= 10 and check_plan(agile).max_acceleration_mps2 > 10
    assert check_plan(replace(agile, scenario=case("short-lap-one"))).valid
    assert plan(case("short-lap-one"), positions_m=agile.positions_m).tasks_per_cluster >= 9


def test_the_battery_pays_for_a_climb():
    with pytest.raises(NoPlanError, match="climb 150 m"):
        plan(reported("climb"))
    made = plan(reported("climb", {"fleet.battery_wh": 3}))
    path_m = np.vstack([made.positions_m[:, 0], made.scenario.fleet.ends_m])
    level_j = propulsion_power_w(np.linalg.norm(np.diff(path_m, axis=0), axis=1)).sum()
    # The ground rises by a half eastward, and the craft weighs 20 N. A stretch that is flown twice is climbed twice.
    climb_j = 20 * 0.5 * np.maximum(np.diff(path_m[:, 0]), 0).sum()
    assert climb_j >= 3000 - 1e-6
    assert simulate(made, trials=20).uavs[0].propulsion_j == pytest.approx(level_j + climb_j, rel=1e-4)
    fleet = made.scenario.fleet.model_copy(update={"battery_wh": (level_j + climb_j - 100) / 3600})
    weak = replace(made, scenario=made.scenario.model_copy(update={"fleet": fleet}))
    assert [broken.constraint for broken in check_plan(weak).violations] == ["battery"]


def test_the_flight_back_counts_in_every_delay():
    with pytest.raises(NoPlanError, match=r"the flight back from fleet\.ends_m takes 14 s"):
        plan(reported("one-way-cap"))
    made = plan(reported("one-way-cap", {"clusters.max_delay_s": 26}))
    requests = {"arrivals": "recorded", "requests": [{"time_s": 20.5}]}
    for policy in ("plan", "on-demand"):
        result = simulate(made, world(traffic=requests), trials=5, policy=policy)
        assert min(cluster.traffic.wait_s.mean.value for cluster in result.clusters) >= 13.5
    for index, cluster in enumerate(simulate(made, trials=5).clusters):
        slots = [link.slot for link in made.links if link.cluster == index]
        assert cluster.access_delay_s.max == slots[0] + 20 + 14 - slots[-1] <= 26


def test_uavs_that_meet_between_two_slots_fail_and_are_not_exported_for_flight():
    made = load_plan(outside("reported/flying/head-on.json"))
    assert [broken.constraint for broken in check_plan(made).violations] == ["separation"]
    assert simulate(made, trials=20).verdict == "fail"
    for kind in ("qgc", "wpl", "setpoints"):
        with pytest.raises(InputError, match="not exported for flight"):
            export_plan(made, kind, origin=(46, 8))
    assert export_plan(made, "csv").files


def test_crossing_laps_are_exported_only_as_setpoints():
    made = plan(reported("crossing"))
    with pytest.raises(InputError, match="export --format setpoints"):
        export_plan(made, "qgc")
    assert len(export_plan(made, "setpoints").files) == 2


def test_in_a_headwind_tasks_by_place_keep_their_error_and_pay_in_time_and_energy():
    """30 slots east at 30 m/s and 30 back. Against 15 m/s, the way back takes twice as long."""
    east_m = 30.0 * np.minimum(np.arange(60), 60 - np.arange(60))
    made = replace(hovering_plan([0, 59], 60), positions_m=np.column_stack([east_m, 0 * east_m])[:, None])
    calm, clock, place = (
        simulate(made, world(flight__wind_mps=wind_mps, flight__tasks_by=by), trials=2000)
        for wind_mps, by in ((0, "place"), (15, "clock"), (15, "place"))
    )
    assert (
        place.links[1].mse == pytest.approx(calm.links[1].mse, rel=0.05) and clock.links[1].mse > 5 * calm.links[1].mse
    )
    assert [link.slot for link in place.links] == [0, 59]
    assert (place.uavs[0].max_late_s, place.clusters[0].access_delay_s.max) == pytest.approx((30, 88), abs=0.01)
    by_airspeed_j = 30 * propulsion_power_w(15) + 60 * propulsion_power_w(30)
    assert place.uavs[0].propulsion_j == pytest.approx(by_airspeed_j, rel=1e-3)


def test_by_place_a_late_uav_meets_interference_that_the_plan_had_avoided():
    made = plan(
        scenario_of(((-150, 0), (150, 0)), fleet__count=2, fleet__bases_m=[[-150, 0], [150, 0]], clusters__tasks=10),
        scheme="orthogonal",
    )
    times_s, tracks = np.arange(41.0), []
    for uav in (0, 1):
        path_m = made.positions_m[[*range(40), 0], uav]
        tracks.append(
            {"uav": uav, "clock": "one", "points": np.column_stack([times_s * (1 + 0.3 * uav), path_m]).tolist()}
        )
    late = simulate(made, world(flight__tracks=tracks, flight__tasks_by="place"), trials=200)
    assert not any(c.mse_parts.interference for c in simulate(made, trials=200).clusters)
    assert all(c.mse_parts.interference > 0 and c.tasks == 10 for c in late.clusters)
