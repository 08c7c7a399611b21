"""Packet radios, against the standards' own sums and against chances that are worked out by hand."""

import math
import random
import tracemalloc

import numpy as np
import pytest

from aircomp.models import InputError, InputWarning
from aircomp.models.radios.packets import Ieee802154, Lora
from aircomp.planner import plan
from aircomp.reports import render_comparison
from aircomp.scenarios import save_plan
from aircomp.simulator import Uplink, simulate
from aircomp.simulator.exchanges.air import Air, Packet, Reach
from aircomp.simulator.exchanges.protocols import CSMA
from aircomp.studies import compare, run
from helpers import aircomp, hovering_plan, scenario_of, world

POLL_S, TURNAROUND_S = 15 * 32e-6, 192e-6


def over(size, slots=(0,), slot_count=1, **overrides):
    """In 802.15.4's band, an SNR in dB is then the power in dBm less 10."""
    return hovering_plan(slots, slot_count, size=size, **{"radio__bandwidth_hz": 2e6} | overrides)


def packets(access, **keys):
    return world(**{"link__access": access, "link__packet_power_dbm": 20} | keys)


def one_cluster(made, conditions, **options):
    return simulate(made, conditions, **options).clusters[0]


@pytest.mark.parametrize(("values", "payloads"), [(1, [2]), (59, [118]), (100, [118, 82])])
def test_polling_takes_the_standards_frames_and_turnarounds(values, payloads):
    link = one_cluster(over(7), packets("polling", link__values=values), trials=3).link
    answers_s = sum((6 + 9 + size) * 32e-6 for size in payloads)
    assert link.airtime_s == pytest.approx(7 * (len(payloads) * (POLL_S + 2 * TURNAROUND_S) + answers_s))
    assert link.airtime_parts["data"] == pytest.approx(7 * answers_s)
    assert (link.missed_rate, link.phase_error_deg) == (0, None)


def test_packets_are_lost_by_the_standards_formula():
    assert Ieee802154().loss(20 - 15, 0, 10**0.04) == pytest.approx(0.01, rel=0.03)
    snr = 10**-0.2
    ber = 8 / 15 / 16 * sum((-1) ** k * math.comb(16, k) * math.exp(20 * snr * (1 / k - 1)) for k in range(2, 17))
    lost = 1 - (1 - ber) ** (17 * 8)
    cluster = one_cluster(over(10), packets("polling", link__packet_power_dbm=8), trials=1500)
    assert cluster.link.missed_rate == pytest.approx(lost**4, rel=0.1)
    tries = sum(lost**n for n in range(4))
    assert cluster.link.airtime_parts["poll"] == pytest.approx(10 * tries * POLL_S, rel=0.02)
    assert cluster.mse == pytest.approx(lost**4 / 10, rel=0.15)


@pytest.mark.parametrize(
    ("size", "factor", "published_ms"),
    [(23, 7, 61.7), (23, 10, 370.7), (23, 12, 1482.8), (64, 12, 2793.5), (13, 9, 164.9)],
)
def test_loras_airtime_is_that_of_the_calculators(size, factor, published_ms):
    assert Lora().duration_us(size - 2, factor) / 1e3 == pytest.approx(published_ms, abs=0.06)


def test_lora_takes_the_fastest_spreading_factor_that_holds():
    made = over(1, range(4), 4, radio__bandwidth_hz=125e3)
    for power_dbm, answer_s in ((2.6, 0.030976), (2.4, 0.061952), (-9.9, 0.827392)):
        link = one_cluster(made, packets("lora", link__packet_power_dbm=power_dbm), trials=2).link
        assert link.airtime_parts["data"] == pytest.approx(answer_s)
    assert one_cluster(made, packets("lora", link__packet_power_dbm=-10.1), trials=2).link.missed_rate == 1


def contention(uplink, seed):
    air = Air(Ieee802154(), Reach(uplink, [100.0] * len(uplink)), random.Random(seed))
    air.log = []
    for device in range(len(uplink)):
        air.process(CSMA.device(air, [2], device))
    received = air.run(air.process(CSMA.uav(air, [2])))
    return received, [(start_us, device) for kind, device, start_us, _ in air.log if kind == "data"]


def test_two_devices_collide_when_they_draw_the_same_of_eight_backoffs():
    runs = [contention([100.0, 100.0], seed) for seed in range(4000)]
    assert np.mean([sent[0][0] == sent[1][0] for _, sent in runs]) == pytest.approx(1 / 8, abs=0.015)
    assert all(len(received) == 2 for received, _ in runs)


def test_the_stronger_of_two_packets_is_captured():
    air = Air(Ieee802154(), Reach([10.0, 1000.0], [0.0, 0.0]), random.Random(0))
    arrival = air.uav.next()
    air.send(Packet("data", 0, 2))
    air.run(air.send(Packet("data", 1, 2)))
    assert arrival.value.device == 1
    assert air.busy_us["data"] == 17 * 32


@pytest.mark.parametrize(("bits", "least"), [(2, 0.1188), (4, 0.01154), (8, 8.77e-5)])
def test_rounding_errs_as_the_best_uniform_quantiser(bits, least):
    """The figures are those of Max (1960), and of Jayant and Noll (1984)."""
    cluster = one_cluster(over(1), packets("polling", link__value_bits=bits), trials=6000)
    assert cluster.mse == pytest.approx(least, rel=0.12)


