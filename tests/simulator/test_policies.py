import dataclasses

import numpy as np
import pytest

from aircomp.models import InputError, Plan
from aircomp.scenarios import load_conditions
from aircomp.simulator import Effect, Order, Policy, simulate
from aircomp.simulator.listening import log_powers
from helpers import flown, hovering_plan, scenario_of, small_plan, world

TRAFFIC = {"traffic__arrivals": "poisson", "traffic__interval_s": 8}


class Following(Policy):
    def decide(self, seen):
        tasks = {link.uav: link.cluster for link in self.plan.links if link.slot == seen.slot}
        ahead = self.plan.positions_m[(seen.slot + 1) % len(self.plan.positions_m)]
        return [Order(place, tasks.get(uav)) for uav, place in enumerate(ahead)]


class Always(Policy):
    def __init__(self, answer):
        self.answer = answer

    def decide(self, seen):
        return self.answer(seen) if callable(self.answer) else self.answer


@pytest.mark.parametrize("uavs", [1, 2])
def test_a_policy_that_follows_the_plan_measures_what_the_plan_does(uavs):
    conditions = world(**TRAFFIC, events=[{"kind": "uav_down", "uav": 0, "start_s": 50, "end_s": 60}])
    by_plan, by_policy = (
        simulate(small_plan(uavs), conditions, trials=10, laps=4, policy=policy) for policy in ("plan", Following())
    )
    assert (by_policy.verdict, by_policy.links) == (by_plan.verdict, ())
    assert by_policy.to_dict().keys() == by_plan.to_dict().keys()
    for ours, theirs in zip(by_policy.clusters, by_plan.clusters, strict=True):
        assert ours.mse == pytest.approx(theirs.mse_predicted or theirs.mse, rel=0.15)
        assert ours.traffic.wait_s == theirs.traffic.wait_s
        for key in ("tasks", "tasks_delivered", "lost_rate", "access_delay_s", "age_s"):
            assert getattr(ours, key) == getattr(theirs, key)
        assert ours.energy.mean_j == pytest.approx(theirs.energy.mean_j)
    assert by_policy.uavs[0].propulsion_j == pytest.approx(by_plan.uavs[0].propulsion_j)
    assert flown(by_policy)[:40] == pytest.approx(small_plan(uavs).positions_m)


@pytest.mark.parametrize("presets", [["mild"], ["suburban"], ["urban", "adaptive"]])
def test_it_also_does_under_fading(presets):
    conditions = load_conditions(presets)
    by_plan = simulate(small_plan(2), conditions, trials=2000)
    by_policy = simulate(small_plan(2), conditions, trials=60, policy=Following())
    for ours, theirs in zip(by_policy.clusters, by_plan.clusters, strict=True):
        low, high = ours.mse_ci95
        assert 2 * low - ours.mse < theirs.mse < 2 * high - ours.mse
        assert ours.outage_rate == pytest.approx(theirs.outage_rate, abs=0.1)


def test_exhaustive_polling_waits_as_its_closed_form_says():
    class Polling(Policy):
        at, walking = 0, 0

        def decide(self, seen):
            if not self.walking and seen.queues[self.at]:
                return Order(serve=self.at)
            if not self.walking:
                self.at, self.walking = (self.at + 1) % 3, 2
            self.walking -= 1
            return Order()

    first = small_plan()
    clusters = [cluster.model_copy(update={"power_budget_w": 1e6}) for cluster in first.scenario.clusters]
    ample = dataclasses.replace(first, scenario=first.scenario.model_copy(update={"clusters": tuple(clusters)}))
    result = simulate(ample, world(**TRAFFIC | {"traffic__interval_s": 12.5}), trials=20, laps=40, policy=Polling())
    rate, walk = 0.24, 6
    expected = (rate + walk * (1 - rate / 3)) / (2 * (1 - rate))
    assert np.mean([c.traffic.wait_s.mean.value for c in result.clusters]) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel__rician_k_db": 15, "hardware__phase_error_deg": 5, "hardware__dropout": 0.01},
        {"channel__shadowing_db": 1, "flight__position_error_m": 8},
        {"channel__rician_k_db": 10, "hardware__power_control": "invert", "hardware__estimate_error_db": -25},
        {"channel__rayleigh": True, "hardware__power_control": "truncate", "hardware__truncate_below_db": -15},
        {"channel__rayleigh": True, "hardware__power_control": "adaptive"},
        {"channel__rayleigh": True, "hardware__power_control": "adaptive", "hardware__receiver": "adaptive"},
        {"jammers": [{"position_m": [0, 0], "power_w": 0.02}], "hardware__timing_error_symbols": 0.05},
    ],
)
def test_the_simulators_own_powers_just_meet_the_target(keys):
    made = hovering_plan([], 100, size=8, clusters__devices_m=[[30 * n, 0] for n in range(8)])
    result = simulate(made, world(**keys), trials=12, policy=Always(Order(serve=0)))
    assert result.clusters[0].tasks == 100
    assert result.clusters[0].mse / result.clusters[0].mse_target == pytest.approx(0.98, abs=0.07)


