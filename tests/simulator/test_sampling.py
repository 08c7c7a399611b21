import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from aircomp.models import InputError
from aircomp.models.plans.plan import predict_mse
from aircomp.scenarios import load_conditions
from aircomp.simulator import simulate
from helpers import foreign_plan, hovering_plan, plain_mse, small_plan, world

FOUR = {
    "channel__rician_k_db": 15,
    "hardware__phase_error_deg": 10,
    "hardware__dropout": 0.02,
    "data__correlation": 0.9,
}


@pytest.mark.parametrize("keys", [{}, *({key: value} for key, value in FOUR.items()), FOUR], ids=str)
def test_sampled_mse_is_within_one_per_cent_of_the_closed_form(keys):
    result = simulate(foreign_plan(), world(**keys), trials=8000)
    for cluster in result.clusters:
        assert cluster.mse == pytest.approx(cluster.mse_predicted, rel=0.01)
        assert cluster.mse != cluster.mse_predicted
    assert result.verdict == ("fail" if keys else "pass")


def test_another_optimizers_plan_passes_with_the_delays_of_its_schedule():
    made = foreign_plan()
    result, parts = simulate(made), predict_mse(made)
    assert result.verdict == "pass"
    for index, cluster in enumerate(result.clusters):
        own = [number for number, link in enumerate(made.links) if link.cluster == index]
        starts_s = np.sort([made.links[number].slot * 0.5 for number in own])
        gaps_s = np.diff([*starts_s, starts_s[0] + 80])
        assert dict(cluster.access_delay_s) == pytest.approx(
            {"first": starts_s[0], "mean": (gaps_s**2).sum() / 160, "max": gaps_s.max()}
        )
        assert dict(cluster.mse_parts) == pytest.approx(
            {k: v[own].mean() for k, v in parts._asdict().items()}, rel=0.01
        )
        assert cluster.energy.max_j == pytest.approx(0.5 * sum(made.links[n].power_w for n in own).max())


def test_halved_powers_fail_and_the_link_is_named():
    made = foreign_plan()
    links = [replace(link, power_w=link.power_w / 2) if n == 100 else link for n, link in enumerate(made.links)]
    result = simulate(replace(made, links=links), trials=2000)
    assert result.verdict == "fail"
    assert [n for n, link in enumerate(result.links) if link.verdict == "fail"] == [100]
    assert f"link 100 (C{links[100].cluster + 1}, slot {links[100].slot}, UAV {links[100].uav})" in result.reasons[0]


@pytest.mark.parametrize("trials", [30, 300])
def test_intervals_cover_the_truth_and_plans_on_target_seldom_fail(trials):
    made = hovering_plan(range(6), 6, clusters__mse_target=0.0125)
    assert plain_mse(made, made.links[0]) == pytest.approx(0.0125)
    results = [simulate(made, trials=trials, seed=seed, threads=1) for seed in range(400)]
    for figures in ([r.clusters[0] for r in results], [link for r in results for link in r.links]):
        assert 0.925 < np.mean([f.mse_ci95[0] <= 0.0125 <= f.mse_ci95[1] for f in figures]) < 0.975
    assert sum(result.verdict == "fail" for result in results) <= 9  # 1 % of 400, and its scatter.


def test_inconclusive_gives_trials_that_do_decide():
    made = hovering_plan(range(6), 6, clusters__mse_target=0.0125)
    first = simulate(made, trials=100)
    assert first.verdict == "inconclusive"
    assert simulate(made, trials=first.trials_to_decide).verdict == "pass"


def test_the_result_depends_on_the_seed_and_never_on_the_threads():
    conditions = load_conditions("rural", {"traffic": {"arrivals": "poisson", "interval_s": 9}})
    one, three, other = (
        simulate(small_plan(2), conditions, trials=700, laps=12, seed=seed, threads=threads)
        for seed, threads in ((4, 1), (4, 3), (5, 3))
    )
    assert (one.to_dict(), one.trace) == (three.to_dict(), three.trace)
    assert one.clusters[0].mse != other.clusters[0].mse


def test_memory_does_not_grow_with_the_trials():
    def peak(trials):
        tracemalloc.start()
        simulate(hovering_plan([0, 1], 2), trials=trials, threads=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1_000_000) < 1.5 * peak(50_000)


@pytest.mark.parametrize("choice", [{"trials": 0}, {"trials": 10**12}, {"laps": -1}, {"seed": -1}, {"tolerance": 0}])
def test_bad_sampling_is_refused_by_name(choice):
    with pytest.raises(InputError, match=next(iter(choice))):
        simulate(small_plan(), **choice)
