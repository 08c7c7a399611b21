import math
from dataclasses import replace

import numpy as np
import pytest

from aircomp.models import InputError, InputWarning
from aircomp.models.causes import causes_in
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, load_scenario
from aircomp.simulator import Effect, diagnose, simulate
from helpers import foreign_plan, hovering_plan, outside, small_plan, world

NOISE_MSE = 0.0125
"""Of `hovering_plan`."""


def measured(made=None, trials=40_000, laps=1, **keys):
    return simulate(made or hovering_plan([0], 1), world(**keys), trials=trials, laps=laps).clusters[0]


@pytest.mark.parametrize(
    ("keys", "mse"),
    [
        ({"jammers": [{"position_m": [100, 0], "power_w": 0.04}]}, 3 * NOISE_MSE),
        ({"events": [{"kind": "noise_rise", "start_s": 0, "rise_db": 10}]}, 10 * NOISE_MSE),
        ({"events": [{"kind": "devices_down", "start_s": 0, "cluster": "C1", "devices": [1]}]}, NOISE_MSE + 1 / 16),
        ({"hardware__peak_power_w": 0.0125}, NOISE_MSE + 0.5**2 / 4),
        ({"channel__rician_k_db": 10, "hardware__power_control": "invert"}, NOISE_MSE),
        ({"flight__tracks": [{"uav": 0, "points": [[0, 100, 0], [1, 100, 0]]}]}, NOISE_MSE + (1 - 0.5**0.5) ** 2 / 4),
    ],
)
def test_effects_give_the_mse_worked_by_hand_and_predict_none(keys, mse):
    cluster = measured(**keys)
    assert cluster.mse == pytest.approx(mse, rel=0.02)
    assert cluster.mse_predicted is None


LOW_PASS = [{"uav": 0, "points": [[0, 100, 0], [1, 100, 0]], "heights_m": [50, 50]}]
LOW_PASS_DEG = np.degrees(np.arctan2(50, 100))


def test_a_logged_height_sets_the_angle_of_an_antenna_pattern():
    made = hovering_plan([0], 1, radio__device_antenna=[[0, 0], [90, -20]])
    amplitude = np.sqrt(100**2 / (100**2 + 50**2) * 10 ** (-2 * LOW_PASS_DEG / 90))
    assert measured(made, flight__tracks=LOW_PASS).mse == pytest.approx(NOISE_MSE + (1 - amplitude) ** 2 / 4, rel=0.02)


def test_a_logged_height_sets_the_angle_of_a_rician_factor():
    by_angle = measured(flight__tracks=LOW_PASS, channel__rician_k_db_by_elevation=[-10, 20])
    assert by_angle.mse == pytest.approx(
        measured(flight__tracks=LOW_PASS, channel__rician_k_db=-10 + LOW_PASS_DEG / 3).mse, rel=0.02
    )


def test_a_timing_error_gives_the_mse_worked_by_hand_and_predicts_it():
    cluster = measured(hardware__timing_error_symbols=0.2)
    assert [cluster.mse, cluster.mse_predicted] == pytest.approx([NOISE_MSE + 2 * 0.2**2 / 4] * 2, rel=0.02)


def test_an_empty_device_falls_silent():
    result = simulate(hovering_plan(range(4), 4, clusters__power_budget_w=0.15))
    assert [link.mse for link in result.links] == pytest.approx([NOISE_MSE] * 3 + [NOISE_MSE + 1 / 4], rel=0.05)
    assert (result.clusters[0].energy.max_j, result.clusters[0].energy.empty_rate) == pytest.approx((0.15, 1))


def test_inversion_costs_power():
    cluster = measured(channel__shadowing_db=3, hardware__power_control="invert")
    assert cluster.energy.mean_j == pytest.approx(0.05 * math.exp((0.3 * math.log(10)) ** 2 / 2), rel=0.02)


def test_a_uav_goes_down_and_comes_back():
    down = world(events=[{"kind": "uav_down", "uav": 0, "start_s": 12, "end_s": 16}])
    result = simulate(hovering_plan(range(0, 10, 2), 10), down, trials=5, laps=3)
    assert [event["time_s"] for event in result.trace if event["event"] == "lost"] == [12, 14]
    assert (result.verdict, result.clusters[0].access_delay_s.max) == ("fail", 6)


def test_a_flat_battery_loses_the_rest_of_the_lap():
    result = simulate(hovering_plan(range(10), 10), world(flight__battery_wh=168.5 * 6.5 / 3600), trials=5)
    assert [link.lost_rate for link in result.links] == [0] * 6 + [1] * 4
    assert result.uavs[0].battery_ran_out


def test_a_headwind_makes_a_uav_late_and_costs_energy():
    east_m = [0, 30, 60, 90, *[120] * 12, 90, 60, 30, *[0] * 5]
    made = replace(hovering_plan([0], 24), positions_m=[[[x, 0]] for x in east_m])
    late = simulate(made, world(flight__wind_mps=10, flight__wind_from_deg=90), trials=2).uavs[0]
    assert late.max_late_s == pytest.approx(120 / 20 - 120 / 30, abs=1e-3)
    hovering = simulate(hovering_plan([0], 24), world(flight__wind_mps=20), trials=2).uavs[0]
    assert hovering.propulsion_j == pytest.approx(178.30 * 24, rel=1e-4)