@pytest.mark.parametrize(
    "data",
    [
        {"correlation": 0.7},
        {"function": "norm", "mean": 3.0},
        {"readings": {"device_ids": list("abcd"), "rows": [[1, 2, None, 4], [2, 3, 3, 5], [0, 1, 1, 2], [5, 5, 6, 9]]}},
    ],
)
def test_they_meet_it_for_any_data(data):
    made = hovering_plan([], 50, clusters__devices_m=[[60 * n, 0] for n in range(4)])
    cluster = simulate(made, world(data=data), trials=4, policy=Always(Order(serve=0))).clusters[0]
    assert (cluster.tasks_delivered, cluster.mse < 1.03 * cluster.mse_target) == (50, True)


def test_tasks_that_share_a_slot_allow_for_each_other():
    orders = [Order([-400, 0], 0), Order([400, 0], 1)]
    made = Plan(
        scenario_of(((-400, 0), (400, 0), (0, 0)), fleet__count=2), 0, np.tile([[-350, 0], [350, 0]], (40, 1, 1)), ()
    )
    result = simulate(made, trials=10, policy=Always(orders))
    together = [e["time_s"] for e in result.trace if e["event"] == "receive"]
    assert len(set(together)) < len(together)
    assert [c.outage_rate for c in result.clusters] == [0, 0, 0]
    assert result.clusters[0].mse_parts.interference > 0
    assert (result.verdict, result.reasons) == ("fail", ("C3 is never served",))


def test_limits_hold_whatever_is_asked_and_refusals_are_counted():
    greedy = [Order([1e9, 0], "C1", speed_mps=1e3, power_w=0.09), Order([-1e9, 0], 0)]
    conditions = world(hardware__peak_power_w=0.06, flight__wind_mps=10, flight__wind_from_deg=90)
    result = simulate(small_plan(2), conditions, trials=1, policy=Always(greedy))
    sent = [e["power_w"] for e in result.trace if e["event"] == "transmit" and e["uav"] == 0]
    assert sent == pytest.approx([6 * 0.06] * 3)
    refused = result.policy.refused
    assert (refused.speed, refused.one_task, refused.power_budget >= 37, refused.peak_power >= 40) == (
        40,
        3,
        True,
        True,
    )
    assert result.clusters[0].energy.max_j <= result.clusters[0].energy.budget_j
    assert np.diff(flown(result)[:, :, 0], axis=0) == pytest.approx(np.tile([20, -30], (39, 1)), abs=1e-3)


def test_an_acceleration_limit_is_kept_and_the_uav_stops_at_its_goal():
    made = hovering_plan([], 40, fleet__max_acceleration_mps2=3)
    path = flown(simulate(made, trials=1, policy=Always(Order([400, 300]))))[:, 0]
    assert np.hypot(*np.diff(path, 2, axis=0).T).max() == pytest.approx(3)
    assert path[-3:] == pytest.approx(np.tile([400, 300], (3, 1)))


