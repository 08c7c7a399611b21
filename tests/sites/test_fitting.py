"""Maps fitted to logs of received power, held against made-up fields whose truth is known."""

import json

import numpy as np
import pytest

from aircomp.models import InputError, InputWarning
from aircomp.scenarios import load_scenario
from aircomp.studies import fit_gain_map
from helpers import aircomp, aircomp_json, scenario_of

FIELD = scenario_of(centres=((-90, 0), (90, 0), (0, 90)), sizes=(8, 8, 8), fleet__altitude_m=60)
SMALL = scenario_of(centres=((0, 0),), sizes=(3,), fleet__altitude_m=300)
ROWS_M = np.array([(x * (-1) ** row, y) for row, y in enumerate(range(-100, 161, 26)) for x in range(-200, 201, 8)])


def made_up_gains_db(places_m, exponent, seed, scenario=FIELD):
    """``[place, device]``, with 5 dB of shadows that are correlated over 30 m. They are drawn by Cholesky's factor."""
    devices_m = np.concatenate([cluster.xy_m for cluster in scenario.clusters])
    slant_m = np.hypot(np.linalg.norm(places_m[:, None] - devices_m, axis=-1), scenario.fleet.altitude_m)
    factor = np.linalg.cholesky(25 * np.exp(-np.linalg.norm(places_m[:, None] - places_m, axis=-1) / 30))
    return -45 - 10 * exponent * np.log10(slant_m) + factor @ np.random.default_rng(seed).normal(size=slant_m.shape)


def write_log(path, places_m, rssi_dbm, *, with_gaps=True):
    rows = [
        f"{device},{'' if np.isnan(dbm) else round(dbm, 1)},{x},{y}"
        for (x, y), powers in zip(places_m, rssi_dbm, strict=True)
        for device, dbm in enumerate(powers)
        if with_gaps or not np.isnan(dbm)
    ]
    path.write_text("device,rssi_dbm,x,y\n" + "\n".join(rows) + "\n")
    return path


def mean_and_deviation_db(fitted, places_m):
    def gains_db(caution):
        site = fitted.scenario.site.model_copy(update={"caution": caution})
        return 10 * np.log10(fitted.scenario.model_copy(update={"site": site}).gain(places_m))

    return gains_db(0), gains_db(0) - gains_db(1)


@pytest.mark.parametrize(("lost", "with_gaps"), [("weakest", True), ("weakest", False), ("by chance", True)])
def test_a_known_field_is_recovered_although_three_packets_in_ten_are_lost(tmp_path, monkeypatch, lost, with_gaps):
    monkeypatch.setattr("aircomp.studies.mapping.grid._MOST_GAINS", 1e5)
    rng = np.random.default_rng(1)
    unseen_m = rng.uniform([-190, -100], [190, 160], (300, 2))
    gains_db = made_up_gains_db(np.concatenate([ROWS_M, unseen_m]), 2.6, seed=2)
    rssi_dbm = 14 + gains_db[: len(ROWS_M)] + rng.normal(0, 2, gains_db[: len(ROWS_M)].shape)
    order = rssi_dbm if lost == "weakest" else rng.random(rssi_dbm.shape)
    rssi_dbm[order < np.quantile(order, 0.3)] = np.nan
    fitted = fit_gain_map(FIELD, write_log(tmp_path / "log.csv", ROWS_M, rssi_dbm, with_gaps=with_gaps), sent_dbm=14)

    # The shadows of so few devices tilt the exponent themselves. Least squares on all the true gains shows how far.
    slant_db = -made_up_gains_db(ROWS_M, 1, seed=2) + made_up_gains_db(ROWS_M, 0, seed=2)
    centred = [(values - values.mean(axis=0)).ravel() for values in (slant_db, gains_db[: len(ROWS_M)])]
    assert fitted.path_loss_exponent == pytest.approx(-np.polyfit(*centred, 1)[0], abs=0.1)
    assert (fitted.shadowing_db, fitted.noise_db) == pytest.approx((5, 2), abs=0.7)
    assert fitted.held_out_rms_db < fitted.distance_law_rms_db and 0.9 < fitted.coverage < 0.98
    if not with_gaps:  # Nothing shows where the holes are.
        assert fitted.not_heard == 0
        return
    mean_db, deviation_db = mean_and_deviation_db(fitted, unseen_m)
    errors_db = gains_db[len(ROWS_M) :] - mean_db
    assert 0.9 < (np.abs(errors_db) < 1.96 * deviation_db).mean() < 0.98 and abs(errors_db.mean()) < 0.5


def test_a_hole_in_which_nothing_is_heard_is_not_taken_for_bad_luck(tmp_path):
    rssi_dbm = 14 + made_up_gains_db(ROWS_M, 2, seed=0, scenario=SMALL)
    rssi_dbm[np.linalg.norm(ROWS_M - [0, 30], axis=1) < 40, 0] = np.nan
    fitted = fit_gain_map(SMALL, write_log(tmp_path / "log.csv", ROWS_M, rssi_dbm))
    assert 14 + mean_and_deviation_db(fitted, [0, 30])[0][0] < np.nanquantile(rssi_dbm, 0.01)


