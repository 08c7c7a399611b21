import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize

from aircomp.models.radios.covariance import Covariance
from aircomp.models.radios.mse import Moments
from aircomp.models.radios.slot_rules import BoostSearch, best_scale, one_slot_optimum


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.5, 1]))
def test_the_best_scale_matches_brute_force(seed, rho):
    rng = np.random.default_rng(seed)
    alignment, rest = rng.uniform(0, 2, (5, 1)), rng.uniform(0.01, 3)
    covariance = (1 - rho) * np.eye(5) + rho
    scales = np.linspace(0, 5, 50_001)
    bias = scales * alignment - 1
    errors = np.einsum("ks,kj,js->s", bias, covariance, bias) + scales**2 * rest
    found = best_scale(Covariance.alike(len(alignment), rho).bias_power, alignment, np.array([rest]))
    assert found == pytest.approx(scales[errors.argmin()], abs=2e-4)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([1e-3, 1, 1e3]))
@example(256, 1, 1e-3)  # Newton's steps alone swing across this device's cap.
def test_the_one_slot_optimum_matches_a_general_solver(seed, size, start):
    rng = np.random.default_rng(seed)
    price, cap = rng.lognormal(-3, 2, size) * (rng.random(size) < 0.7), rng.lognormal(0, 1.5, size)
    weight, noise, flaws = rng.uniform(0.2, 1, size), rng.lognormal(-1, 1), Moments(0.95, 0.97)

    def cost(power, eta):
        aligned = eta * np.sqrt(power)
        return weight @ (0.97 * aligned**2 - 1.9 * aligned + 1 + price * power) + noise * eta**2

    def least_at(eta):
        bounds = [(0, each) for each in np.sqrt(cap)]
        return optimize.minimize(lambda root: cost(root**2, eta), np.sqrt(cap) / 2, bounds=bounds).fun

    brute = optimize.minimize_scalar(lambda log_eta: least_at(np.exp(log_eta)), bounds=(-4, 3), method="bounded").fun
    aligned, boost = one_slot_optimum(
        price[:, None], cap[:, None], weight[:, None], np.array([noise]), flaws, BoostSearch(np.array([start]))
    )
    power = aligned[:, 0] ** 2 * boost
    assert (power <= cap * (1 + 1e-6)).all()
    assert cost(power, boost[0] ** -0.5) <= brute * 1.001