def test_a_task_that_outlasts_its_slot_goes_on_in_the_next():
    made = over(20, range(0, 14, 2), 14, clusters__tasks=7)
    result = simulate(made, packets("lora"), trials=4)
    assert [event["slot"] for event in result.trace if event["event"] == "receive"] == [2, 6, 10]
    assert result.clusters[0].link.airtime_s == pytest.approx(20 * 2 * (0.030976 + TURNAROUND_S))
    assert result.clusters[0].access_delay_s.max == 6
    assert "finishes 3 of the 7 it needs" in result.reasons[0]
    assert "never finishes a task" in simulate(over(20), packets("lora"), trials=2).reasons[0]


def test_packets_meet_the_true_channel_and_its_fading():
    weak = packets("polling", channel__gain_offset_db=-30)
    assert one_cluster(over(5), weak, trials=20).link.missed_rate == 1
    faded = packets("lora", channel__rayleigh=True, link__packet_power_dbm=0, link__uav_power_dbm=40)
    made = over(1, range(12), 12, radio__bandwidth_hz=125e3, mission__slot_s=4, mission__duration_s=48)
    assert one_cluster(made, faded, trials=600).link.missed_rate == pytest.approx(1 - math.exp(-0.1), rel=0.1)


def test_a_battery_lasts_as_its_currents_say():
    currents = {"link__transmit_ma": 20, "link__receive_ma": 10, "link__sleep_ua": 2, "link__laps_per_day": 1000}
    link = one_cluster(over(5, (0, 1), 2), packets("polling", link__battery_mah=100, **currents), trials=2).link
    a_task_mas = 20 * 17 * 32e-6 + 10 * (POLL_S + TURNAROUND_S)
    assert link.energy_j == pytest.approx(3e-3 * a_task_mas)
    assert link.battery_days == pytest.approx(100 * 3600 / (2000 * a_task_mas + 2e-3 * 86400))
    assert one_cluster(over(5), packets("polling"), trials=2).link.battery_days is None
    with pytest.warns(InputWarning, match="link.battery_mah: has no effect"):
        assert one_cluster(over(5), world(link__battery_mah=100), trials=2).link is None


def test_a_hundred_devices_take_aircomp_under_a_third_of_pollings_airtime():
    done = compare({"mine": over(100, radio__bandwidth_hz=250e3)}, "real-radio", packets=True, trials=5)
    airtimes_s = {row["name"]: row["airtime_s"] for row in done.rows}
    assert list(airtimes_s) == ["mine", "polling", "csma", "lora"]
    assert 3 * airtimes_s["mine"] < 100 * (POLL_S + 2 * TURNAROUND_S + 17 * 32e-6) <= airtimes_s["polling"] * 1.001
    assert "radios.png" in render_comparison(done)


def test_a_thousand_devices_contend_in_memory_that_does_not_grow():
    def peak(trials):
        tracemalloc.start()
        cluster = one_cluster(
            over(1000, mission__slot_s=8, mission__duration_s=8), packets("csma"), trials=trials, threads=1
        )
        assert cluster.link.missed_rate < 0.01
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    assert peak(6)[0] < 1.2 * peak(1)[0]


@pytest.mark.parametrize(
    ("settings", "answer"),
    [
        (["packet_power_dbm=21", "uav_power_dbm=30"], "Do not use AirComp here: 802.15.4 polling does the same"),
        (["packet_power_dbm=-40"], "Use AirComp here: it does"),
        (
            ["packet_power_dbm=25", "uav_power_dbm=30", "values=500", "laps_per_day=500"],
            "Use AirComp here only to spare the batteries",
        ),
        (["packet_power_dbm=25", "uav_power_dbm=30", "carrier_ghz=20"], "Use 802.15.4 polling with this plan"),
        (["packet_power_dbm=-40", "carrier_ghz=20"], "Neither works"),
    ],
)
def test_a_comparison_says_which_radio_to_use(settings, answer, tmp_path):
    save_plan(over(4, (0, 1), 2, radio__bandwidth_hz=250e3, clusters__mse_target=0.02), tmp_path / "p.json")
    options = [word for setting in settings for word in ("--set", setting)]
    options += ["--conditions", "real-radio", "--packets", "--trials", 60, "--figures", "none"]
    assert aircomp("compare", tmp_path / "p.json", "-o", tmp_path / "out", *options).stdout.startswith(answer)


def test_packets_keep_a_plan_that_was_made_for_aircomp():
    scenario = scenario_of(radio__bandwidth_hz=2e6)
    done = run(scenario, packets("polling", link__packet_power_dbm=25, link__uav_power_dbm=25), trials=3)
    assert done.plan.task_counts() == plan(scenario).task_counts()
    assert (done.result.verdict, done.result.links) == ("pass", ())


def test_what_packets_cannot_play_is_refused_by_name():
    with pytest.raises(InputError, match=r"link\.access: .* follow the plan"):
        simulate(over(2), packets("csma", traffic__arrivals="poisson", traffic__interval_s=9), policy="on-demand")
    with pytest.raises(InputError, match=r"link\.access: an Uplink"):
        Uplink(over(2), packets("lora"))


def test_the_end_of_a_slot_within_the_wait_for_an_acknowledgement_counts_no_listening_twice():
    def listened_us(*, booked_often):
        air, booked_us = Air(Ieee802154(), Reach([1e-3], [1e3]), random.Random(0)), 0
        air.process(CSMA.device(air, [2], 0))
        uav = air.process(CSMA.uav(air, [2]))
        while not uav.triggered:
            air.step()
            if booked_often:
                booked_us, air.listened_us = booked_us + air.listened_us[0], [0]
        return booked_us + air.listened_us[0]

    assert listened_us(booked_often=True) == listened_us(booked_often=False) > 864