def test_logs_add_up_and_a_hover_does_not_pull_the_map(tmp_path, monkeypatch):
    monkeypatch.setattr("aircomp.studies.mapping.fitting._CELLS_AN_ALTITUDE", 150)
    spot_m = np.array([[4.0, 17]])
    gains_db = made_up_gains_db(np.concatenate([ROWS_M, spot_m]), 2, seed=3, scenario=SMALL)
    noise_db = np.random.default_rng(0).normal(0, 2, (len(ROWS_M) + 2000, 3))
    rows = write_log(tmp_path / "rows.csv", ROWS_M, 14 + gains_db[:-1] + noise_db[2000:])
    hover = write_log(
        tmp_path / "hover.csv", spot_m.repeat(2000, 0) + noise_db[:2000, :2] / 4, 14 + gains_db[-1] + noise_db[:2000]
    )
    one, both = fit_gain_map(SMALL, rows), fit_gain_map(SMALL, [rows, hover])
    (_, before_db), (mean_db, after_db) = (mean_and_deviation_db(fitted, spot_m[0]) for fitted in (one, both))
    assert (after_db < before_db).all() and mean_db == pytest.approx(gains_db[-1], abs=1.5)
    assert both.path_loss_exponent == pytest.approx(one.path_loss_exponent, abs=0.1)


@pytest.fixture
def small_log(tmp_path):
    """A scenario whose devices have ids, and the rows of its log: a time, an id, a power and a place."""
    document = SMALL.to_dict() | {"origin": {"lat": 48, "lon": 11}}
    document["clusters"][0]["device_ids"] = ["oak", "elm", "ash"]
    (tmp_path / "site.json").write_text(json.dumps(document))
    rssi_dbm = 14 + made_up_gains_db(ROWS_M[:150], 2, seed=0, scenario=SMALL)
    rows = [
        (slot, name, round(dbm, 1), x, y)
        for slot, (x, y) in enumerate(ROWS_M[:150])
        for name, dbm in zip(("oak", "elm", "ash"), rssi_dbm[slot], strict=True)
    ]

    def fit(header, line, **options):
        (tmp_path / "log.csv").write_text("\n".join([header, *filter(None, (line(*row) for row in rows)), ""]))
        return fit_gain_map(tmp_path / "site.json", tmp_path / "log.csv", **options)

    return fit


def test_ids_or_numbers_and_places_or_times_give_the_same_map(small_log, tmp_path):
    plain = small_log("device,rssi_dbm,x,y", lambda t, name, dbm, x, y: f"{name},{dbm},{x},{y}")
    numbers = {"oak": 0, "elm": 1, "ash": 2}
    numbered = small_log("id;Y (m);X (m);RSSI [dBm];node", lambda t, n, dbm, x, y: f"p{t};{y};{x};{dbm};{numbers[n]}")
    track = "".join(f"{1.7e9 + slot},{x},{y}\n" for slot, (x, y) in enumerate(ROWS_M[:150]))
    (tmp_path / "track.csv").write_text("time,x,y\n" + track)
    timed = small_log(
        "time,device,rssi",
        lambda t, n, dbm, x, y: f"{(1_700_000_000 + t) * 1000},{n},{dbm}",
        tracks=tmp_path / "track.csv",
    )
    for other in (numbered, timed):
        assert other.scenario.site.gain_map.values == pytest.approx(plain.scenario.site.gain_map.values, abs=0.05)


@pytest.mark.parametrize(
    ("header", "line", "words"),
    [
        (
            "device,rssi,x,y",
            "{name}s,{dbm},{x},{y}",
            r"row 2, column 'device': .* no device 'oaks'; did you mean 'oak'",
        ),
        ("device,rssi,x,y", "{name},1e-9,{x},{y}", r"row 2, column 'rssi': 1e-09 cannot be .* dBm.*convert watts"),
        ("device,rssi (mW),x,y", "{name},1e-9,{x},{y}", "'mw' is no unit for rssi"),
        ("device,rssi,x,y", "{name},,{x},{y}", "no packet was heard"),
        ("device,rssi,x,y", "{name},{dbm},{x},2{y:04}", "from another place|should be a number"),
        ("device,rssi,lat,lon", "{name},{dbm},48.2,11.0{t}", "is from another place: it lies about 2"),
        ("device,rssi,x,y,height", "{name},{dbm},{x},{y},40", "is from another height: .* 40 m, and fleet.altitude_m"),
        ("device,rssi,time", "{name},{dbm},{t}", "has times but no positions; .* --track"),
    ],
)
def test_a_log_that_cannot_be_right_is_refused_with_its_mend(small_log, header, line, words):
    with pytest.raises(InputError, match=f"log.csv: .*({words})"):
        small_log(header, lambda t, name, dbm, x, y: line.format(t=t, name=name, dbm=dbm, x=x, y=y))


