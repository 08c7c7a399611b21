"""Runs that stop early keep their false alarms, their power and their coverage, on plans whose truth is known."""

import gc

import numpy as np
import pytest
from scipy import stats

from aircomp.models.support.draws import complex_normal, normal
from aircomp.simulator import simulate
from aircomp.simulator.measurement.ledger import Ledger
from helpers import hovering_plan, plain_mse, world

LINKS, RUNS = 20, 100


@pytest.fixture(autouse=True)
def _small_plans_stop_too(monkeypatch):
    monkeypatch.setattr("aircomp.simulator.trials._SYMBOLS_FOR_LOOKS", 0)


def at_ratio(ratio, dropout):
    """With dropouts, three quarters of the MSE come from one task in a hundred."""
    keys = {"size": 2, "power_w": 3 if dropout else 0.05, "clusters__power_budget_w": 1e4}
    made = hovering_plan(range(LINKS), LINKS, **keys)
    truth = plain_mse(made, made.links[0], 1 - dropout, 1 - dropout)
    keys["clusters__mse_target"] = truth / ratio
    return hovering_plan(range(LINKS), LINKS, **keys), world(hardware__dropout=dropout), truth


@pytest.mark.parametrize("dropout", [0, 0.005])
@pytest.mark.parametrize("ratio", [0.85, 1, 1.1, 1.25])
def test_verdicts_and_intervals_keep_their_rates(ratio, dropout):
    made, conditions, truth = at_ratio(ratio, dropout)
    results = [simulate(made, conditions, seed=seed, threads=1) for seed in range(RUNS)]
    failed = sum(any(link.verdict == "fail" for link in result.links) for result in results)
    passed = sum(all(link.verdict == "pass" for link in result.links) for result in results)
    assert failed <= 3 if ratio <= 1 else passed == 0
    assert ratio < 1.25 or failed >= (0.5 if dropout else 1) * RUNS
    assert dropout or ratio != 1 or passed >= 0.96 * RUNS
    assert dropout or min(result.trials for result in results) < 10_000
    for rows, least in (("links", 0.93), ("clusters", 0.88)):
        intervals = [row.mse_ci95 for result in results for row in getattr(result, rows)]
        assert np.mean([low <= truth <= high for low, high in intervals]) >= least


def test_a_run_that_stopped_is_the_run_of_so_many_trials_on_any_threads():
    made, conditions, _ = at_ratio(0.5, 0)
    stopped = simulate(made, conditions, threads=3)
    assert stopped.trials == 1500
    assert simulate(made, conditions, trials=1500, threads=1) == stopped
    assert simulate(made, conditions, trials=4000).trials == 4000


def test_the_quick_gaussian_draws_have_the_gaussians_shape():
    rng = np.random.default_rng(0)
    for values in (normal(rng, (1000, 999)).ravel(), complex_normal(rng, (500_000,)).imag * 2**0.5):
        assert stats.kstest(values, "norm").pvalue > 0.01
        assert [np.var(values), stats.kurtosis(values)] == pytest.approx([1, 0], abs=0.015)
        assert np.mean(np.abs(values) > 3) == pytest.approx(2 * stats.norm.sf(3), rel=0.1)


def test_a_played_lap_is_freed_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        simulate(at_ratio(1, 0)[0], trials=3000)
        assert not any(isinstance(each, Ledger) for each in gc.get_objects())
    finally:
        gc.enable()
