import math
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from scipy import stats

from aircomp.models.channel.air_to_ground import path_loss
from aircomp.models.support.draws import complex_normal
from aircomp.simulator import Effect, simulate
from aircomp.simulator.streams import Streams, random_phasors
from helpers import hovering_plan, small_plan, world


@dataclass
class Spy(Effect):
    """Sees what the built-in effects did. The simulator copies effects, so the copies share this record."""

    seen: dict = field(default_factory=dict)

    def __deepcopy__(self, memo):
        return self

    def fly(self, craft, rng):
        self._keep(position_m=craft.position_m.T)

    def propagate(self, path, rng):
        self._keep(fading=path.fading)

    def transmit(self, burst, rng):
        self._keep(symbols=burst.symbols, distortion=burst.distortion, level=burst.level, estimate=burst.estimate)

    def _keep(self, **arrays):
        for name, values in arrays.items():
            self.seen.setdefault(name, []).append(values)


def spied(made=None, trials=4000, **keys):
    spy = Spy()
    simulate(made or hovering_plan([0], 1), world(**keys), trials=trials, effects=[spy], threads=1)
    return spy.seen


def drawn(name, **keys):
    return np.concatenate(spied(**keys)[name], axis=-1)


def assert_follows(samples, distribution):
    assert stats.kstest(np.ravel(samples), distribution.cdf).pvalue > 1e-3


def rice(factor_db):
    factor = 10 ** (factor_db / 10)
    return stats.rice(math.sqrt(2 * factor), scale=math.sqrt(0.5 / (1 + factor)))


def aside(ground_m, slots=1):
    made = hovering_plan(range(slots), slots)
    return replace(made, positions_m=np.add(made.positions_m, [ground_m, 0]))


def test_noise_is_circular_gaussian_of_unit_power():
    noise = complex_normal(Streams(0, (0, 0))("noise"), (20_000,))
    assert_follows(abs(noise) ** 2, stats.expon())
    assert_follows(np.angle(noise), stats.uniform(-np.pi, 2 * np.pi))


def test_interference_phases_are_even():
    angles = np.angle(random_phasors(Streams(0, (0, 0))("phases"), (20_000,)))
    assert stats.chisquare(np.histogram(angles, 32, (-np.pi, np.pi))[0]).pvalue > 1e-3


@pytest.mark.parametrize("factor_db", [0, 15])
def test_rician(factor_db):
    assert_follows(drawn("fading", channel__rician_k_db=factor_db), rice(factor_db))


def test_rician_by_elevation():
    assert_follows(drawn("fading", made=aside(100), channel__rician_k_db_by_elevation=[0, 20]), rice(10))


def test_rayleigh():
    assert_follows(drawn("fading", channel__rayleigh=True), stats.rayleigh(scale=math.sqrt(0.5)))


def test_shadowing_is_log_normal_and_correlated_along_the_flight():
    made = hovering_plan([0, 1], 2)
    made = replace(made, positions_m=[[[0, 0]], [[20, 0]]])
    first, second = 20 * np.log10(spied(made, channel__shadowing_db=4)["fading"][:2])
    assert_follows(second, stats.norm(0, 4))
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] == pytest.approx(math.exp(-20 / 25), abs=0.03)


def test_al_hourani_blocks_with_its_probability_and_excess():
    loss_db = -20 * np.log10(drawn("fading", made=aside(100 * math.sqrt(3)), channel__model="al-hourani-urban"))
    assert set(abs(loss_db).round(2).ravel().tolist()) == {0, 19}
    assert stats.binomtest(int((loss_db < 1).sum()), loss_db.size, 0.7310).pvalue > 1e-3


@pytest.mark.parametrize("absolute", [False, True])
def test_3gpp_is_matched_to_the_scenario_overhead_unless_absolute(absolute):
    gain_db = 20 * np.log10(drawn("fading", channel__model="3gpp-rma", channel__absolute_loss=absolute))
    offset_db = 90 - path_loss("3gpp-rma", 100, np.zeros(()), 2.0).los_db if absolute else 0
    assert_follows(gain_db, stats.norm(offset_db, 4.2 * math.exp(-0.46)))


def test_phase_error_dropout_and_estimate_error():
    assert_follows(np.angle(drawn("distortion", hardware__phase_error_deg=10), deg=True), stats.norm(0, 10))
    silent = drawn("level", hardware__dropout=0.1) == 0
    assert stats.binomtest(int(silent.sum()), silent.size, 0.1).pvalue > 1e-3
    assert_follows(drawn("estimate", hardware__estimate_error_db=-10), stats.rice(20**0.5, scale=0.05**0.5))


def test_timing_and_frequency_offsets():
    assert_follows(1 - drawn("distortion", hardware__timing_error_symbols=0.1), stats.halfnorm(0, 0.1))
    assert_follows(np.angle(drawn("distortion", hardware__frequency_error_hz=20)), stats.norm(0, 2 * np.pi * 0.02))


def test_position_error_is_gauss_markov():
    first, second = spied(aside(0, slots=2), flight__position_error_m=3)["position_m"][:2]
    assert_follows(second, stats.norm(0, 3))
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] == pytest.approx(math.exp(-1 / 5), abs=0.03)


@pytest.mark.parametrize("rho", [0, 0.6])
@pytest.mark.parametrize("distribution", ["gaussian", "uniform", "qpsk"])
def test_symbols(distribution, rho):
    symbols = drawn("symbols", data__distribution=distribution, data__correlation=rho)
    assert np.mean(symbols[0] * symbols[1].conj()).real == pytest.approx(rho, abs=0.04)
    if distribution == "qpsk":
        assert len(np.unique(symbols)) == 4
        assert abs(symbols) == pytest.approx(1)
    else:
        half = math.sqrt(1.5)
        assert_follows(
            symbols[0].real, stats.uniform(-half, 2 * half) if distribution == "uniform" else stats.norm(0, 0.5**0.5)
        )


def test_switching_one_effect_on_leaves_the_others_draws():
    keys = {"made": small_plan(2), "trials": 50, "channel__rician_k_db": 10, "hardware__phase_error_deg": 5}
    before, after = spied(**keys), spied(**keys, hardware__dropout=0.1)
    del keys["channel__rician_k_db"]
    unfaded = spied(**keys)
    for name in ("symbols", "distortion"):
        assert all(map(np.array_equal, before[name], unfaded[name]))
    for name in ("symbols", "distortion", "fading"):
        assert all(map(np.array_equal, before[name], after[name]))
    assert not all(map(np.array_equal, before["level"], after["level"]))
    noise = [
        simulate(small_plan(2), w, trials=50).clusters[0].mse_parts.noise for w in (None, world(channel__rayleigh=True))
    ]
    assert noise[0] == noise[1]


def test_a_blocked_path_is_rayleigh_and_a_clear_one_rician():
    seen = []

    class Probe(Effect):
        def propagate(self, path, rng):
            seen.append((path.fading.ravel(), path.blocked.ravel()))

    keys = {"channel__model": "al-hourani-high-rise"}
    simulate(hovering_plan([0], 1), world(channel__rician_k_db=10, **keys), trials=4000, effects=[Probe()], threads=1)
    fading, blocked = map(np.concatenate, zip(*seen, strict=True))
    rice = stats.rice(20**0.5, scale=22**-0.5)
    behind = stats.rayleigh(scale=0.5**0.5)
    assert stats.kstest(fading[~blocked], rice.cdf).pvalue > 0.01
    assert stats.kstest(fading[blocked] * 10 ** ((34 - 2.3) / 20), behind.cdf).pvalue > 0.01
