from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from aircomp.scenarios import load_conditions
from aircomp.simulator import Effect, simulate
from helpers import foreign_plan, hovering_plan, small_plan, world

ADAPTIVE = {"hardware__power_control": "adaptive", "hardware__receiver": "adaptive"}


class Fixed(Effect):
    def __init__(self, *amplitudes):
        self.amplitudes = np.array(amplitudes)[:, None]

    def propagate(self, path, rng):
        path.fading = path.fading * self.amplitudes


def first_reception(result):
    return next(event for event in result.trace if event["event"] == "receive")


def worst_ratio(made, conditions, trials=1000, **more):
    return max(c.mse / c.mse_target for c in simulate(made, conditions, trials=trials, **more).clusters)


@pytest.mark.parametrize("data", ["independent", "correlated", "recorded"])
def test_the_adaptive_receiver_finds_the_eta_that_brute_force_does(data):
    rows = [[1.0, 2.0, 0.5, 4.0], [3.0, 5.0, 7.0, 2.0], [-2.0, 1.0, 6.0, 1.5]]
    keys = {
        "independent": {},
        "correlated": {"data__correlation": 0.8},
        "recorded": {"data__readings": {"device_ids": list("abcd"), "rows": rows}},
    }[data]
    made, fading = hovering_plan([0], 1), [Fixed(0.4, 1.5, 0.9, 2.0)]
    etas = made.links[0].eta * np.linspace(0.4, 1.2, 41)
    plans = (replace(made, links=[replace(made.links[0], eta=eta)]) for eta in etas)
    tried = [first_reception(simulate(each, world(**keys), trials=1, effects=fading)) for each in plans]
    best = min(tried, key=lambda event: event["mse_given_channel"])
    result = simulate(made, world(hardware__receiver="adaptive", **keys), trials=40_000, effects=fading)
    assert first_reception(result)["eta"] == pytest.approx(best["eta"], abs=etas[1] - etas[0])
    assert result.clusters[0].mse == pytest.approx(best["mse_given_channel"], rel=0.02)


def test_a_stronger_channel_helps_an_adaptive_receiver_and_hurts_a_planned_one():
    stronger = [Fixed(2**0.5)]
    assert worst_ratio(foreign_plan(), world(), effects=stronger) > 1.3
    assert worst_ratio(foreign_plan(), world(hardware__receiver="adaptive"), effects=stronger) < 0.9


def test_truncated_inversion_matches_its_closed_form():
    keys = {"channel__rayleigh": True, "hardware__power_control": "truncate", "hardware__truncate_below_db": -7}
    cluster, threshold = simulate(hovering_plan([0], 1), world(**keys), trials=100_000).clusters[0], 10**-0.7
    assert cluster.energy.mean_j == pytest.approx(0.05 * special.exp1(threshold), rel=0.01)
    assert cluster.mse == pytest.approx(0.0125 + (1 - np.exp(-threshold)) / 4, rel=0.02)


def test_a_last_task_gets_the_optimum_of_cao_et_al():
    fading = np.array([0.2, 0.5, 1.0, 1.7])
    received = np.sort(0.1 * 1e-9 * fading**2)
    level = min(((1e-11 + received[:i].sum()) / np.sqrt(received[:i]).sum()) ** 2 for i in range(1, 5))
    least = (((np.sqrt(np.minimum(received / level, 1)) - 1) ** 2).sum() + 1e-11 / level) / 16
    made = hovering_plan([0], 1, clusters__power_budget_w=0.1)
    result = simulate(made, world(**ADAPTIVE), trials=1, effects=[Fixed(*fading)])
    assert first_reception(result)["mse_given_channel"] == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("radio", ["invert", "truncate", "adaptive"])
def test_no_rule_sees_a_later_draw(radio):
    class LaterFade(Effect):
        def propagate(self, path, rng):
            path.fading = path.fading * np.where(path.craft.time_s >= 20, 0.3, 1).astype(np.float32)

    conditions = load_conditions(["urban", "adaptive"], {"hardware.power_control": radio})
    plain, faded = (simulate(small_plan(2), conditions, trials=30, laps=2, effects=e) for e in ([], [LaterFade()]))
    before = sum(event["time_s"] < 20 for event in plain.trace)
    assert plain.trace[:before] == faded.trace[:before]
    assert plain.trace[before:] != faded.trace[before:]


@pytest.mark.parametrize("receiver", ["planned", "adaptive"])
@pytest.mark.parametrize(
    "keys", [{"channel.rayleigh": True, "hardware.estimate_error_db": -5}, {"channel.shadowing_db": 12}]
)
def test_adaptive_devices_never_ask_for_more_than_their_budget_or_peak(receiver, keys):
    asked = {}

    class Meter(Effect):
        def transmit(self, burst, rng):
            asked.setdefault(burst.cluster, []).append(burst.planned_w * burst.level.astype(float) ** 2)

    conditions = load_conditions("adaptive", keys | {"hardware.receiver": receiver, "hardware.peak_power_w": 0.04})
    result = simulate(small_plan(2), conditions, trials=400, effects=[Meter()])
    assert 0.15 < max(sum(powers).max() for powers in asked.values()) <= 0.2
    assert max(np.max(powers) for powers in asked.values()) <= 0.04 * (1 + 1e-5)
    assert {cluster.energy.empty_rate for cluster in result.clusters} == {0}


@pytest.mark.parametrize("keys", [{}, {"data.correlation": 0.9}])
def test_adapting_beats_inversion_on_another_optimizers_plan_and_spares_the_last_links(keys):
    inverting, adapting = (
        simulate(foreign_plan(), load_conditions(names, keys), trials=1000)
        for names in ("urban", ["urban", "adaptive"])
    )
    assert all(ours.mse < 0.9 * theirs.mse for ours, theirs in zip(adapting.clusters, inverting.clusters, strict=True))
    for index, cluster in enumerate(adapting.clusters):
        in_order = sorted((link for link in adapting.links if link.cluster == index), key=lambda link: link.slot)
        assert np.mean([link.mse for link in in_order[-5:]]) < 1.3 * cluster.mse


def test_estimation_errors_bite():
    exact, rough = (
        worst_ratio(small_plan(), world(channel__rician_k_db=10, hardware__estimate_error_db=error_db, **ADAPTIVE))
        for error_db in (-60, -12)
    )
    assert rough > 1.25 * exact


def test_adaptive_radios_take_a_plan_with_silent_devices_and_a_deaf_link():
    made = hovering_plan([0, 1], 2)
    odd = replace(made, links=[replace(made.links[0], power_w=[0, 0.05, 0.05, 0.05]), replace(made.links[1], eta=0.0)])
    result = simulate(odd, world(**ADAPTIVE), trials=4000)
    assert [link.mse for link in result.links] == pytest.approx([1 / 16, 1 / 4], rel=0.08)
