"""Shadows by place, against the theory of a Gaussian field whose correlation is exp(-d / D)."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aircomp.models.channel.air_to_ground import path_loss
from aircomp.scenarios import load_conditions
from aircomp.simulator import Effect, Order, Policy, Uplink, simulate, sites
from helpers import hovering_plan, small_plan, world

SHADOWED = world(channel__shadowing_db=4, hardware__power_control="planned")


class Spy(Effect):
    def __init__(self):
        self.seen = {}

    def __deepcopy__(self, memo):
        return self

    def propagate(self, path, rng):
        key = path.craft.slot, path.craft.uav, path.cluster
        self.seen.setdefault(key, []).append(20 * np.log10(np.broadcast_to(path.fading, path.shape)))


def through(*places_m, **overrides):
    made = hovering_plan(range(len(places_m)), len(places_m), fleet__max_speed_mps=300, **overrides)
    return replace(made, positions_m=np.array(places_m, dtype=float)[:, None])


def gains_db(made, conditions, trials=8000, **options):
    """Return ``[task, device, sample]``."""
    simulate(made, conditions, trials=trials, effects=[spy := Spy()], threads=1, **options)
    return np.array([np.hstack(parts) for parts in spy.seen.values()])


def test_shadows_are_log_normal_and_their_correlation_falls_with_distance_in_any_direction():
    places_m = np.array([[0, 0], [0.1, 0], [0, 5], [15, -20], [-50, 0], [90, 120]])
    found = gains_db(through(*places_m), SHADOWED)
    assert stats.kstest(found[3].ravel(), stats.norm(0, 4).cdf).pvalue > 1e-3
    apart_m = np.linalg.norm(places_m[:, None] - places_m, axis=-1)
    assert np.corrcoef(found.reshape(len(found), -1)) == pytest.approx(np.exp(-apart_m / 25), abs=0.02)
    assert np.corrcoef(found[0]) == pytest.approx(np.eye(4), abs=0.04)


def test_lines_of_sight_follow_the_bivariate_normal():
    clear = gains_db(through([173, 0], [173, 20]), world(channel__model="al-hourani-urban")) > -1
    chances = path_loss("al-hourani-urban", 100, np.hypot(173, [0, 20]), 2).los_probability
    both = stats.multivariate_normal(cov=[[1, math.exp(-0.8)], [math.exp(-0.8), 1]]).cdf(stats.norm.ppf(chances))
    assert clear.mean(axis=(1, 2)) == pytest.approx(chances, abs=0.01)
    assert clear.all(axis=0).mean() == pytest.approx(both, abs=0.01)


@pytest.mark.parametrize("keys", [{"channel__shadowing_db": 4}, {"channel__model": "3gpp-umi"}])
def test_a_place_keeps_its_shadow_within_a_lap_and_from_lap_to_lap(keys):
    found = gains_db(through([250, 0], [0, 0], [250, 0]), world(**keys), trials=1, laps=20_000)
    assert (found[0] == found[2]).all()
    assert (found == found[..., :1]).all()
    assert found[0].std() > 0.5


def test_a_field_that_was_dropped_comes_back_the_same(monkeypatch):
    kept = simulate(small_plan(2), SHADOWED, trials=50)
    monkeypatch.setattr(sites, "_MOST_BYTES", 0)
    assert simulate(small_plan(2), SHADOWED, trials=50) == kept


def test_the_shadow_is_that_of_the_true_position():
    class Gust(Effect):
        def fly(self, craft, rng):
            craft.position_m = np.zeros((len(craft.time_s), 2))

    simulate(through([0, 0], [60, 0]), SHADOWED, trials=200, effects=[Gust(), spy := Spy()])
    first, second = (np.hstack(parts) for parts in spy.seen.values())
    assert second - first == pytest.approx(10 * math.log10(1.36), abs=1e-4)


def test_a_policy_and_an_uplink_stay_on_one_site():
    class Hover(Policy):
        def decide(self, seen):
            return [Order(serve=0, power_w=[0.05] * 4)]

    found = gains_db(hovering_plan([0], 1), SHADOWED, trials=2, laps=3, policy=Hover())[0]
    assert (found[:, :3] == found[:, :1]).all() and (found[:, 0] != found[:, 3]).all()
    uplink, values = Uplink(hovering_plan([0], 1, power_w=100), SHADOWED), np.eye(4).repeat(500, axis=1)
    first, second = (uplink.aggregate(0, values).value.reshape(4, -1).mean(axis=1) for _ in range(2))
    assert first == pytest.approx(second, abs=0.002) and first.std() > 0.01


def test_shuttling_within_one_shadow_gains_nothing():
    hovering = hovering_plan(range(30), 30, clusters__power_budget_w=1.5)

    def gain(half_m):
        conditions = load_conditions("adaptive", {"channel.shadowing_db": 8})
        shuttling = replace(hovering, positions_m=[[[(-1) ** slot * half_m, 0]] for slot in range(30)])
        still, moving = (simulate(made, conditions, trials=2000).clusters[0].mse for made in (hovering, shuttling))
        return 1 - moving / still

    assert gain(0.1) < 0.02


@pytest.mark.judges_sites
def test_the_share_of_sites_that_pass_has_its_closed_form():
    """One device: the MSE is (a - 1)^2 + 0.2 for an amplitude a, which meets 0.29 from a = 0.7 to 1.3."""
    made = hovering_plan([0], 1, size=1, clusters__mse_target=0.29)
    expected = np.diff(stats.norm(0, 4).cdf(20 * np.log10([0.7, 1.3])))[0]
    assert simulate(made, SHADOWED, trials=10_000, laps=3).sites_passing == pytest.approx(expected, abs=0.015)
    assert simulate(made, world(channel__rayleigh=True), trials=9).sites_passing is None


@pytest.mark.judges_sites
def test_a_site_is_judged_by_its_long_run_mean_and_not_by_one_lap():
    """Under Rayleigh fading r, a shadow's amplitude a gives the MSE E(a r - 1)^2 + 0.2 = a^2 - a sqrt(pi) + 1.2."""
    made = hovering_plan([0], 1, size=1, clusters__mse_target=0.6)
    expected = np.diff(stats.norm(0, 4).cdf(20 * np.log10(np.sort(np.roots([1, -math.sqrt(math.pi), 0.6])))))[0]
    for laps in (1, 5):
        result = simulate(made, SHADOWED.with_channel(rayleigh=True), trials=3000, laps=laps)
        low, high = result.sites_passing_ci95
        assert result.sites_passing == pytest.approx(expected, abs=0.025)
        exact = stats.binomtest(round(3000 * result.sites_passing), 3000).proportion_ci()
        assert (low, high) == pytest.approx((exact.low, exact.high))


def test_intervals_count_sites_and_not_laps():
    made, deviation = hovering_plan([0], 1), 2 * math.log(10) / 20
    truth = (math.exp(2 * deviation**2) - 2 * math.exp(deviation**2 / 2) + 1) / 4 + 0.0125
    results = [
        simulate(made, SHADOWED.with_channel(shadowing_db=2), trials=100, laps=200, seed=seed) for seed in range(40)
    ]
    for part in ("links", "clusters"):
        intervals = [getattr(result, part)[0].mse_ci95 for result in results]
        assert np.mean([low < truth < high for low, high in intervals]) > 0.8
