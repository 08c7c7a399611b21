import math

import pytest
from scipy import stats

from aircomp.simulator import simulate
from helpers import hovering_plan, world


def served(slots, slot_count, traffic, trials=40, laps=2000, made=None, **keys):
    conditions = world(traffic=traffic, **keys)
    return simulate(made or hovering_plan(slots, slot_count), conditions, trials=trials, laps=laps).clusters[0]


@pytest.mark.parametrize("load", [0.1, 0.5, 0.8])
def test_poisson_waits_are_those_of_a_slotted_m_d_1_queue(load):
    """With a task every D seconds, the mean wait is D / (2 (1 - load))."""
    traffic = served([0], 4, {"arrivals": "poisson", "interval_s": 4 / load}, laps=20_000).traffic
    assert traffic.wait_s.mean.value == pytest.approx(2 / (1 - load), rel=0.03)
    assert traffic.wait_s.mean.ci95[0] < traffic.wait_s.mean.value < traffic.wait_s.mean.ci95[1]
    assert (traffic.load, traffic.unstable) == (pytest.approx(load), False)


def test_rare_periodic_requests_wait_uniformly():
    traffic = served([0], 10, {"arrivals": "periodic", "interval_s": 10 * math.pi, "deadline_s": 7}).traffic
    waits = traffic.wait_s
    figures = [waits.mean.value, waits.median.value, waits.p95.value, waits.p99.value, waits.worst]
    assert figures == pytest.approx([5, 5, 9.5, 9.9, 10], rel=0.01)
    assert traffic.deadline_miss_rate == pytest.approx(0.3, abs=0.005)


def test_recorded_requests_queue_in_order():
    requests = [{"time_s": time_s} for time_s in (0.5, 1, 2, 6)]  # Served at 2, 6, 12 and 16.
    traffic = served([2, 6], 10, {"arrivals": "recorded", "requests": requests}, trials=2, laps=3).traffic
    assert (traffic.served, traffic.wait_s.worst) == (4, 10)
    assert traffic.wait_s.mean.value == pytest.approx((1.5 + 5 + 10 + 10) / 4)


def test_age_of_information_on_a_regular_schedule():
    age = simulate(hovering_plan([0, 2], 10), trials=2, laps=5).clusters[0].age_s
    assert (age.mean.value, age.max) == pytest.approx(((2**2 + 8**2) / 20 + 1, 9))


def test_tasks_over_target_in_their_slot_serve_no_request():
    """One silent device puts a slot over target, so deliveries are Bernoulli, and gaps geometric."""
    good = stats.binom(4, 0.1).pmf(0)
    cluster = served([0], 4, {"arrivals": "poisson", "interval_s": 400}, hardware__dropout=0.1)
    assert (cluster.outage_rate, cluster.tasks_delivered) == pytest.approx((1 - good, good), rel=0.02)
    assert cluster.age_s.mean.value == pytest.approx(4 * (2 - good) / (2 * good) + 1, rel=0.02)
    assert cluster.access_delay_s.mean == pytest.approx(2)


def test_an_overloaded_queue_is_called_unstable():
    assert served([0], 4, {"arrivals": "poisson", "interval_s": 3}, laps=100).traffic.unstable


def test_intervals_of_percentiles_cover_the_truth():
    waits = served([0], 10, {"arrivals": "periodic", "interval_s": 23.7}, trials=1000, laps=100).traffic.wait_s
    for estimate, truth in ((waits.median, 5), (waits.p95, 9.5), (waits.p99, 9.9)):
        assert estimate.ci95[0] <= truth <= estimate.ci95[1]


def test_a_short_run_does_not_bias_the_miss_rate():
    traffic = served(
        [0], 10, {"arrivals": "periodic", "interval_s": 31, "deadline_s": 7}, trials=40_000, laps=2
    ).traffic
    assert traffic.deadline_miss_rate == pytest.approx(6 / 13, abs=0.015)  # Of the first 13 s, twice 3 s are too early.


def test_age_under_outage_is_that_of_one_long_mission():
    """One task in a lap of T, delivered with chance q, gives a mean age of T (2 - q) / 2q and a slot."""
    made = hovering_plan([0], 10, clusters__mse_target=0.02)
    cluster = simulate(made, world(hardware__dropout=0.2), trials=40_000).clusters[0]
    assert cluster.age_s.mean.value == pytest.approx(10 * (2 - 0.8**4) / (2 * 0.8**4) + 1, rel=0.03)
    assert simulate(made, world(hardware__dropout=1), trials=50).clusters[0].age_s is None