def test_a_policy_sees_faults_budgets_and_deliveries_as_they_are():
    log = []
    events = [
        {"kind": "uav_down", "uav": 0, "start_s": 2, "end_s": 3},
        {"kind": "devices_down", "cluster": "C1", "devices": [1], "start_s": 4, "end_s": 5},
    ]
    requests = [{"time_s": 0.5}, {"time_s": 0.75}, {"time_s": 1.0}]
    conditions = world(events=events, traffic={"arrivals": "recorded", "requests": requests})
    watching = Always(lambda seen: log.append(seen) or Order(serve=0 if seen.slot else None, power_w=0.05))
    simulate(hovering_plan([], 6), conditions, trials=1, laps=2, policy=watching)
    assert [int(seen.queues[0]) for seen in log[:6]] == [0, 3, 2, 2, 1, 1]
    assert [float(seen.waits_s[0]) for seen in log[:6]] == [0, 0.5, 1.25, 2.25, 3, 4]
    assert [bool(seen.working[0]) for seen in log[:4]] == [True, True, False, True]
    assert [bool(seen.delivered[0]) for seen in log[:7]] == [False, False, True, False, True, False, True]
    assert [float(seen.ages_s[0]) for seen in log[:5]] == [0, 1, 1, 2, 1]
    assert log[4].devices_up[0].tolist() == [True, False, True, True]
    assert log[5].budgets_left_w[0] == pytest.approx(1e3 - np.array([0.2, 0.15, 0.2, 0.2]))
    assert log[6].budgets_left_w[0].tolist() == [1e3] * 4


def test_a_flat_battery_a_track_and_an_own_effect_act_under_a_policy():
    class Loud(Effect):
        def transmit(self, burst, rng):
            burst.level = burst.level * np.full(burst.shape, 2)

    conditions = world(flight={"battery_wh": 0.2, "tracks": [{"uav": 0, "points": [[0, 0, 0], [10, 10, 0]]}]})
    result = simulate(hovering_plan([], 10), conditions, trials=2, effects=[Loud()], policy=Always(Order([0, 99], 0)))
    assert flown(result)[:, 0].tolist() == [[n, 0] for n in range(10)]
    assert (result.uavs[0].battery_ran_out, result.clusters[0].lost_rate) == (True, pytest.approx(0.6))
    assert result.clusters[0].mse > 3 * result.clusters[0].mse_target


def test_its_stream_is_seeded_and_threads_change_nothing():
    class Wandering(Policy):
        def decide(self, seen):
            return Order(self.rng.uniform(-200, 200, 2), self.rng.integers(3))

    first, again, other = (
        simulate(small_plan(), load_conditions("mild"), trials=3, seed=seed, threads=threads, policy=Wandering())
        for seed, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert first == again
    assert not np.array_equal(flown(first), flown(other))


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "returned None; return a list of 1 Order"),
        ([Order(), Order()], "one for each UAV"),
        (Order(toward_m=[np.nan, 0]), "UAV 0: toward_m"),
        (Order(toward_m="12"), "toward_m"),
        (Order(toward_m=[1, 2, 3]), "toward_m"),
        (Order(serve=-1), "from 0 to 2"),
        (Order(serve=1.0), "serve"),
        (Order(serve=True), "serve"),
        (Order(serve="c2"), "did you mean 'C2'"),
        (Order(speed_mps=-1), "speed_mps"),
        (Order(serve=0, power_w=[1, 2]), "one power or 6"),
        (Order(serve=0, eta=1), "goes with your own power_w"),
        (lambda seen: 1 / 0, r"raised ZeroDivisionError: division by zero \(test_policies.py, line"),
        (lambda seen: next(iter(())), "raised StopIteration"),
        (lambda seen: seen.costs_w({4: 0}), "costs_w: there is no UAV 4"),
    ],
)
def test_nonsense_is_named_with_its_slot(answer, words):
    late = Always(lambda seen: Order() if seen.time_s < 43 else answer(seen) if callable(answer) else answer)
    with pytest.raises(InputError, match=f"policy Always, in slot 3 of lap 1: .*{words}"):
        simulate(small_plan(), trials=1, laps=2, policy=late)


@pytest.mark.parametrize(
    ("policy", "words"),
    [(Following, "an instance"), ("ondemand", "did you mean"), ("on-demand", "traffic"), ("replan", "studies.Replan")],
)
def test_a_wrong_policy_is_refused(policy, words):
    with pytest.raises(InputError, match=words):
        simulate(small_plan(), policy=policy)


