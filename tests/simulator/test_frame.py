"""The frame that synchronises AirComp, against a plain Kalman filter in matrices and against symbols one by one."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputError, NoPlanError, check_plan
from aircomp.models.access import access_of
from aircomp.planner import plan
from aircomp.scenarios import load_conditions
from aircomp.simulator import Uplink, diagnose, simulate
from aircomp.studies import load_run, replay, run, save_run
from helpers import aircomp, case, dotted, foreign_plan, hovering_plan, plain_mse, scenario_of, world

RATE_HZ, DEVICES, SNR = 250_000, 20, 10**0.15
OSCILLATORS = {"ideal": (0, 0), "tcxo": (1e-19, 3.9e-19), "usrp": (8.47e-22, 5.51e-18)}


def over_twenty(slots=1, **overrides):
    keys = {"radio__bandwidth_hz": RATE_HZ, "mission__slot_s": 0.5, "clusters__mse_target": 0.002} | overrides
    return hovering_plan(range(slots), slots, size=DEVICES, power_w=SNR / 100, **keys)


def framed(**keys):
    return world(link__access="aircomp", **keys)


def real(*presets, **keys):
    return load_conditions([*presets, "real-radio"], dotted(keys))


def phase_variance(frame, oscillator, carrier_ghz, offset_hz):
    """The mean over every data symbol."""
    q1, q2 = (q * (2e9 * math.pi * carrier_ghz) ** 2 for q in OSCILLATORS[oscillator])

    def later(covariance, t):
        step = np.array([[1, t], [0, 1]])
        return step @ covariance @ step.T + [[q1 * t + q2 * t**3 / 3, q2 * t**2 / 2], [q2 * t**2 / 2, q2 * t]]

    noise, variances = 1 / (2 * frame.pilot_symbols * SNR), []
    covariance = np.diag([noise, (2 * math.pi * offset_hz) ** 2])
    for _ in range(frame.blocks):
        lead = frame.pilot_symbols / 2 + frame.gap_symbols
        variances += [later(covariance, (lead + n + 0.5) / RATE_HZ)[0, 0] for n in range(frame.data_symbols)]
        covariance = later(covariance, (frame.pilot_symbols + frame.gap_symbols + frame.data_symbols) / RATE_HZ)
        covariance = covariance - np.outer(covariance[0], covariance[0]) / (covariance[0, 0] + noise)
    return np.mean(variances)


@pytest.mark.parametrize(
    ("oscillator", "carrier_ghz", "offset_hz", "pilots", "data", "blocks"),
    [
        ("ideal", 2, 0, 100, 250, 1),
        ("ideal", 2, 0, 100, 50, 30),
        ("ideal", 2, 10, 100, 250, 1),
        ("usrp", 2.4, 10, 100, 250, 40),
        ("tcxo", 0.915, 10, 200, 1000, 8),
        ("tcxo", 2.4, 10, 100, 250, 20),
    ],
)
def test_the_sampled_errors_are_those_of_the_filter(oscillator, carrier_ghz, offset_hz, pilots, data, blocks):
    made = over_twenty()
    lengths = {"link__pilot_symbols": pilots, "link__data_symbols": data, "link__values": 2 * data * blocks}
    clocks = {"link__oscillator": oscillator, "channel__carrier_ghz": carrier_ghz, "link__start_offset_hz": offset_hz}
    (cluster,) = simulate(made, framed(**lengths, **clocks), trials=60_000 // blocks).clusters
    variance = phase_variance(cluster.link.frame, oscillator, carrier_ghz, offset_hz)
    assert cluster.link.frame.blocks == blocks
    assert cluster.link.phase_error_deg == pytest.approx(math.degrees(variance**0.5), rel=0.04)
    assert cluster.mse == pytest.approx(plain_mse(made, made.links[0], m1=math.exp(-variance / 2)), rel=0.02)
    assert cluster.mse == pytest.approx(cluster.mse_predicted, rel=0.015)
    assert cluster.link.airtime_s == pytest.approx(sum(cluster.link.airtime_parts.values()))
    assert cluster.link.airtime_parts["data"] == pytest.approx(blocks * data / RATE_HZ)


def test_despread_pilots_err_as_pilots_that_are_sent_symbol_by_symbol():
    """With loud devices, what leaks between the codes is all the noise that there is."""
    rng, pilots, offset_hz, snr = np.random.default_rng(0), 128, 60, 1e4
    errors = []
    for _ in range(400):
        codes = np.linalg.qr(rng.standard_normal((pilots, DEVICES)) + 1j * rng.standard_normal((pilots, DEVICES)))[0]
        turns = 2 * np.pi * offset_hz * rng.standard_normal(DEVICES) * (np.arange(pilots)[:, None] - 63.5) / RATE_HZ
        heard = (np.sqrt(snr * pilots) * codes * np.exp(1j * turns)).sum(axis=1)
        errors.append(np.angle(codes.conj().T @ heard))
    made = over_twenty()
    conditions = framed(link__pilot_symbols=pilots, link__data_symbols=1, link__start_offset_hz=offset_hz)
    (frame,) = access_of(conditions).frames(made.scenario, made.positions_m, made.links)
    assert np.var(errors) == pytest.approx(0.5 / frame.pilot_snr(snr, DEVICES * snr), rel=0.15)


def test_a_device_that_misses_the_feedback_stays_silent():
    made, conditions = over_twenty(), framed(link__uav_power_dbm=2.2, link__start_offset_hz=0)
    (cluster,) = simulate(made, conditions, trials=20_000).clusters
    missed = cluster.link.missed_rate
    assert 0.03 < missed < 0.9
    assert cluster.mse == pytest.approx(plain_mse(made, made.links[0], m1=1 - missed, m2=1 - missed), rel=0.03)
    assert cluster.mse == pytest.approx(cluster.mse_predicted, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"link__oscillator": "tcxo", "channel__carrier_ghz": 2.4}, "oscillator drift"),
        ({"link__pilot_symbols": 20, "link__data_symbols": 1}, "noisy estimates"),
        ({"link__uav_power_dbm": -5}, "lost feedback"),
    ],
)
@pytest.mark.parametrize("radios", ["planned", "invert"])
def test_a_diagnosis_tells_the_flaws_of_the_frame_apart(keys, cause, radios):
    made = over_twenty(clusters__mse_target=0.0018)
    conditions = framed(**keys, hardware__power_control=radios)
    result = simulate(made, conditions, trials=3000)
    first = diagnose(made, conditions, result).causes[0]
    assert (result.verdict, first.cause) == ("fail", cause)
    assert first.share > 0.6


def test_the_frame_that_is_chosen_is_near_the_best_of_those_that_are_given():
    def error_deg(**keys):
        return simulate(over_twenty(), real(link__values=8000, **keys), trials=100).clusters[0].link.phase_error_deg

    given = [error_deg(link__pilot_symbols=n, link__data_symbols=d) for n in (50, 100, 200) for d in (50, 200, 800)]
    assert error_deg() < 1.03 * min(given)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from([None, 20, 300]), st.sampled_from([None, 1, 700]), st.sampled_from([2e4, 250e3]))
def test_too_many_values_are_refused_with_the_most_that_fit(pilots, data, rate_hz):
    def frame_for(values):
        made = over_twenty(radio__bandwidth_hz=rate_hz)
        conditions = framed(link__values=values, link__pilot_symbols=pilots, link__data_symbols=data)
        return access_of(conditions).frames(made.scenario, made.positions_m, made.links)[0]

    with pytest.raises(InputError, match=r"link\.values: 1,000,000 .* do not fit") as refusal:
        frame_for(10**6)
    most = int(re.search(r"At most ([\d,]+) fit", str(refusal.value))[1].replace(",", ""))
    assert frame_for(most).symbols <= rate_hz / 2
    with pytest.raises(InputError, match="do not fit"):
        frame_for(most + 1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"link__pilot_symbols": 19}, "each of the 20 devices"),
        ({"hardware__doppler": "uncorrected"}, "hardware.doppler"),
        ({"link__oscillator": "quartz"}, 'should be "ideal", "tcxo", "usrp", or'),
    ],
)
def test_what_the_frame_cannot_play_is_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        simulate(over_twenty(), framed(**keys))
    with pytest.raises(InputError, match=r"radio\.bandwidth_hz: is missing"):
        plan(scenario_of(), conditions=framed())


def test_the_frame_replaces_the_hardware_keys_that_it_models(caplog):
    caplog.set_level("INFO", "aircomp")
    flawed = framed(hardware__phase_error_deg=30, hardware__dropout=0.1)
    assert simulate(over_twenty(), flawed, trials=50) == simulate(
        over_twenty(), framed(hardware__dropout=0.1), trials=50
    )
    assert "the frame replaces hardware.phase_error_deg" in caplog.text


def test_other_clusters_disturb_the_pilots():
    made = foreign_plan()
    made = replace(made, scenario=case("relaxed-two-uavs-80s", radio__bandwidth_hz=RATE_HZ))
    conditions = framed(link__pilot_symbols=20, link__data_symbols=1, link__start_offset_hz=0)
    for cluster in simulate(made, conditions, trials=500).clusters:
        assert cluster.mse_parts.interference > 0
        assert cluster.mse == pytest.approx(cluster.mse_predicted, rel=0.02)


def test_the_papers_scenario_keeps_most_of_its_tasks_with_real_radios():
    made = plan(case("one-uav-200s", radio__bandwidth_hz=RATE_HZ), conditions=real())
    assert made.tasks_per_cluster >= 45
    assert check_plan(made).valid
    assert simulate(made, real(), trials=300).verdict != "fail"


def test_the_check_holds_a_plan_to_its_frame():
    made = plan(scenario_of(radio__bandwidth_hz=RATE_HZ), conditions=real())
    worse = replace(made, made_for=made.made_for.model_copy(update={"conditions": real(channel__carrier_ghz=3)}))
    assert check_plan(made).valid
    assert "made for" in check_plan(worse).violations[0].message


def test_where_no_frame_will_do_the_refusal_says_what_would():
    scenario = scenario_of(radio__bandwidth_hz=RATE_HZ)
    with pytest.raises(NoPlanError, match=r"below the floor .* largest cause is oscillator drift") as refusal:
        plan(scenario, conditions=real(channel__carrier_ghz=10))
    assert "channel.carrier_ghz = 0.915; link.oscillator = usrp" in str(refusal.value)
    assert plan(scenario, conditions=real(channel__carrier_ghz=10, link__oscillator="usrp")).tasks_per_cluster
    with pytest.raises(NoPlanError, match=r"largest cause is lost feedback.* link\.uav_power_dbm = 10"):
        plan(scenario, conditions=real(link__uav_power_dbm=-10))


@pytest.mark.judges_sites
@pytest.mark.parametrize(
    ("presets", "keys"), [(["suburban"], {}), (["rural", "adaptive"], {}), ([], {"fleet__array": [2, 2]})]
)
def test_plans_for_the_frame_hold_with_fading_and_arrays(presets, keys):
    scenario = scenario_of(radio__bandwidth_hz=RATE_HZ, mission__duration_s=24, **keys)
    done = run(scenario, [*presets, "real-radio"], trials=1500, seed=5)
    assert done.result.verdict != "fail"
    assert all(cluster.mse < 1.03 * cluster.mse_target for cluster in done.result.clusters)


def test_a_policy_leaves_room_for_the_frame():
    conditions = real(channel__carrier_ghz=2.4, traffic__arrivals="poisson", traffic__interval_s=30)
    made = plan(scenario_of(radio__bandwidth_hz=RATE_HZ), conditions=conditions)
    for cluster in simulate(made, conditions, policy="on-demand", trials=20, laps=6).clusters:
        assert cluster.traffic.served > 0.8 * cluster.traffic.requests
        assert 0.7 < cluster.mse / cluster.mse_target < 1.03
        assert cluster.link.phase_error_deg > 8


def test_an_uplink_meets_the_errors_of_each_block():
    made, conditions = over_twenty(4), real(link__values=20_000, channel__carrier_ghz=2.4)
    values = np.random.default_rng(0).standard_normal((DEVICES, 80_000))
    sent = Uplink(made, conditions).aggregate(0, values)
    assert sent.time_s == 2
    assert np.var(sent.value - values.mean(axis=0)) == pytest.approx(
        simulate(made, conditions, trials=1).clusters[0].mse_predicted, rel=0.04
    )


def test_a_run_has_each_step_in_its_trace_and_on_its_page(tmp_path):
    done = run(scenario_of(radio__bandwidth_hz=RATE_HZ), real(link__battery_mah=100), trials=200)
    first = done.plan.links[0]
    steps = [event for event in done.result.trace if "duration_s" in event and event["slot"] == first.slot]
    assert [step["event"] for step in steps] == ["beacon", "pilots", "feedback", "pilots", "feedback", "data"]
    airtime_s = steps[-1]["time_s"] + steps[-1]["duration_s"] - steps[0]["time_s"]
    assert airtime_s == pytest.approx(done.result.clusters[first.cluster].link.airtime_s, rel=1e-4)

    save_run(done, tmp_path / "run")
    assert load_run(tmp_path / "run").result == done.result
    assert replay(tmp_path / "run").outcome == "identical"
    aircomp("replay", tmp_path / "run", "-o", tmp_path / "again")
    assert "UAV: feedback" in (tmp_path / "again/report.html").read_text()


def test_a_real_symbol_carries_one_value_and_a_complex_one_two():
    made, lengths = hovering_plan([0], 1, radio__bandwidth_hz=250e3), []
    for function in ("mean", "norm"):
        keys = {"link__access": "aircomp", "link__values": 40, "link__pilot_symbols": 8, "link__data_symbols": 10}
        lengths.append(simulate(made, world(**keys, data__function=function), trials=2).clusters[0].link.frame.blocks)
    assert lengths == [2, 4]
