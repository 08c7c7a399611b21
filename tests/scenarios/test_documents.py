import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from aircomp.models import InputError, InputWarning
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.scenarios import load_conditions, load_plan, load_scenario, save_plan
from aircomp.scenarios.reading import read_text
from aircomp.scenarios.scenario_file import override
from helpers import FOREIGN_PLAN, ROOT, SMALL_TOML, foreign_plan, small_plan


def edited(old, new):
    assert old in SMALL_TOML
    Path("s.toml").write_text(SMALL_TOML.replace(old, new, 1))
    return "s.toml"


@pytest.mark.parametrize("uavs", ["one-uav", "two-uavs"])
def test_built_in_scenarios_differ_in_their_target_alone(uavs):
    printed, fitted = load_scenario(f"paper-{uavs}"), load_scenario(f"paper-{uavs}-fitted")
    assert {cluster.mse_target for cluster in printed.clusters} == {0.002}
    assert load_scenario(f"paper-{uavs}", {"clusters.mse_target": 0.007, "name": fitted.name}) == fitted


def test_discs_are_uniform_and_follow_the_seed(small_toml):
    keys = {"clusters.device_count": 2000, "clusters.mse_target": 1e-4}
    first = load_scenario(small_toml, keys)
    offsets = first.clusters[0].xy_m - [-70, 0]
    assert stats.kstest((offsets**2).sum(axis=1) / 400, "uniform").pvalue > 1e-3
    assert stats.kstest(np.arctan2(*offsets.T), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
    assert first == load_scenario(small_toml, keys) != load_scenario(small_toml, keys | {"seed": 1})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_toml_and_json_open_with_a_byte_order_mark(small_toml, encoding):
    Path("other.toml").write_text(SMALL_TOML, encoding)
    Path("other.json").write_text(FOREIGN_PLAN.read_text(), encoding)
    assert load_scenario("other.toml") == load_scenario(small_toml)
    assert plan_to_dict(load_plan("other.json")) == plan_to_dict(foreign_plan())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("altitude_m", "altitud_m", "fleet.altitud_m: unknown key; did you mean 'altitude_m'"),
        ("[radio]", "", "did you mean 'radio.noise_dbm'"),
        ("altitude_m = 100", "altitude_m = nan", "fleet.altitude_m: should be a finite number"),
        ("duration_s = 12", "duration_s = inf", "mission.duration_s: should be a finite number"),
        ("radius_m = 20", "radius_m = -1", r"clusters\[0\].radius_m: should be greater than or equal to 0"),
        ("count = 1", 'count = "one"', "fleet.count: should be a valid integer"),
        ("duration_s = 12", "duration_s = 12.2", "no multiple of slot_s = 0.5; use 12.5"),
        ("mse_target = 0.02", "mse_target = 0.2", "so loose that silence meets it"),
        ("noise_dbm = -80", "noise_dbm = 1e-11", "looks like watts; in dBm that is -80"),
        ("duration_s = 12", "duration_s = 1e9", "the limit is 200,000"),
        ("device_count = 5", "device_count = 1000000000", "device_count: should be less than or equal to 100000"),
        ("slot_s = 0.5", "slot_s = 0,5", "is not valid TOML.*mend 'slot_s = 0,5'"),
        ('name = "small"', "name = " + "[" * 5000 + "]" * 5000, "nested past the limit"),
    ],
)
def test_mistakes_name_the_file_the_key_and_the_mend(old, new, words):
    with pytest.raises(InputError, match=f"s.toml: .*{words}"):
        load_scenario(edited(old, new))


def test_more_uavs_than_clusters_is_a_warning():
    with pytest.warns(InputWarning, match="3 UAVs for 2 clusters"):
        load_scenario(edited("count = 1", "count = 3"))


def test_misspelt_names_and_mixed_up_files(small_toml):
    Path("empty.toml").touch()
    for load, source, words in (
        (load_scenario, "paper-one-uva", "did you mean 'paper-one-uav'"),
        (load_conditions, "rurral", "did you mean 'rural'"),
        (load_conditions, small_toml, "not a conditions file"),
        (load_conditions, "empty.toml", "is empty"),
        (load_plan, small_toml, "is a scenario, not a plan"),
        (load_scenario, ROOT / "tests/fixtures/v1/run/run.json", "give a scenario"),
    ):
        with pytest.raises(InputError, match=words):
            load(source)


def test_a_file_past_the_limit_is_refused_unread():
    with Path("huge.toml").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="past the limit of 256 MiB"):
        load_scenario("huge.toml")


def test_plans_come_back_to_the_last_bit():
    save_plan(small_plan(2), "plan.json")
    assert plan_to_dict(load_plan("plan.json")) == plan_to_dict(small_plan(2))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2}, "version: 2 is newer"),
        ({"format": "other"}, "format: should be 'aircomp-plan'"),
        (
            {"positions_m": [[[0, 0], [0, 0]]] * 161},
            "positions_m: has the shape .* leave out the point after the last slot",
        ),
        ({"positions_m": [[[0, 0]] * 160] * 2}, r"positions_m\[0\]: has 160 points"),
        ({"links.slot": 160}, r"links\[0\].slot: 160 is out of range"),
        ({"links.cluster": 6}, r"links\[0\].cluster: 6 is out of range"),
        ({"links.uav": -1}, r"links\[0\].uav"),
        ({"links.power_w": [0.1]}, r"links\[0\].power_w: has 1 values"),
        ({"links.eta": float("nan")}, r"links\[0\].eta"),
    ],
)
def test_other_optimizers_faults_are_refused_by_name(changes, words):
    Path("p.json").write_text(json.dumps(override(json.loads(FOREIGN_PLAN.read_text()), changes)))
    with pytest.raises(InputError, match=f"p.json: {words}"):
        load_plan("p.json")


def test_conditions_combine_in_order(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/soil.csv").write_text("a,b\n1,2\n")
    jammer = "[[jammers]]\nposition_m = [0, 0]\npower_w = {}\n"
    (tmp_path / "site/a.toml").write_text('[data]\nreadings = "soil.csv"\n' + jammer.format(1))
    (tmp_path / "b.toml").write_text("[channel]\nrayleigh = true\n[hardware]\ndropout = 0.1\n" + jammer.format(2))
    both = load_conditions(["rural", "site/a.toml", "b.toml"], {"hardware.phase_error_deg": 1})
    assert (both.channel.model, both.channel.rayleigh, both.channel.rician_k_db) == ("3gpp-rma", True, None)
    assert (both.hardware.dropout, both.hardware.phase_error_deg, both.hardware.power_control) == (0.1, 1, "invert")
    assert ([jammer.power_w for jammer in both.jammers], both.data.readings.rows) == ([1, 2], ((1, 2),))
    assert load_conditions(["b.toml", "rural"]).hardware.dropout == 0.005
    assert load_conditions([]) == load_conditions(None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text", ["Süd,x\n1,2\n3,4\n", "x,y,name\n1,2,Café", "x,y\n" + "1.5,2\n" * 50_000 + "3,4 °C\n"], ids=len
)
@pytest.mark.filterwarnings("ignore:.*not UTF-8")
def test_text_reads_the_same_in_every_encoding_wherever_its_letters_are(text, encoding):
    Path("table.csv").write_bytes(text.encode(encoding))
    assert read_text(Path("table.csv")) == text