@pytest.mark.parametrize("presets", [["ideal"], ["urban", "adaptive"]])
def test_a_trial_does_not_depend_on_those_that_fly_with_it(presets, monkeypatch):
    conditions = load_conditions(presets, {"traffic.arrivals": "poisson", "traffic.interval_s": 20})
    together = simulate(small_plan(2), conditions, trials=5, laps=2, policy="on-demand")
    monkeypatch.setattr("aircomp.simulator.closed_loop._MOST_TRIALS", 1)
    alone = simulate(small_plan(2), conditions, trials=5, laps=2, policy="on-demand")
    assert together.policy == alone.policy
    for ours, theirs in zip(together.clusters, alone.clusters, strict=True):
        assert (ours.mse, ours.energy.mean_j) == pytest.approx((theirs.mse, theirs.energy.mean_j), rel=1e-5)
        assert ours.traffic.wait_s.mean.value == pytest.approx(theirs.traffic.wait_s.mean.value)


def test_a_users_effect_that_keeps_state_meets_one_trial_at_a_time():
    class Drift(Effect):
        phase = 0.0

        def transmit(self, burst, rng):
            assert burst.shape == (4, 1)
            self.phase = self.phase + rng.normal(0, 0.01, burst.shape)
            burst.symbols = burst.symbols * np.exp(1j * self.phase)

    sometimes = Always(lambda seen: Order(serve=0 if seen.queues[0] else None))
    result = simulate(hovering_plan([], 20), world(**TRAFFIC), trials=4, laps=2, effects=[Drift()], policy=sometimes)
    assert result.clusters[0].tasks_delivered > 1


def test_costs_follow_an_observation_that_the_policy_has_changed():
    costs_w = []

    def ask(seen):
        moved = dataclasses.replace(seen, positions_m=np.array([[100.0, 0]]))
        costs_w.append([each.costs_w({0: 0})[0] for each in (seen, moved)])
        return Order()

    simulate(hovering_plan([], 1), trials=2, policy=Always(ask))
    assert costs_w[1][1] == pytest.approx(2 * costs_w[1][0])


@pytest.mark.parametrize("conditions", ["ideal", "rural", ["rural", "adaptive"]])
def test_without_a_target_devices_spread_their_budget_over_the_stated_tasks(conditions):
    made = hovering_plan([], 8, clusters__mse_target=None, clusters__tasks=5, clusters__power_budget_w=1.0)
    result = simulate(made, load_conditions(conditions), policy=Always(Order(serve=0)))
    assert 5 <= result.clusters[0].tasks < 8
    assert result.clusters[0].energy.max_j <= result.clusters[0].energy.budget_j * (1 + 1e-6)
    if conditions == "ideal":  # Four devices arrive with an SNR of 20 each, and the best eta leaves 1 / (4 * 81).
        assert (result.clusters[0].tasks, result.policy.refused.power_budget) == (5, 3 * result.trials)
        assert result.clusters[0].mse == pytest.approx(1 / 324, rel=0.05)


def test_a_log_under_a_policy_is_of_its_own_flight_on_the_same_shadows():
    made, shadows = hovering_plan([0], 3), world(channel__shadowing_db=6, link__rssi_error_db=0)
    by_plan, by_policy = (
        log_powers(made, shadows, np.full(4, 30), 4, each) for each in (None, Always(Order([1000, 0])))
    )
    assert by_policy.places_m[::4].tolist() == [[0, 0], [30, 0], [60, 0]]
    assert by_policy.rssi_dbm[:4] == pytest.approx(by_plan.rssi_dbm[:4]) and by_plan.rssi_dbm[:4].std() > 1


@pytest.mark.parametrize("presets", [None, "rural"])
def test_a_task_that_is_refused_without_a_search_is_refused_by_the_search_too(presets, monkeypatch):
    passing_over = Always(lambda seen: [Order([900 if seen.slot < 20 else -900, 0], "C2")])
    conditions = load_conditions(presets, {"hardware.peak_power_w": 0.03})
    quick = simulate(small_plan(), conditions, policy=passing_over, trials=30)
    monkeypatch.setattr("aircomp.simulator.radios.allocation._plainly_refused", lambda *_: None)
    searched = simulate(small_plan(), conditions, policy=passing_over, trials=30)
    assert quick.policy.refused == searched.policy.refused and quick.policy.refused.peak_power > 0
    assert quick.clusters[1].mse == searched.clusters[1].mse > 0
