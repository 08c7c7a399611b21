import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from aircomp.models.radios.least_power import BOOSTS_TRIED, Alignment, Errors, least_power, within_caps


def problem(seed, size=5):
    rng = np.random.default_rng(seed)
    mean = rng.uniform(0.9, 1, size)
    return Errors(mean**2 + rng.uniform(0, 0.02, size), mean, float(size)), rng.lognormal(0, 1, size), 0.1 * size


def capped(errors, price, allowed, cap, boosts, trade_off):
    one = map(np.array, ([price], [allowed], [1.0], [cap], [boosts], [trade_off]))
    return Alignment(*(part[0] for part in within_caps(errors.of_links(None), *one)))


def by_a_general_solver(errors, price, allowed, cap):
    """Over the amplitudes x = u sqrt(boost) and eta, from a start that knows nothing of our answer."""

    def room(point):
        u = point[:-1] * point[-1]
        return allowed - (errors.square * u**2 - 2 * errors.linear * u + 1).sum() - point[-1] ** 2

    bounds = [*((0, np.sqrt(most)) for most in cap), (1e-3, 10)]
    start = np.append(np.sqrt(np.minimum(cap, 9)), 1 / 3)
    found = minimize(
        lambda point: price @ point[:-1] ** 2, start, bounds=bounds, constraints={"type": "ineq", "fun": room}
    )
    return found.fun if found.success else np.inf


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_the_least_power_meets_its_target_and_matches_a_general_solver(seed):
    errors, price, allowed = problem(seed)
    found = least_power(errors, price, allowed, 1.0)
    assert errors.at(found.by_device) + 1 / found.boost == pytest.approx(allowed)
    least = by_a_general_solver(errors, price, allowed, np.full(5, 1e4))
    assert found.boost * price @ found.by_device**2 == pytest.approx(least, rel=2e-3)


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_caps_are_kept_at_little_more_than_the_least_power(seed):
    errors, price, allowed = problem(seed)
    free = least_power(errors, price, allowed, 1.0)
    cap = np.full(5, 1e4)
    cap[0] = 0.8 * free.boost * free.by_device[0] ** 2
    found = capped(errors, price, allowed, cap, free.boost * BOOSTS_TRIED, free.trade_off)
    if not found.possible:
        assert by_a_general_solver(errors, price, allowed, cap) == np.inf
        return
    assert errors.at(found.by_device) + 1 / found.boost <= allowed
    assert (found.boost * found.by_device**2 <= cap * (1 + 1e-12)).all()
    assert found.boost * price @ found.by_device**2 <= 1.03 * by_a_general_solver(errors, price, allowed, cap)


def test_a_target_below_the_floor_or_past_the_caps_has_no_answer():
    errors, price, allowed = problem(0)
    assert not least_power(errors._replace(linear=errors.linear * [0, 1, 1, 1, 1]), price, allowed, 1.0).possible
    assert not capped(errors, price, allowed, np.full(5, 0.5), np.geomspace(0.01, 100), 1.0).possible
