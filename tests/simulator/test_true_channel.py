"""The true channel carries the signals, and the believed one is all that plans and priors know."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from aircomp.models import InputError, InputWarning
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, load_scenario
from aircomp.scenarios.keys import find_key
from aircomp.simulator import Order, Policy, diagnose, simulate
from aircomp.studies import load_run, replay
from helpers import SMALL_TOML, aircomp, hill, hovering_plan, plain_mse, scenario_of, small_plan, world

AXIS_M = np.arange(-400, 401, 20.0)


def write_map(name, scenario, errors_db=0.0, axis_m=AXIS_M):
    """The scenario's own gains, with an error for each device or each node."""
    gains = scenario.gain(np.stack(np.meshgrid(axis_m, axis_m), axis=-1))
    np.savez(name, x_m=axis_m, y_m=axis_m, gain_db=np.moveaxis(10 * np.log10(gains) + errors_db, -1, 0))
    return load_conditions(None, {"channel.true_gain_map": name}, scenario=scenario)


def cluster_means(made, by_link):
    return [
        np.mean([mse for mse, link in zip(by_link, made.links, strict=True) if link.cluster == c]) for c in range(3)
    ]


@pytest.mark.parametrize("uavs", [1, 2])
def test_planned_radios_measure_the_closed_form_of_the_true_gains(uavs):
    made = small_plan(uavs)
    louder = replace(made, scenario=scenario_of(fleet__count=uavs, radio__reference_gain_db=-47))
    expected = [plain_mse(louder, link) for link in made.links]
    result = simulate(made, world(channel__gain_offset_db=3))
    assert [link.mse_predicted for link in result.links] == pytest.approx(expected)
    assert [c.mse for c in result.clusters] == pytest.approx(cluster_means(made, expected), rel=0.015)


def test_inverting_radios_undo_the_offset_and_spend_half():
    made = small_plan()
    result = simulate(made, world(channel__gain_offset_db=3, hardware__power_control="invert"))
    own = cluster_means(made, [plain_mse(made, link) for link in made.links])
    assert [c.mse for c in result.clusters] == pytest.approx(own, rel=0.015)
    as_believed = simulate(made, trials=1).clusters
    assert [c.energy.max_j for c in result.clusters] == pytest.approx([c.energy.max_j / 10**0.3 for c in as_believed])


def test_a_true_map_with_errors_is_measured_and_blamed():
    made = small_plan()
    errors_db = np.random.default_rng(1).normal(0, 3, 19)
    conditions = write_map("true.npz", made.scenario, errors_db, np.arange(-400, 401, 4.0))
    factors = np.split(10 ** (errors_db / 10), [6, 15])
    as_heard = [replace(link, power_w=link.power_w * factors[link.cluster]) for link in made.links]
    expected = cluster_means(made, [plain_mse(replace(made, links=as_heard), link) for link in as_heard])
    conditions = load_conditions(conditions, {"hardware.phase_error_deg": 1})
    result = simulate(made, conditions)
    assert [c.mse for c in result.clusters] == pytest.approx(expected, rel=0.015)
    blame = diagnose(made, conditions, result).causes[0]
    assert (result.verdict, blame.key) == ("fail", "channel.true_gain_map") and blame.share > 0.95


def test_a_true_map_takes_the_place_of_a_path_loss_model():
    made = small_plan()
    mapped = write_map("true.npz", made.scenario)
    with_model = load_conditions(mapped, {"channel.model": "3gpp-umi", "hardware.power_control": "planned"})
    assert simulate(made, with_model, trials=50) == simulate(made, mapped, trials=50)