def test_position_error_can_break_separation():
    result = simulate(small_plan(2), world(flight__position_error_m=80), trials=200)
    assert "separation" in {violation.constraint for violation in result.violations}


def test_a_users_own_effect():
    class HalfAmplitude(Effect):
        def propagate(self, path, rng):
            path.fading = path.fading * 0.5

    result = simulate(hovering_plan([0], 1), effects=[HalfAmplitude()], trials=40_000)
    assert result.clusters[0].mse == pytest.approx(NOISE_MSE + 0.25 / 4, rel=0.02)
    assert (result.own_effects, result.clusters[0].mse_predicted) == (("HalfAmplitude",), None)


@pytest.mark.parametrize("function", ["mean", "sum", "weighted-mean", "geometric-mean", "norm"])
def test_functions_are_exact_without_noise_also_with_gaps(function):
    rows = [[1.0, 2.0, None, 4.0], [3.0, 5.0, 7.0, 2.0], [None, None, 6.0, 1.5]]
    keys = {"data__function": function, "data__readings": {"device_ids": list("abcd"), "rows": rows}, "data__unit": "K"}
    keys |= {"data__weights": {"C1": [1, 2, 3, 4]}} if function == "weighted-mean" else {}
    quiet, noisy = (measured(hovering_plan([0], 1, power_w=p), 500, **keys).error for p in (1e3, 0.05))
    assert (quiet.function, quiet.unit) == (function, "K")
    assert quiet.rmse < 0.02 * noisy.rmse


@pytest.mark.parametrize(("function", "factor"), [("mean", 1), ("sum", 4)])
def test_errors_are_in_the_sensors_unit(function, factor):
    """Readings of 10 and 30 have a deviation of 10, and the real part holds half of the noise."""
    readings = {"device_ids": list("abcd"), "rows": [[10.0, 30.0, 10.0, 30.0], [30.0, 10.0, 30.0, 10.0]]}
    error = measured(data__readings=readings, data__function=function).error
    assert error.rmse == pytest.approx(factor * 10 * math.sqrt(NOISE_MSE / 2), rel=0.02)


def test_cook_farms_temperatures_over_its_stations():
    scenario = load_scenario(outside("cases/cook-farm.toml"))
    keys = {"data.readings": str(outside("data/cookfarm_temperature_30cm.csv")), "data.unit": "°C"}
    made = plan(scenario)
    assert sum(cluster.size for cluster in scenario.clusters) == 42
    assert simulate(made).verdict == "pass"
    for cluster in simulate(made, load_conditions(None, keys), trials=500).clusters:
        assert cluster.error.unit == "°C"
        assert 0.5 < cluster.error.rmse < 3


def test_diagnosis_shares_the_excess_and_its_tolerance_holds():
    made, conditions = foreign_plan(), world(hardware__phase_error_deg=10, hardware__dropout=0.002)
    found = diagnose(made, conditions, simulate(made, conditions, trials=200))
    phase, dropout = found.causes
    assert (phase.cause, dropout.cause) == ("phase error", "dropout")
    assert phase.excess + dropout.excess == pytest.approx(found.mse_ratio - found.ideal_ratio)
    assert phase.share > 0.9
    at_limit = simulate(made, world(hardware__phase_error_deg=phase.in_tolerance_up_to), trials=2)
    assert max(link.mse_predicted / link.mse_target for link in at_limit.links) == pytest.approx(1.1, abs=0.003)


def test_diagnosis_by_sampling_finds_the_larger_cause():
    conditions = world(channel__shadowing_db=3, flight__position_error_m=1)
    found = diagnose(small_plan(), conditions, simulate(small_plan(), conditions, trials=500))
    assert found.causes[0].cause == "shadowing"
    assert found.causes[0].share > 0.95


@pytest.mark.parametrize("preset", ["mild", "rural", "suburban", "urban"])
def test_presets_make_the_error_grow(preset):
    conditions = load_conditions(preset)
    assert len(causes_in(conditions)) >= 3
    ideal, real = (simulate(small_plan(), each, trials=500).clusters[0].mse for each in (None, conditions))
    assert real > ideal


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"events": [{"kind": "uav_down", "uav": 3, "start_s": 0}]}, r"events\[0\].uav: 3 is out of range"),
        ({"events": [{"kind": "devices_down", "cluster": "c1", "start_s": 0}]}, "did you mean 'C1'"),
        ({"flight__wind_mps": 31}, "cannot even hover"),
        ({"flight__tracks": [{"uav": 0, "points": [[0, 0, 0], [1, 0, 0]]}]}, "give a track that covers it"),
    ],
)
def test_conditions_that_do_not_fit_the_plan(keys, words):
    with pytest.raises(InputError, match=words):
        simulate(small_plan(), world(**keys))


