"""The user's own quantity, to an error in the sensor's unit."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

from aircomp.models import Conditions, InputError, NoPlanError, Scenario
from aircomp.models.aggregates import Maximum, Median, Minimum
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.models.quantities import quantities_of
from aircomp.planner import plan
from aircomp.reports import export_plan, render_report
from aircomp.reports.tables import sweep_table
from aircomp.reports.verdict import main_cause
from aircomp.scenarios import load_conditions, load_plan, load_scenario, save_plan
from aircomp.simulator import Aggregate, Effect, Uplink, simulate
from aircomp.simulator.streams import Streams
from aircomp.simulator.world.sources import sources_of
from aircomp.studies import compare, replay, run, save_run, sweep
from helpers import outside, scenario_of, small_plan, world

DEVICES = 6


class Vote(Aggregate):
    def encode(self, readings):
        return np.sign(readings)[None]

    def decode(self, sums, devices):
        return np.sign(sums[0])

    def exact(self, readings):
        return np.sign(np.sign(readings).sum(axis=0))


class Fog(Effect):
    def propagate(self, path, rng):
        path.fading = path.fading * 0.5


def temperatures(seed=0):
    """Return ``[row, device]``: a shared season, each device's own offset and scatter, and many gaps."""
    rng = np.random.default_rng(seed)
    rows = 10 + 4 * rng.normal(size=(300, 1)) + rng.normal(size=DEVICES) + 0.7 * rng.normal(size=(300, DEVICES))
    rows[:, 1:][rng.random((300, DEVICES - 1)) < 0.3] = np.nan
    return rows


def recorded(function="mean", **keys):
    rows = [[None if np.isnan(value) else value for value in row] for row in temperatures().tolist()]
    return {"readings": {"device_ids": list("abcdef"), "rows": rows}, "unit": "°C", "function": function} | keys


def field(data=None, devices=DEVICES, clusters=({},), **needs):
    cluster = {"devices_m": [[4 * k, 0] for k in range(devices)], "power_budget_w": 20} | needs
    return Scenario.from_dict(
        {
            "name": "field",
            "mission": {"duration_s": 12, "slot_s": 1},
            "fleet": {"count": 1, "altitude_m": 60, "max_speed_mps": 15, "min_separation_m": 20},
            "radio": {"noise_dbm": -80, "reference_gain_db": -50},
            "clusters": [cluster | {"name": f"C{n + 1}"} | own for n, own in enumerate(clusters)],
            "data": data,
        }
    )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 9))
def test_ranks_from_exact_counts_are_numpys_to_half_a_level(seed, devices):
    readings = np.random.default_rng(seed).uniform(-3, 8, (devices, 20))
    for kind, reference in ((Minimum, np.min), (Maximum, np.max), (Median, np.median)):
        aggregate = kind().over(-3, 8, 0.1)
        found = aggregate.decode(aggregate.encode(readings).sum(axis=1), devices)
        assert found == pytest.approx(reference(readings, axis=0), abs=0.05)
        assert aggregate.exact(readings) == pytest.approx(reference(readings, axis=0))


@pytest.mark.parametrize(("function", "limit"), [("mean", 0.2), ("min", 0.3), ("max", 0.3), ("median", 0.4)])
def test_a_record_with_gaps_meets_its_limit_and_wastes_little(function, limit):
    done = run(field(recorded(function), max_error=limit, tasks=3), prefer="energy")
    error = done.result.clusters[0].error
    assert done.result.verdict == "pass"
    assert (error.function, error.max_error) == (function, limit)
    assert limit / 2 < error.rmse < limit
    assert error.rmse_ci95[0] < error.rmse < error.rmse_ci95[1]