def test_neither_the_planner_nor_a_policy_knows_the_true_gains():
    class Curious(Policy):
        def decide(self, seen):
            assert self.conditions == world()
            return Order(serve=0)

    conditions = load_conditions(write_map("true.npz", scenario_of()), {"channel.gain_offset_db": -6})
    made = plan(scenario_of(), conditions=conditions)
    assert made.made_for.conditions is None and made.tasks_per_cluster == small_plan().tasks_per_cluster
    weaker, believed = (simulate(made, each, policy=Curious(), trials=2) for each in (conditions, world()))
    assert weaker.clusters[0].energy == believed.clusters[0].energy
    assert weaker.clusters[0].mse > 2 * believed.clusters[0].mse


def test_a_run_folder_holds_the_map():
    Path("small.toml").write_text(SMALL_TOML)
    write_map("true.npz", load_scenario("small.toml"), np.arange(12) % 3 * 3 - 3)
    said = aircomp("run", "small.toml", "--set", "true_gain_map=true.npz", "-o", "run", "--trials", 500, status=1)
    assert "the true gain map (channel.true_gain_map)" in " ".join(said.output.split())
    Path("true.npz").unlink()
    assert load_run("run").conditions.channel.true_gain_map and replay("run").outcome == "identical"


def test_a_map_that_does_not_fit_is_refused_or_warned_of():
    conditions = write_map("true.npz", scenario_of())
    for changes, words in (({"fleet__altitude_m": 90}, "altitude of 100 m"), ({"fleet__array": [2, 2]}, "no phases")):
        with pytest.raises(InputError, match=f"channel.true_gain_map: .*{words}"):
            simulate(plan(scenario_of(**changes)), conditions)
    with pytest.raises(InputError, match="also pass scenario="):
        load_conditions(None, {"channel.true_gain_map": "true.npz"})
    astray = replace(small_plan(), positions_m=small_plan().positions_m + 400)
    with pytest.warns(InputWarning, match="beyond it"):
        simulate(astray, conditions, trials=2)


def test_the_released_short_keys_keep_their_meaning():
    names = [find_key(key, "--set").name for key in ("altitude_m", "gain_map", "true_gain_map")]
    assert names == ["fleet.altitude_m", "site.gain_map", "channel.true_gain_map"]


def jamming_w(made, conditions):
    """From the first link's MSE given its channel, which grows by eta^2 / K^2 for each watt."""
    quiet = conditions.model_copy(update={"jammers": ()})
    jammed, calm = (
        next(e for e in simulate(made, each, trials=1).trace if e["event"] == "receive") for each in (conditions, quiet)
    )
    link = next(link for link in made.links if link.slot == jammed["slot"])
    heard_w = (jammed["mse_given_channel"] - calm["mse_given_channel"]) * link.power_w.size**2 / link.eta**2
    return heard_w, made.positions_m[link.slot, 0]


@pytest.mark.parametrize("has_map", [False, True])
def test_a_jammer_is_heard_as_a_device_at_its_place_is(has_map):
    made = plan(hill(radio__uav_antenna="dipole", site__blocked_loss_db=10))
    conditions, gain = world(channel__gain_offset_db=2), 10**0.2
    if has_map:
        conditions, gain = write_map("true.npz", made.scenario, 4, np.arange(-300, 301, 2.0)), 10**0.4
    jammer = {"position_m": made.scenario.clusters[1].devices_m[0], "power_w": 0.5}
    heard_w, uav_m = jamming_w(made, load_conditions(conditions, {"jammers": [jammer]}))
    assert heard_w == pytest.approx(0.5 * gain * made.scenario.gain(uav_m)[5], rel=0.01)


def test_a_jammer_that_a_map_lacks_follows_the_distance_law_with_a_note(caplog):
    made = hovering_plan([0], 1)
    conditions = load_conditions(
        write_map("true.npz", made.scenario, -3), {"jammers": [{"position_m": [100, 0], "power_w": 1}]}
    )
    with caplog.at_level(logging.INFO, "aircomp"):
        heard_w, _ = jamming_w(made, conditions)
    assert heard_w == pytest.approx(1e-5 / math.hypot(100, 100) ** 2, rel=1e-3)
    assert "jammers[0]: the gain map has no device at its place" in caplog.text
