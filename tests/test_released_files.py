"""What a release stored must open, whole, in every later one. Add to the fixtures, and never edit them."""

import json
import shutil

import pytest

from aircomp.models import check_plan
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.scenarios import load_conditions, load_plan, load_scenario
from aircomp.simulator import Effect
from aircomp.studies import load_run, load_sweep, replay
from helpers import ROOT, aircomp

V1 = ROOT / "tests/fixtures/v1"


def assert_keeps(stored, loaded):
    """Later releases may add keys, but may lose or change none."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_keeps(value, loaded[key])
    elif isinstance(stored, list):
        for pair in zip(stored, loaded, strict=True):
            assert_keeps(*pair)
    else:
        assert loaded == stored


def stored(name):
    return json.loads((V1 / name).read_text("utf-8"))


def test_scenario_and_conditions():
    assert load_scenario(V1 / "scenario.toml") == load_plan(V1 / "plan.json").scenario
    assert load_conditions(V1 / "conditions.toml") == load_run(V1 / "run").conditions


@pytest.mark.parametrize("name", ["plan.json", "plan.mat"])
def test_plan(name):
    assert_keeps(stored("plan.json"), plan_to_dict(load_plan(V1 / name)))
    assert check_plan(load_plan(V1 / name)).valid


RETIRED = {"shadows", "blocked_fading", "adaptive_rule", "keep_apart"}


def without_retired_keys(conditions):
    tables = {
        name: {key: table[key] for key in table.keys() - RETIRED} if isinstance(table, dict) else table
        for name, table in conditions.items()
    }
    return {name: table for name, table in tables.items() if table}


@pytest.mark.parametrize("folder", sorted(V1.parent.glob("*/run*")), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_run_folder(folder):
    run = load_run(folder)
    assert_keeps(stored(folder / "result.json"), run.result.to_dict())
    assert_keeps(without_retired_keys(stored(folder / "conditions.json")), run.conditions.to_dict())
    assert_keeps(stored(folder / "plan.json")["links"], plan_to_dict(run.plan)["links"])
    assert list(run.result.trace) == list(map(json.loads, (folder / "trace.jsonl").read_text().splitlines()[1:]))
    again = replay(folder)
    assert again.version_changes[0].startswith("uav-aircomp was")
    has_other_physics = (run.conditions.jammers and run.plan.scenario.site_features) or (
        run.conditions.channel.has_shadows and (folder.parent.name != "v3" or "older-keys" in folder.name)
    )
    assert has_other_physics or again.outcome in ("identical", "consistent"), again.difference


def test_retired_keys_are_left_out_of_stored_files_with_a_note(caplog):
    folder = V1.parent / "v3/run-1.3.0-older-keys"
    with caplog.at_level("INFO", "aircomp"):
        made_for, played_in = load_plan(folder).made_for.world, load_conditions(folder / "conditions.json")
    assert made_for == played_in == load_conditions("adaptive", {"channel.shadowing_db": 3})
    assert caplog.text.count("is retired") == 2 * len(RETIRED)


def test_every_effect_of_ours_names_its_own_stream():
    ours = [effect for effect in Effect.__subclasses__() if effect.__module__.startswith("aircomp")]
    assert len({vars(effect)["name"] for effect in ours}) == len(ours) >= 10


def test_sweep():
    assert load_sweep(V1 / "sweep").rows == stored("sweep/sweep.json")["rows"]
    shutil.copytree(V1 / "sweep", "sweep")
    aircomp("sweep", V1 / "scenario.toml", "--vary", "dropout=0", "-o", "sweep", "--workers", 0, "--trials", 9)
    assert len(load_sweep("sweep").rows) == 1
