"""Packet radios, against the standards' own sums and against chances that are worked out by hand."""

import json
import math
import random
import tracemalloc
from dataclasses import replace
from io import BytesIO

import numpy as np
import pandas as pd
import pytest

from aircomp.models import InputError, InputWarning, NoPlanError, check_plan
from aircomp.models.access import access_of
from aircomp.models.plans.needs import Needs
from aircomp.models.radios.battery import SX1276
from aircomp.models.radios.packets import Ieee802154, Lora
from aircomp.planner import plan
from aircomp.reports import export_plan, render_comparison
from aircomp.reports.radios import choice_line, entrants_of
from aircomp.scenarios import load_conditions, load_plan, load_scenario, save_plan
from aircomp.simulator import Uplink, simulate
from aircomp.simulator.exchanges.air import Air, Packet, Reach
from aircomp.simulator.exchanges.protocols import CSMA, _send_until_acknowledged
from aircomp.studies import compare, run
from helpers import CASES, aircomp, hovering_plan, outside, scenario_of, world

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
    assert one_cluster(made, faded, trials=2400).link.missed_rate == pytest.approx(1 - math.exp(-0.1), rel=0.1)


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
    assert list(airtimes_s) == ["mine", "polling", "csma", "lora", "non-coherent"]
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
        (["packet_power_dbm=21", "uav_power_dbm=30"], "Use 802.15.4 polling here: it does 2 tasks for each cluster on"),
        (["packet_power_dbm=-40"], "Use non-coherent AirComp here: it does 2 tasks for each cluster without"),
        (
            ["packet_power_dbm=-40", "gain_error_db=3"],
            "Use AirComp here: it does 2 tasks for each cluster, and no other",
        ),
        (
            ["packet_power_dbm=25", "uav_power_dbm=30", "values=500", "laps_per_day=500"],
            "Use AirComp here, to spare the",
        ),
        (["packet_power_dbm=-40", "gain_error_db=3", "carrier_ghz=40"], "No radio is shown to pass"),
    ],
)
def test_a_comparison_says_which_radio_to_use(settings, answer, tmp_path):
    made = over(4, (0, 1), 2, radio__bandwidth_hz=250e3, clusters__mse_target=0.02, clusters__power_budget_w=0.1)
    save_plan(made, tmp_path / "p.json")
    options = [word for setting in settings for word in ("--set", setting)]
    options += ["--conditions", "real-radio", "--packets", "--trials", 400, "--figures", "none"]
    printed = " ".join(aircomp("compare", tmp_path / "p.json", "-o", tmp_path / "out", *options).stdout.split())
    assert printed.startswith(answer)
    assert ("No drone needs to move" in printed) == answer.startswith("Use")


def test_no_radio_is_recommended_without_a_target_or_undecided():
    def sentence(made, **options):
        return choice_line(entrants_of(compare({"mine": made}, packets=True, **options)))

    anything = over(3, radio__bandwidth_hz=250e3, clusters__mse_target=None, clusters__tasks=1)
    assert sentence(anything, trials=5).startswith("No radio is recommended")
    tight = over(3, radio__bandwidth_hz=250e3, clusters__mse_target=0.023)
    undecided = sentence(tight, conditions=world(link__packet_power_dbm=-40), trials=3)
    assert undecided.startswith("No radio is shown to pass here. More --trials would decide AirComp")


def test_the_frame_repeats_its_symbols_where_that_serves_it():
    weak = over(4, (0,), 4, radio__bandwidth_hz=250e3, clusters__mse_target=0.02, clusters__power_budget_w=0.05)
    rows = {row["name"]: row for row in compare({"mine": weak}, "real-radio", packets=True).rows}
    (repeated,) = (row for name, row in rows.items() if name.startswith("aircomp x"))
    assert (repeated["tasks_per_cluster"], repeated["verdict"]) == (4, "pass")


def test_a_path_brings_every_device_within_reach():
    done = run(outside("reported/planning/packets-need-a-visit.toml"), "802.15.4", prefer="lap")
    assert done.result.verdict == "pass" and all(each.link.missed_rate < 0.002 for each in done.result.clusters)
    assert 15 <= done.plan.search.lower_bound <= done.plan.scenario.mission.duration_s <= 75


