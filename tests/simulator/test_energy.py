"""Non-coherent AirComp, against its formula and against sampling every symbol."""

import math

import numpy as np
import pytest

from aircomp.models import InputError, NoPlanError, check_plan
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, load_scenario
from aircomp.simulator import Uplink, simulate
from aircomp.simulator.exchanges.energy import energy_parts
from aircomp.studies import run
from helpers import case, hovering_plan, scenario_of, world


def by_the_formula(size, symbols, snr, error_db, rho):
    beats = (math.sqrt(1 - rho**2) + (math.pi - math.acos(rho)) * rho) / (2 * math.pi)
    of_symbols = size * (size - 1) * beats + 2 * size / (math.sqrt(2 * math.pi) * snr) + 1 / snr**2
    return (size * math.expm1((error_db * math.log(10) / 10) ** 2) + 4 / symbols * of_symbols) / size**2


def over(size, snr, slots=(0,)):
    """A value of magnitude 1 arrives with this SNR. The mean power is 0.4 times that of such a value."""
    return hovering_plan(slots, len(slots), size, 0.01 * snr / math.sqrt(2 * math.pi), radio__bandwidth_hz=250e3)


def energy(**keys):
    return world(link__access="non-coherent", **keys)


@pytest.mark.parametrize(
    ("size", "symbols", "snr", "error_db", "rho"),
    [
        (20, 200, 1, 0, 0),
        (20, 200, 0.05, 0, 0),
        (20, 400, 1, 1, 0),
        (8, 100, 10, 0.5, 0),
        (8, 100, 2, 0.5, 0.8),
        (3, 2, 5, 0, 0),
    ],
)
def test_the_mse_is_that_of_the_formula(size, symbols, snr, error_db, rho):
    conditions = energy(link__data_symbols=symbols, link__gain_error_db=error_db, data__correlation=rho)
    cluster = simulate(over(size, snr), conditions, trials=60_000).clusters[0]
    expected = by_the_formula(size, symbols, snr, error_db, rho)
    assert cluster.mse == pytest.approx(expected, rel=0.03)
    assert cluster.mse_predicted == pytest.approx(expected, rel=0.003)
    assert sum(dict(cluster.mse_parts).values()) == pytest.approx(expected, rel=0.03)


def test_a_few_scaled_symbols_scatter_as_all_of_them_do():
    rng = np.random.default_rng(0)
    values = np.repeat(np.float32([[1.5], [0.3], [-0.7], [0.9]]), 40_000, axis=1)
    few, every = (energy_parts(values, [np.array([0.5])], sampled, 80, rng).sum(axis=0) for sampled in (3, 40))
    assert [few.mean(), every.mean()] == pytest.approx([2, 2], abs=0.01)
    assert few.var() == pytest.approx(every.var(), rel=0.04)


def test_it_fills_the_papers_slots_at_a_carrier_where_no_frame_works():
    scenario, high = case("one-uav-200s", radio__bandwidth_hz=250e3), {"channel.carrier_ghz": 10}
    done = run(scenario, load_conditions("non-coherent", high), trials=2000)
    assert done.result.verdict == "pass" and done.plan.tasks_per_cluster >= 60
    with pytest.raises(NoPlanError):
        plan(scenario, conditions=load_conditions("real-radio", high))


@pytest.mark.parametrize(
    ("keys", "presets", "options"),
    [
        ({"fleet__count": 2}, [], {}),
        ({"clusters__tasks": 2}, ["rural"], {}),
        ({"clusters__tasks": 2, "fleet__array": [2, 2]}, ["mild"], {"prefer": "energy"}),
        ({"clusters__power_budget_w": None, "clusters__peak_power_w": 0.02}, [], {"max_delay_s": 20}),
    ],
)
def test_plans_hold_where_power_is_the_limit(keys, presets, options):
    weak = {"radio__bandwidth_hz": 250e3, "radio__noise_dbm": -64, "clusters__power_budget_w": 0.02}
    done = run(scenario_of(**weak | keys), [*presets, "non-coherent"], **options)
    assert done.result.verdict == "pass" and check_plan(done.plan).valid
    assert max(cluster.mse / cluster.mse_target for cluster in done.result.clusters) > 0.4
    assert done.plan.tasks_per_cluster <= (done.plan.upper_bound or math.inf)


def test_it_holds_among_roofs():
    scenario = load_scenario("town", {"radio.bandwidth_hz": 250e3, "clusters.tasks": 3})
    assert run(scenario, "non-coherent", trials=1500).result.verdict == "pass"


@pytest.mark.parametrize(("function", "limit"), [("min", 0.3), ("median", 0.3), ("count-above", 0.4), ("norm", 0.4)])
def test_it_computes_every_kind_of_function(function, limit):
    data = {"function": function, "std": 2, "correlation": 0.5, "threshold": 1}
    scenario = scenario_of(radio__bandwidth_hz=250e3, clusters__tasks=2, clusters__max_error=limit, data=data)
    result = run(scenario, "non-coherent").result
    assert result.verdict == "pass" and all(0 < cluster.error.rmse < limit for cluster in result.clusters)


def test_a_policy_and_an_uplink_use_it():
    requests = energy(traffic__arrivals="poisson", traffic__interval_s=20)
    result = run(scenario_of(radio__bandwidth_hz=250e3), requests, policy="on-demand").result
    assert result.verdict == "pass" and result.clusters[0].traffic.served > 10

    values = np.random.default_rng(0).normal(size=(8, 20_000))
    conditions = energy(link__data_symbols=100, link__values=1000, link__gain_error_db=0)
    sent = Uplink(over(8, 10), conditions).aggregate(0, values)
    assert np.mean((sent.value - values.mean(axis=0)) ** 2) == pytest.approx(by_the_formula(8, 100, 10, 0, 0), rel=0.06)
    assert sent.time_s == 20


def test_what_it_cannot_do_is_said():
    scenario = scenario_of(radio__bandwidth_hz=250e3)
    with pytest.raises(NoPlanError, match=r"from gains and dropouts.* lower link\.gain_error_db"):
        plan(scenario, conditions=energy(link__gain_error_db=3))
    with pytest.raises(InputError, match="do not fit"):
        plan(scenario, conditions=energy(link__values=200_000))
