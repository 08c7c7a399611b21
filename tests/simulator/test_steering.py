"""Beams that are chosen in each slot, against closed forms and a general solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from aircomp.models import InputError, Scenario
from aircomp.models.channel.elements import Elements
from aircomp.models.radios.steering import Leeway, best_beam
from aircomp.planner import plan
from aircomp.scenarios import load_conditions
from aircomp.simulator import Effect, Uplink, simulate
from aircomp.studies import run
from helpers import dotted, scenario_of

RING_M = [[30 * np.cos(angle), 30 * np.sin(angle)] for angle in np.arange(8) * np.pi / 4]


def station(array, devices_m=RING_M, **fleet):
    return Scenario.from_dict(
        {
            "mission": {"duration_s": 1, "slot_s": 1},
            "fleet": {"count": 1, "altitude_m": 100, "array": array} | (fleet or {"bases_m": [[0, 0]]}),
            "radio": {"noise_dbm": -80, "reference_gain_db": -40},
            "clusters": [{"tasks": 1, "peak_power_w": 0.01, "devices_m": devices_m}],
        }
    )


def adaptive(*presets, **keys):
    return load_conditions(["adaptive", *presets], dotted(keys))


def mse(made, conditions, **options):
    return simulate(made, conditions, **{"trials": 4000} | options).clusters[0].mse


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64) * 0.5**0.5


def steered(channels, price, most, rays=()):
    leeway = Leeway(*(np.full((1, 1), each, dtype=np.float32) for each in (1, price, 0, most)))
    return best_beam(Elements(channels), 1.0, np.ones(1), rays, lambda *_: leeway)[0]


@pytest.mark.parametrize(("array", "most"), [([1, 1], 0.0116), ([2, 2], 0.0021), ([4, 4], 0.0006)])
def test_antennas_lower_the_mse_under_rayleigh_fading_as_forecast(array, most):
    done = run(station(array), adaptive(channel__rayleigh=True), prefer="mse")
    assert 0.8 * most < done.result.clusters[0].mse < most
    assert done.plan.search.forecast == pytest.approx(done.result.clusters[0].mse, rel=0.07)


@pytest.mark.parametrize(("elements", "price", "most", "jammers"), [(4, 0, 1, 0), (9, 0, 1, 2), (4, 0.02, 9, 1)])
def test_a_general_solver_is_hardly_better(elements, price, most, jammers):
    rng = np.random.default_rng(elements + jammers)
    channels, rays = 3 * normal(rng, elements, 8, 8), 10 * normal(rng, elements, jammers, 8)
    ours, theirs = [], []
    for beam, h, jamming in zip(steered(channels, price, most, [rays]).T, channels.T, rays.T, strict=True):

        def cost(m, h=h, jamming=jamming):
            size = np.abs(h @ m.conj())
            sent = np.minimum(size / (size**2 + price), most)
            return np.sum((size * sent - 1) ** 2 + price * sent**2) + np.sum(abs(np.append(m, jamming @ m.conj())) ** 2)

        ours.append(min(cost(length * beam) for length in np.geomspace(0.01, 3, 500)))
        starts = 0.3 * rng.standard_normal((5, 2 * elements))
        theirs.append(min(minimize(lambda x: cost(x.view(complex)), start, tol=1e-3).fun for start in starts))
    assert np.mean(theirs) > 0.9 * np.mean(ours)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(2, 9), st.integers(1, 12))
def test_a_samples_beam_has_unit_norm_and_ignores_the_other_samples(seed, elements, devices):
    channels = 3 * normal(np.random.default_rng(seed), elements, devices, 6)
    beams = steered(channels, 0.02, 9)
    assert np.linalg.norm(beams, axis=0) == pytest.approx(1, abs=1e-5)
    assert abs(np.vdot(beams[:, 2], steered(channels[..., 1:4], 0.02, 9)[:, 1])) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("error_db", [None, -10])
def test_one_device_gets_maximum_ratio_combining(error_db):
    rng, snr, doubt = np.random.default_rng(0), 10, 0.1 * bool(error_db)
    true = normal(rng, 4, 200_000)
    estimate = true + doubt**0.5 * normal(rng, 4, 200_000)
    believed = (abs(estimate) ** 2).sum(axis=0)
    combiner = estimate / (believed + doubt + 1 / snr)
    expected = np.mean(abs((combiner.conj() * true).sum(axis=0) - 1) ** 2 + (abs(combiner) ** 2).sum(axis=0) / snr)
    conditions = adaptive(channel__rayleigh=True, hardware__estimate_error_db=error_db)
    assert mse(plan(station([2, 2], [[0, 0]])), conditions, trials=40_000) == pytest.approx(expected, rel=0.04)


def test_a_jammer_meets_a_fixed_beams_gain_and_a_steered_beams_null():
    made, jammers = plan(station([2, 2], [[0, 0]])), [{"position_m": [60, 0], "power_w": 0.1}]
    east = np.pi * 60 / np.hypot(60, 100)
    jamming, overlap = 0.1 * 1e-4 / (60**2 + 100**2) / 1e-11, np.cos(east / 2) ** 2
    fixed = mse(made, load_conditions(None, {"jammers": jammers}), trials=40_000)
    assert fixed == pytest.approx((1 + 40 * (1 + 4 * overlap * jamming)) / 41**2, rel=0.03)
    sinr = 40 * (1 - overlap * 4 * jamming / (1 + 4 * jamming))
    assert mse(made, adaptive(jammers=jammers), trials=40_000) == pytest.approx(1 / (1 + sinr), rel=0.03)


@pytest.mark.parametrize("seed", range(2))
def test_more_antennas_give_more_tasks_that_hold(seed):
    rng, counts = np.random.default_rng(seed), []
    centres, keys = rng.uniform(-150, 150, (2, 2)), {"fleet__count": 1 + seed, "clusters__power_budget_w": 0.12}
    for array in ([1, 1], [2, 1], [2, 2]):
        done = run(scenario_of(centres, (6, 5), fleet__array=array, **keys), adaptive(channel__rayleigh=True))
        assert done.result.verdict == "pass"
        counts.append(done.plan.tasks_per_cluster)
    assert counts == sorted(counts) and counts[-1] >= 1.5 * counts[0]


def test_policies_and_uplinks_steer_too():
    traffic = {"traffic__arrivals": "poisson", "traffic__interval_s": 6, "channel__rayleigh": True}
    served = []
    for array in ([1, 1], [2, 2]):
        made = plan(scenario_of(fleet__count=2, fleet__array=array))
        result = simulate(made, adaptive(**traffic), policy="on-demand", trials=6, laps=2)
        served.append(sum(cluster.traffic.served for cluster in result.clusters))
    assert served[1] > 1.2 * served[0]
    uplink = Uplink(plan(station([4, 4])), adaptive(channel__rayleigh=True))
    values = np.random.default_rng(0).standard_normal((8, 500))
    errors = [np.mean((uplink.aggregate(0, values).value - values.mean(axis=0)) ** 2) for _ in range(40)]
    assert np.mean(errors) == pytest.approx(0.0005, rel=0.2)


class Turned(Effect):
    def propagate(self, path, rng):
        path.fading = path.fading * 0.5 * np.exp(2j * np.pi * rng.random(path.shape))


class Measured(Effect):
    by_element = True

    def propagate(self, path, rng):
        path.elements = np.array([0, 1j, 0, 0])[:, None, None]


@pytest.mark.parametrize("array", [[1, 1], [2, 2]])
def test_devices_correct_a_phase_that_an_effect_adds(array):
    made = plan(station(array))
    halved = mse(made, adaptive(channel__gain_offset_db=-6.02))
    assert mse(made, adaptive(), effects=[Turned()]) == pytest.approx(halved, rel=0.02)


def test_an_effect_sets_each_elements_channel(monkeypatch):
    made = plan(station([2, 2], [[0, 0]]))
    assert mse(made, adaptive(), effects=[Measured()], trials=20_000) == pytest.approx(1 / 11, rel=0.03)
    fixed = (40 / 4 / 41 - 1) ** 2 + 40 / 41**2  # The beam passes a quarter of its planned amplitude.
    assert mse(made, None, effects=[Measured()], trials=20_000) == pytest.approx(fixed, rel=0.03)
    with pytest.raises(InputError, match=r"shape \[4, 1, 1\]; give \[element, device, sample\] = \[2, 1,"):
        mse(plan(station([2, 1], [[0, 0]])), None, effects=[Measured()])
    monkeypatch.setattr(Measured, "by_element", False)
    with pytest.raises(InputError, match="by_element = True"):
        mse(made, None, effects=[Measured()])


def test_a_receiver_without_a_speed_stands_where_it_is_put():
    assert (plan(station([1, 1], static_positions_m=[[5, 7]])).positions_m == [5, 7]).all()
    assert station([1, 1], max_speed_mps=10).fleet.min_separation_m == 0
    with pytest.raises(InputError, match="min_separation_m"):
        station([1, 1], max_speed_mps=10, count=2)