def test_a_device_that_was_never_heard_is_named_and_mapped_as_weak(small_log):
    with pytest.warns(InputWarning, match="device elm of C1 was never heard. .* too weak to hear"):
        fitted = small_log("device,rssi,x,y", lambda t, n, dbm, x, y: f"{n},{'' if n == 'elm' else dbm},{x},{y}")
    oak, elm, ash = mean_and_deviation_db(fitted, [0, -74])[0]
    assert elm < min(oak, ash) - 6


def test_the_loop_is_rehearsed_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("aircomp.studies.mapping.grid._MOST_GAINS", 1e4)
    (tmp_path / "site.json").write_text(
        json.dumps(scenario_of(((0, 0),), (4,), origin={"lat": 48, "lon": 11}).to_dict())
    )
    truth = "--set", "channel.gain_offset_db=-6"
    aircomp("survey", "site.json", "-o", "survey", "--log", "rows.csv", "--sent-dbm", 20, "--figures", "none", *truth)
    facts = aircomp_json("fit", "site.json", "rows.csv", "--sent-dbm", 20)
    assert facts["noise_db"] == pytest.approx(2, abs=0.2) and (tmp_path / "map.png").exists()
    believed, plain = (load_scenario("site.json", keys) for keys in ({"site.gain_map": str(tmp_path / "map.npz")}, {}))
    assert 10 * np.log10(believed.gain([10, 10]) / plain.gain([10, 10])) == pytest.approx(
        -7, abs=1
    )  # With its caution.

    aircomp("plan", "site.json", "--set", "site.gain_map=map.npz")
    aircomp("simulate", "plan.json", "--log", "lap.csv", "--sent-dbm", 20, "--set", "channel.map_errors=false")
    again = aircomp_json("fit", "plan.json", "rows.csv", "lap.csv", "--sent-dbm", 20, "--figures", "none")
    assert again["heard"] == facts["heard"] + 40 * 4
    assert "never replaced" in aircomp("simulate", "plan.json", "--log", "rows.csv", status=2).stderr


def test_a_map_that_lacks_a_device_or_beats_no_distance_law_is_not_a_good_one(small_log, tmp_path):
    with pytest.warns(InputWarning, match="never heard|not a good map"):
        fitted = small_log("device,rssi,x,y", lambda t, n, dbm, x, y: n != "elm" and f"{n},{dbm},{x},{y}")
    assert fitted.not_heard == 0 and "no log has a row of 1 device" in fitted.faults
    noise_dbm = np.random.default_rng(0).normal([-70, -80, -90], 5, (len(ROWS_M), 3))
    with pytest.warns(InputWarning, match="not a good map: it predicts no better than a distance law|hardly fall"):
        assert fit_gain_map(SMALL, write_log(tmp_path / "noise.csv", ROWS_M, noise_dbm)).faults


def test_what_changes_between_flights_is_measured_and_is_part_of_every_deviation(tmp_path):
    rssi_dbm = 14 + made_up_gains_db(ROWS_M, 2, seed=0, scenario=SMALL)
    levels_db = np.random.default_rng(3).normal(0, 3, (4, 3))
    logs = [write_log(tmp_path / f"{n}.csv", ROWS_M, rssi_dbm + level_db) for n, level_db in enumerate(levels_db)]
    one, several = fit_gain_map(SMALL, logs[0]), fit_gain_map(SMALL, logs)
    assert one.flight_change_db == 1
    assert several.flight_change_db == pytest.approx(np.sqrt(levels_db.var(axis=0, ddof=1).mean()), rel=0.05)
    assert several.scenario.site.gain_map.deviations_db.min() >= several.flight_change_db


def test_the_power_sent_is_the_scenarios_peak_and_two_devices_in_one_place_get_their_own_maps(tmp_path):
    scenario = load_scenario(SMALL, {"clusters.peak_power_w": 0.1})
    twins = scenario.clusters[0].model_copy(update={"devices_m": ((0.0, 0.0), (0.0, 0.0), (9.0, 0.0))})
    gains_db = made_up_gains_db(ROWS_M, 2, seed=0, scenario=SMALL)
    log = write_log(tmp_path / "log.csv", ROWS_M, 20 + gains_db)
    fitted = fit_gain_map(scenario.model_copy(update={"clusters": (twins,)}), log)
    inside = np.abs(ROWS_M).max(axis=1) < 150
    assert fitted.sent_dbm == pytest.approx((20, 20))
    assert np.abs(mean_and_deviation_db(fitted, ROWS_M[inside])[0] - gains_db[inside]).mean(axis=0).max() < 2