def test_a_task_gets_as_many_slots_as_it_takes(tmp_path):
    aircomp("init", "mission.toml")
    scenario = load_scenario("mission.toml", {"clusters.tasks": 10, "radio.bandwidth_hz": 250e3})
    done = run(scenario, "lora")
    assert done.result.verdict == "pass"
    assert done.plan.task_counts() == [cluster.tasks for cluster in done.result.clusters] == [10] * 3
    assert len(done.plan.links) == 10 * (2 + 2 + 1)
    save_plan(done.plan, "plan.json")
    assert check_plan(load_plan("plan.json")).valid
    (tmp_path / "plan.mat").write_bytes(export_plan(done.plan, "mat").files["plan.mat"])
    assert load_plan(tmp_path / "plan.mat").task_counts() == [10] * 3
    hurried = replace(done.plan, links=[replace(link, continues=False) for link in done.plan.links])
    assert "airtime" in [broken.constraint for broken in check_plan(hurried).violations]


def test_a_packet_plans_tables_have_the_power_that_is_sent_and_the_error_of_packets():
    scenario = scenario_of([(0, 0)], [3], clusters__device_ids=["a", "b", "c"], radio__bandwidth_hz=2e6)
    made = plan(scenario, conditions=packets("polling", link__packet_power_dbm=30, link__value_bits=4))
    files = export_plan(made, "csv").files | export_plan(made, "qgc", origin=(46, 7)).files
    powers, schedule, tasks = (pd.read_csv(BytesIO(files[f"{n}.csv"])) for n in ("powers", "schedule", "uav-0.tasks"))
    assert set(powers.power_w) == set(tasks.power_2_w) == {1.0} and set(tasks.device_2_id) == {"c"}
    assert schedule.mse_predicted.mean() == pytest.approx(simulate(made, trials=100).clusters[0].mse, rel=0.15)


def test_with_only_a_budget_no_device_sends_past_it_and_a_spare_one_is_used():
    made = hovering_plan([0, 1], 2, size=3, radio__bandwidth_hz=2e6, clusters__power_budget_w=0.05)
    planned_w = [0.04, 0.001, 0.02], [0.01, 0.002, 0.02]
    links = [replace(link, power_w=np.array(power_w)) for link, power_w in zip(made.links, planned_w, strict=True)]
    made = replace(made, links=links, made_for=Needs(conditions=world(link__access="polling")))
    sent_w = pd.read_csv(BytesIO(export_plan(made, "csv").files["powers.csv"])).power_w.to_numpy().reshape(2, 3)
    assert sent_w.sum(axis=0) == pytest.approx([0.05] * 3) and (sent_w >= planned_w).all()
    energy = one_cluster(made, None, trials=2).energy
    assert energy.mean_j == pytest.approx(0.05 * (6 + 9 + 2) * 32e-6, rel=0.01)


def test_a_plan_that_another_radio_plays_does_not_pass_for_its_own_in_a_comparison():
    made = plan(scenario_of([(0, 0)], [3], radio__bandwidth_hz=250e3, clusters__tasks=2), conditions=packets("polling"))
    done = compare({"polling": made}, "real-radio", packets=True, trials=20)
    assert done.rows[0]["name"] == "AirComp on polling's plan" and done.radios["polling"].link.access == "polling"


def test_by_default_packets_are_as_loud_as_the_plans_devices():
    energy = one_cluster(over(5), world(link__access="polling"), trials=2).energy
    assert energy.max_j == pytest.approx(0.05 * 17 * 32e-6)


def test_out_of_reach_is_told_in_decibels():
    with pytest.raises(NoPlanError, match=r"no place has every device of C\d within reach: .* lack at least 2\d"):
        plan(scenario_of(radio__bandwidth_hz=2e6), conditions=packets("polling", link__packet_power_dbm=-15))


def test_in_the_european_band_the_rate_is_lower_and_a_duty_cycle_binds():
    european = {"channel__carrier_ghz": 0.868}
    link = one_cluster(over(7), packets("polling", **european), trials=2).link
    assert link.airtime_parts["data"] == pytest.approx(7 * 17 * 8 / 100e3)

    scenario, often = scenario_of(radio__bandwidth_hz=2e6), european | {"link__laps_per_day": 480}
    free, bound = (plan(scenario, conditions=packets("lora", **keys)) for keys in ({}, often))
    assert bound.tasks_per_cluster == bound.upper_bound == int(36 / 20 / (19 * 0.030976)) < free.tasks_per_cluster
    assert simulate(bound).verdict == "pass"
    assert "duty cycle is broken: UAV 0 sends" in simulate(free, packets("lora", **often)).reasons[0]


@pytest.mark.parametrize("preset", ["real-radio", "non-coherent"])
def test_a_duty_cycle_binds_aircomp_too(preset):
    scenario = scenario_of(radio__bandwidth_hz=250e3, radio__noise_dbm=-100)
    keys = {"link.data_symbols": 1000} if preset == "non-coherent" else {}
    free, strict = load_conditions(preset, keys), load_conditions(preset, keys | {"link.duty_cycle": 5e-6})
    made = plan(scenario, conditions=free)
    assert "duty cycle is broken" in " ".join(simulate(made, strict, trials=20).reasons)
    within = run(scenario, strict)
    assert within.result.verdict == "pass" and within.plan.tasks_per_cluster < made.tasks_per_cluster


