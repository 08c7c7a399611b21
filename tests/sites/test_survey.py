"""The flight that measures a site."""

import csv
import json

import numpy as np
import pytest
from scipy.spatial import KDTree

from aircomp.models import check_plan
from aircomp.scenarios import load_plan
from helpers import WALL, aircomp, aircomp_json, assert_keeps_out, scenario_of


def surveyed(folder, scenario, *options, status=0):
    (folder / "site.json").write_text(json.dumps(scenario.to_dict()))
    arguments = "survey", folder / "site.json", "-o", folder / "out", "--figures", "none", *options
    if status:
        return aircomp(*arguments, status=status).stderr
    facts = aircomp_json(*arguments)
    with (folder / "out/survey.csv").open() as file:
        return facts, np.array([[float(row[key]) for key in ("time", "x", "y")] for row in csv.DictReader(file)])


def furthest_from_the_track_m(track, scenario):
    devices_m = np.concatenate([cluster.xy_m for cluster in scenario.clusters])
    places_m = np.random.default_rng(0).uniform(devices_m.min(axis=0), devices_m.max(axis=0), (2000, 2))
    return KDTree(np.linspace(track[:-1, 1:], track[1:, 1:], 20).reshape(-1, 2)).query(places_m)[0].max()


def test_it_covers_the_site_within_the_limits_of_flight_and_round_the_zones(tmp_path):
    scenario = scenario_of(no_fly=[WALL | {"margin_m": 5}], fleet__max_acceleration_mps2=2, fleet__count=2)
    facts, track = surveyed(tmp_path, scenario, "--spacing-m", 30)
    assert track[-1, 0] == facts["duration_s"] and furthest_from_the_track_m(track, scenario) < 22
    assert np.linalg.norm(np.diff(track[:, 1:], axis=0), axis=1).max() <= 30.001
    assert np.linalg.norm(np.diff(track[:, 1:], 2, axis=0), axis=1).max() <= 2.001
    assert_keeps_out(scenario, track[:, None, 1:], margins=True)


def test_a_battery_splits_it_into_sorties_from_the_base(tmp_path):
    scenario = scenario_of(fleet__battery_wh=6, fleet__bases_m=[[0, -60]], origin={"lat": 48, "lon": 11})
    facts, track = surveyed(tmp_path, scenario, "--spacing-m", 40)
    assert len(facts["sorties"]) > 2 and furthest_from_the_track_m(track, scenario) < 21
    for number, sortie in enumerate(facts["sorties"], start=1):
        made = load_plan(tmp_path / f"out/survey-{number}.json")
        assert (
            sortie["energy_wh"] < sortie["mission_energy_wh"] <= 6
            and check_plan(made).valid
            and made.positions_m[0, 0].tolist() == [0, -60]
        )
        assert json.loads((tmp_path / f"out/survey-{number}.plan").read_text())["mission"]["items"]
    assert sum(sortie["mission_energy_wh"] > 4.5 for sortie in facts["sorties"]) >= len(facts["sorties"]) - 1


@pytest.mark.parametrize(
    ("keys", "options", "status", "words"),
    [
        ({"fleet__array": [2, 2]}, (), 2, "needs the phases"),
        ({"fleet__battery_wh": 0.5}, (), 1, "does not reach the survey's row"),
        ({"fleet__max_speed_mps": 0}, (), 2, "a survey must fly"),
        ({}, ("--spacing-m", 0), 2, "spacing_m: should be greater"),
        ({}, ("--conditions", "rural"), 2, "add --log"),
    ],
)
def test_a_survey_that_cannot_be_flown_is_refused(tmp_path, keys, options, status, words):
    assert words in surveyed(tmp_path, scenario_of(**keys), *options, status=status)