def test_an_event_past_the_end_is_not_silently_ignored():
    with pytest.warns(InputWarning, match="simulate more laps"):
        simulate(small_plan(), world(events=[{"kind": "uav_down", "uav": 0, "start_s": 500}]), trials=2)


@pytest.mark.parametrize("function", ["weighted-mean", "geometric-mean", "norm"])
def test_other_functions_of_independent_values_cause_no_outage(function):
    keys = {"data__weights": {}} if function == "weighted-mean" else {}
    result = simulate(foreign_plan(), world(data__function=function, data__mean=20, **keys), trials=20)
    assert {cluster.outage_rate for cluster in result.clusters} == {0}


@pytest.mark.parametrize(
    "keys",
    [
        {"data__function": "weighted-mean", "data__weights": {"C1": [10, 1, 1, 1]}},
        {"data__readings": {"device_ids": list("abcd"), "rows": [[10.0, 1.0, 1.0, 1.0], [-10.0, -1.0, -1.0, -1.0]]}},
    ],
)
def test_no_device_sends_more_than_is_planned_and_each_pays_for_what_it_sends(keys):
    sent = []

    class Meter(Effect):
        def transmit(self, burst, rng):
            sent.append(burst.planned_w * abs(burst.symbols) ** 2)

    energy = simulate(hovering_plan([0], 1), world(**keys), trials=40_000, effects=[Meter()]).clusters[0].energy
    assert np.hstack(sent).mean(axis=1) == pytest.approx([0.05, 5e-4, 5e-4, 5e-4], rel=0.03)
    assert (energy.max_j, energy.mean_j) == pytest.approx((0.05, 0.0515 / 4))


def test_quiet_laps_do_not_average_an_event_away():
    loud = world(events=[{"kind": "noise_rise", "start_s": 0, "end_s": 1, "rise_db": 10}])
    result = simulate(hovering_plan([0], 1), loud, trials=100, laps=100)
    assert result.clusters[0].mse < result.clusters[0].mse_target
    assert result.verdict == "fail"
    assert "during a timed event" in result.reasons[0]


def test_uncorrected_doppler_turns_each_phase_by_the_closing_speed():
    """100 m up and 100 m out, 20 m/s close at 14.1 m/s, which at 2 GHz is 94.3 Hz."""
    made = hovering_plan([0], 2, power_w=0.1)
    made = replace(made, positions_m=[[[100, 0]], [[80, 0]]], links=[replace(made.links[0], eta=(0.1 * 5e-10) ** -0.5)])
    factor = np.exp(2j * np.pi * 94.35e-3) * np.sinc(94.35e-4)
    conditions = world(hardware__doppler="uncorrected")
    result = simulate(made, conditions, trials=40_000)
    assert result.clusters[0].mse == pytest.approx(NOISE_MSE + abs(factor - 1) ** 2 / 4, rel=0.02)
    assert diagnose(made, conditions, result).causes[0].cause == "Doppler"
    assert measured(hardware__doppler="uncorrected").mse == pytest.approx(measured().mse)


class Loss(Effect):
    def propagate(self, path, rng):
        path.fading = path.fading / 2


def test_a_users_own_effect_is_a_cause_or_else_the_diagnosis_cannot_tell():
    made, conditions = small_plan(), world(hardware__dropout=0.002)
    result = simulate(made, conditions, trials=2000, effects=[Loss()])
    measured_ratio = max(cluster.mse / cluster.mse_target for cluster in result.clusters)
    found = diagnose(made, conditions, result, effects=[Loss()])
    assert (found.causes[0].cause, found.cannot_tell) == ("the effect Loss", None)
    assert found.causes[0].share > 0.95
    assert found.mse_ratio == pytest.approx(measured_ratio, rel=0.03)
    with pytest.warns(InputWarning, match="cannot tell the causes without Loss"):
        blind = diagnose(made, conditions, result)
    assert (blind.causes, blind.mse_ratio) == ((), measured_ratio)
    with pytest.raises(InputError, match="made without Loss"):
        diagnose(made, conditions, simulate(made, conditions, trials=9), effects=[Loss()])


def test_the_diagnosis_of_an_overspent_plan_is_of_what_was_played():
    made, conditions = hovering_plan([0, 1], 2, clusters__power_budget_w=0.09), world(hardware__dropout=0.002)
    result = simulate(made, conditions, trials=4000)
    assert result.reasons[0].startswith("power budget is broken")
    ratio = result.clusters[0].mse / result.clusters[0].mse_target
    found = diagnose(made, conditions, result)
    assert (found.mse_ratio, found.ideal_ratio) == pytest.approx((ratio, ratio), rel=0.05)


def test_an_effect_reads_the_geometry():
    angles = []

    class Protractor(Effect):
        def propagate(self, path, rng):
            angles.append((path.elevation_deg(), path.ground_m(), path.craft.height_m))

    made = hovering_plan([0], 1, clusters__devices_m=[[0, 0, 20]] * 4)
    simulate(replace(made, positions_m=[[[80, 0]]]), effects=[Protractor()], trials=3)
    assert [np.unique(values).item() for values in angles[0]] == pytest.approx([45, 80, 100])