def test_currents_are_the_data_sheets_and_a_life_has_its_limits():
    assert SX1276.sending_ma(10 ** (np.array([0, 7, 13, 17, 20]) / 10 - 3)) == pytest.approx([20, 20, 29, 87, 120])
    assert one_cluster(over(5), packets("polling", link__battery_mah=2400), trials=2).link.battery_days == 3650
    with pytest.raises(InputError, match="do not fit a day; give at most 86,400"):
        simulate(over(5), packets("polling", link__laps_per_day=1e5))


@pytest.mark.parametrize("access", ["polling", "csma", "lora"])
def test_packets_serve_requests_under_a_policy(access):
    conditions = packets(access, traffic__arrivals="poisson", traffic__interval_s=30)
    result = run(scenario_of(radio__bandwidth_hz=2e6), conditions, policy="on-demand", trials=5, laps=4).result
    assert result.verdict == "pass"
    assert all(cluster.traffic.served > 0.8 * cluster.traffic.requests for cluster in result.clusters)


def test_an_uplink_carries_values_in_packets():
    values = np.random.default_rng(0).normal(size=(3, 25))
    sent = Uplink(over(3, (0, 1), 2), packets("polling", link__values=10)).aggregate(0, values, weights=[1, 2, 3])
    assert sent.value == pytest.approx(np.average(values, axis=0, weights=[1, 2, 3]), abs=1e-4)
    assert (sent.time_s, sent.delivered) == (3, True)
    with pytest.raises(InputError, match="no task of C1 ends within a lap"):
        Uplink(over(20), packets("lora")).aggregate(0, np.ones((20, 1)))


NS3 = json.loads((CASES.parent / "ns3-csma.json").read_text())


@pytest.mark.parametrize("row", NS3["csma"], ids=lambda row: "{psdu}-{gain_spread_db}-{N}-{spread}".format(**row))
def test_one_round_of_csma_agrees_with_ns3(row):
    size, shares, lasts_ms = row["psdu"] - 9, [], []
    for seed in range(min(3000 // row["N"], 400)):
        rng, heard = random.Random(seed), {}
        snrs = [10 ** (4 - rng.random() * row["gain_spread_db"] / 10) for _ in range(row["N"])]
        air = Air(Ieee802154(), Reach(snrs, snrs), rng)

        def device(number, air=air, rng=rng):
            yield air.timeout(int(rng.random() * row["spread_us"]))
            yield from _send_until_acknowledged(air, number, 0, size)

        def coordinator(air=air, heard=heard):
            while True:
                packet = yield air.uav.next()
                heard.setdefault(packet.device, air.now)
                yield air.timeout(192)
                yield air.send(Packet("ack", packet.device, Ieee802154.ACK_SIZE))

        for process in (coordinator(), *map(device, range(row["N"]))):
            air.process(process)
        air.run()
        shares.append(len(heard) / row["N"])
        lasts_ms.append(max(heard.values()) / 1e3)
    # Of two packets, ours keeps the stronger, even if it began later.
    assert -0.025 < np.mean(shares) - row["share"] < (0.08 if row["gain_spread_db"] else 0.035)
    assert np.mean(lasts_ms) == pytest.approx(row["last_ms"], rel=0.12)


def test_packet_errors_are_those_of_ns3():
    for snr_db, *losses in NS3["packet_error"]["rows"]:
        ours = [Ieee802154().loss(size - 15, 0, 10 ** (snr_db / 10)) for size in (17, 133)]
        assert ours == pytest.approx(losses, rel=1e-6)


@pytest.mark.parametrize(("size", "values"), [(2, 1), (10, 1), (50, 1), (10, 200)])
def test_csma_ends_within_the_time_that_is_planned_for_it(size, values):
    conditions, made = packets("csma", link__values=values), over(size, mission__slot_s=9, mission__duration_s=9)
    access = access_of(conditions)
    planned_s = access.outcome(
        made.scenario, 0, access.tasks_in(made.scenario, made.positions_m, made.links)[0][1]
    ).time_s
    tight = over(size, mission__slot_s=planned_s.item(), mission__duration_s=planned_s.item())
    cluster = one_cluster(tight, conditions, trials=100)
    assert cluster.tasks_delivered >= 0.95 and cluster.link.airtime_s > 0.15 * planned_s.item()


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