def rmse_by_numpy(made, cluster, whole, rows):
    """Send the ``rows[device, row]`` of a record over each of a cluster's links, as docs/computing.md describes it."""
    scenario, own, rng, squares = made.scenario, made.scenario.clusters[cluster], np.random.default_rng(0), []
    rows = np.tile(rows, 8000 // rows.shape[1] + 1)
    present, function = np.isfinite(rows), scenario.data.function
    for link in (link for link in made.links if link.cluster == cluster):
        gains = 1e-5 / (scenario.fleet.altitude_m**2 + ((own.xy_m - made.positions_m[link.slot, 0]) ** 2).sum(axis=1))
        aligned, noise = link.eta * np.sqrt(link.power_w * gains), link.eta * np.sqrt(scenario.radio.noise_w / 2)
        if function == "mean":
            means, deviations = np.nanmean(whole, axis=1), np.nanstd(whole, axis=1)
            sent = np.nan_to_num((rows - means[:, None]) / deviations[:, None])
            total = deviations.max() * (aligned @ sent + noise * rng.normal(size=rows.shape[1])) + means @ present
            found = total / present.sum(axis=0)
        else:
            edges = np.linspace(np.nanmin(whole), np.nanmax(whole), own.values_a_reading + 2)
            scale = np.sqrt(
                (whole <= edges[1:-1, None, None]).mean(axis=0).sum(axis=1) / np.isfinite(whole).sum(1)
            ).max()
            counts = aligned @ (rows <= edges[1:-1, None, None])
            counts += scale * noise * rng.normal(size=counts.shape)
            rising = np.array([isotonic_regression(column).x for column in counts.T]).T
            ranks = [1] if function == "min" else [(present.sum(axis=0) + 1) // 2, present.sum(axis=0) // 2 + 1]
            found = np.mean([(edges[:-1] + edges[1:])[(rising < rank - 0.5).sum(axis=0)] / 2 for rank in ranks], axis=0)
        squares.append((found - getattr(np, f"nan{function}")(rows, axis=0)) ** 2)
    return np.sqrt(np.mean(squares))


@pytest.mark.parametrize(("function", "limit"), [("mean", 0.2), ("min", 0.3), ("median", 0.4)])
def test_numpy_confirms_the_plans_for_cook_farm(function, limit, tmp_path):
    text = outside("cases/cook-farm.toml").read_text().partition("[devices]")[0]
    stations, readings = (outside(f"data/cookfarm_{name}.csv") for name in ("stations", "temperature_30cm"))
    text += f'[devices]\nfile = "{stations}"\ncluster_count = 4\nmax_error = {limit}\npower_budget_w = 40\ntasks = 2\n'
    (tmp_path / "farm.toml").write_text(f'{text}[data]\nreadings = "{readings}"\nfunction = "{function}"\n')
    made = plan(load_scenario(tmp_path / "farm.toml"), prefer="energy")
    result, data = simulate(made), made.scenario.data
    assert result.verdict == "pass"
    every, held_out = (quantities_of(data, made.scenario, rows) for rows in ("all", "held-out"))
    for index, cluster in enumerate(result.clusters):
        expected = rmse_by_numpy(made, index, every[index].record, held_out[index].record)
        assert limit / 2 < expected < limit
        assert cluster.error.rmse == pytest.approx(expected, rel=0.12)


def test_a_plan_is_judged_on_rows_that_it_was_not_made_on():
    made = plan(field(recorded(), max_error=0.2, tasks=3), prefer="energy")
    planning, held_out = (
        quantities_of(made.scenario.data, made.scenario, rows)[0] for rows in ("planning", "held-out")
    )
    assert sorted([*planning.record[0], *held_out.record[0]]) == sorted(temperatures()[:, 0])
    expected = rmse_by_numpy(made, 0, temperatures().T, held_out.record)
    assert simulate(made, trials=20_000).clusters[0].error.rmse == pytest.approx(expected, rel=0.03)
    (source,) = sources_of(made.scenario.data, made.scenario)
    assert set(source.draw(Streams(0, (0, 0)), 5000).readings[0]) == set(held_out.record[0])


def test_tasks_for_a_record_are_spread_over_the_lap():
    made = plan(load_scenario(field(recorded(), max_error=0.2, tasks=10), {"mission.duration_s": 100}))
    assert simulate(made, trials=20).clusters[0].access_delay_s.max <= 12


def test_a_phase_error_barely_harms_real_readings_and_a_dropout_may_rule_a_minimum_out():
    done = run(field(recorded(), max_error=0.1, tasks=1), load_conditions(None, {"hardware.phase_error_deg": 6}))
    assert done.result.verdict == "pass"
    with pytest.raises(NoPlanError, match=r"flaws may put the min of C1 off by .* lower hardware\.dropout"):
        run(field(recorded("min"), max_error=0.1, tasks=1), load_conditions(None, {"hardware.dropout": 0.02}))


def test_a_plan_fails_on_readings_that_vary_more_than_it_was_made_for():
    made = plan(field({"std": 1}, max_error=0.1, tasks=3), prefer="energy")
    result = simulate(made, load_conditions(None, {"data.std": 2}))
    assert result.verdict == "fail"
    assert result.clusters[0].error.rmse == pytest.approx(2 * 0.095, rel=0.1)


def test_a_target_binds_the_weighted_mean_itself():
    data = {"function": "weighted-mean", "weights": {"C1": [30, 1, 1, 1, 1, 1]}}
    done = run(field(data, mse_target=0.01, tasks=3), prefer="energy")
    assert done.result.verdict == "pass"
    assert done.result.clusters[0].error.rmse ** 2 <= 0.01


def test_each_cluster_has_its_function_and_a_count_reports_its_alarms():
    clusters = [{"function": "count-above", "max_error": 0.4}, {"function": "sum", "max_error": 1.0}]
    done = run(field({"mean": 20, "std": 2, "threshold": 22}, clusters=clusters, tasks=2), prefer="energy")
    count, total = (cluster.error for cluster in done.result.clusters)
    assert done.result.verdict == "pass"
    assert (count.function, total.function, total.miss_rate) == ("count-above", "sum", None)
    assert 0 < count.miss_rate < 0.2
    assert 0 < count.false_alarm_rate < 0.2


def test_packets_give_a_minimum_but_for_rounding():
    made = plan(field(recorded("min"), max_error=0.3, tasks=3))
    link = {"link.access": "polling", "link.packet_power_dbm": 20}
    scenario = load_scenario(made.scenario, {"radio.bandwidth_hz": 1e6})
    result = simulate(plan(scenario), load_conditions(None, link), trials=200)
    assert result.clusters[0].error.rmse < 0.01


def test_a_policy_keeps_the_limit():
    done = run(field(recorded("median"), max_error=0.4, tasks=3), policy="replan", trials=30)
    assert done.result.clusters[0].error.rmse < 0.4


def test_without_a_target_an_error_like_silence_fails():
    assert run(field(tasks=3, power_budget_w=1e-6)).result.verdict == "fail"


@pytest.mark.parametrize(
    ("data", "needs", "mend"),
    [
        (None, {"max_error": 0.1}, "add data.std or data.readings"),
        ({"function": "median"}, {"mse_target": 0.01}, "max_error: is missing"),
        ({"function": "count-below", "std": 1}, {"max_error": 0.5}, "data.threshold: is missing"),
    ],
)
def test_what_is_missing_is_named(data, needs, mend):
    with pytest.raises(InputError, match=mend):
        plan(field(data, **needs))


def test_stored_plans_and_runs_keep_their_data(tmp_path):
    done = run(field(recorded("min"), max_error=0.3, tasks=3), trials=300)
    save_plan(done.plan, tmp_path / "plan.json")
    assert simulate(load_plan(tmp_path / "plan.json"), trials=300).clusters == done.result.clusters
    page = render_report(done.plan, done.result, done.conditions)["report.html"].decode()
    assert "RMS error, where 0.3 is allowed" in page
    save_run(done, tmp_path / "run")
    assert replay(tmp_path / "run").outcome == "identical"


def test_own_code_works_wherever_plans_are_played(tmp_path):
    scenario, own = field({"std": 1}, devices=5, max_error=0.4, tasks=3), {"aggregate": Vote()}
    done = run(scenario, prefer="energy", **own)
    error = done.result.clusters[0].error
    assert (done.result.verdict, error.function) == ("pass", "Vote")
    assert 0.2 < error.rmse < 0.4
    assert simulate(done.plan, effects=[Fog()], **own).clusters[0].error.rmse > error.rmse
    assert compare({"ours": done.plan}, **own).rows[0]["rmse"] == pytest.approx(error.rmse, rel=0.2)

    save_run(done, tmp_path / "run")
    assert replay(tmp_path / "run", **own).outcome == "identical"
    with pytest.raises(InputError, match="was made with the function Vote"):
        replay(tmp_path / "run")

    def swept(**more):
        return sweep(scenario, {"prefer": ["energy"]}, tmp_path / "sweep", workers=0, **own, **more)

    clear, foggy, again = swept(), swept(effects=[Fog()]), swept()
    assert 0.2 < clear.rows[0]["rmse"] < 0.4 < foggy.rows[0]["rmse"], json.dumps(clear.rows)
    assert again.reused == 0
    assert "RMSE" in sweep_table(again.keys, again.rows)[1]


def test_an_uplink_computes_the_clusters_function_over_the_devices_that_send():
    made = plan(field(mse_target=1e-4, tasks=1, power_budget_w=200))
    values = np.random.default_rng(0).normal(3, 1, size=(3, 40))
    some = {"devices": [0, 2, 5]}
    total = Uplink(made, load_conditions(None, {"data.function": "sum"})).aggregate(0, values, **some)
    assert total.value == pytest.approx(values.sum(axis=0), abs=0.2)
    weighted = Uplink(made).aggregate(0, values, weights=[5, 1, 2], **some)
    assert weighted.value == pytest.approx(np.average(values, axis=0, weights=[5, 1, 2]), abs=0.2)
    vote = Uplink(made, aggregate=Vote()).aggregate(0, values - 3, **some)
    assert vote.value.tolist() == Vote().exact(values - 3).tolist()
    with pytest.raises(InputError, match="devices: should be"):
        Uplink(made).aggregate(0, values, devices=[0, 0, 1])


def test_a_colder_season_falls_outside_the_planned_levels():
    made = plan(field(recorded("min"), max_error=0.5, tasks=2))
    colder = recorded("min")
    colder["readings"]["rows"] = [[value and value - 10 for value in row] for row in colder["readings"]["rows"]]
    result = simulate(made, Conditions.from_dict({"data": colder}), trials=500)
    assert result.verdict == "fail" and result.clusters[0].error.rmse > 2 * 0.5


@pytest.mark.parametrize("function", ["mean", "min"])
def test_a_plan_for_a_record_with_gaps_comes_back_whole_from_matlab(function, tmp_path):
    rows = np.random.default_rng(0).normal(size=(60, 1)) + np.random.default_rng(1).normal(size=(60, 3))
    readings = {"device_ids": ["a", "b", "c"], "rows": [[None, 1, 2], *rows.tolist()]}
    needs = {"clusters__mse_target": None, "clusters__max_error": 0.5}
    made = plan(scenario_of([(0, 0)], [3], data={"function": function, "readings": readings}, **needs))
    (tmp_path / "plan.mat").write_bytes(export_plan(made, "mat").files["plan.mat"])
    assert plan_to_dict(load_plan(tmp_path / "plan.mat")) == plan_to_dict(made)


class VarianceInUnits(Aggregate):
    def __init__(self, unit):
        self.unit = unit

    def encode(self, readings):
        return np.stack([readings, self.unit * readings**2])

    def decode(self, sums, devices):
        return sums[1] / self.unit / devices - (sums[0] / devices) ** 2


def test_the_unit_of_one_encoded_value_changes_no_error():
    made, data = small_plan(), world(data={"mean": 4, "std": 2})
    values = np.random.default_rng(0).normal(4, 2, (made.scenario.clusters[0].size, 500))
    sampled, carried = [], []
    for unit in (1e-3, 1, 1e3):
        sampled.append(simulate(made, data, aggregate=VarianceInUnits(unit), trials=200).clusters[0].error.rmse)
        carried.append(np.std(Uplink(made, aggregate=VarianceInUnits(unit)).aggregate(0, values).value - values.var(0)))
    assert sampled == pytest.approx([sampled[0]] * 3, rel=1e-3) and carried == pytest.approx([carried[0]] * 3, rel=1e-3)


def test_on_wider_data_the_users_own_error_leads_the_cause_and_a_count_is_in_devices(tmp_path):
    data = {"mean": 4, "std": 1, "unit": "°C"}
    done = run(scenario_of([(0, 0)], [4], data=data, clusters__mse_target=None, clusters__max_error=0.1), trials=500)
    wider = simulate(done.plan, world(data__std=3), trials=500)
    assert re.match(r"the mean of C1 is off by 0.\d+ °C .*These data need an MSE", main_cause(done.plan, wider))
    counted = simulate(done.plan, world(data__function="count-above", data__threshold=4), trials=20)
    assert counted.clusters[0].error.unit == "devices"
