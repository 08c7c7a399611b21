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
    as_made = load_conditions(V1 / "conditions.toml", {"channel.shadows": "by-distance"})
    assert as_made == load_run(V1 / "run").conditions


@pytest.mark.parametrize("name", ["plan.json", "plan.mat"])
def test_plan(name):
    assert_keeps(stored("plan.json"), plan_to_dict(load_plan(V1 / name)))
    assert check_plan(load_plan(V1 / name)).valid


@pytest.mark.parametrize("folder", sorted(V1.parent.glob("*/run*")), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_run_folder(folder):
    run = load_run(folder)
    assert_keeps(stored(folder / "result.json"), run.result.to_dict())
    assert_keeps(stored(folder / "conditions.json"), run.conditions.to_dict())
    assert list(run.result.trace) == list(map(json.loads, (folder / "trace.jsonl").read_text().splitlines()[1:]))
    again = replay(folder)
    if run.conditions.jammers and run.plan.scenario.site_features:  # The stored result was wrong.
        assert again.outcome != "identical" and "jammers reach a UAV through the site" in again.version_changes[0]
        return
    other_libraries = any(not change.startswith("uav-aircomp") for change in again.version_changes)
    may_differ = other_libraries or run.result.policy
    assert again.outcome == "identical" or (may_differ and again.outcome == "consistent")
    if run.result.policy and not other_libraries:  # Each trial still has its own draws.
        for then, now in zip(run.result.clusters, again.run.result.clusters, strict=True):
            assert (now.mse or 0, now.tasks) == pytest.approx((then.mse or 0, then.tasks), rel=0.01)
        assert again.outcome == "identical" or "trials are played together" in again.version_changes[0]


def test_every_effect_of_ours_names_its_own_stream():
    ours = [effect for effect in Effect.__subclasses__() if effect.__module__.startswith("aircomp")]
    assert len({vars(effect)["name"] for effect in ours}) == len(ours) >= 10


def test_sweep():
    assert load_sweep(V1 / "sweep").rows == stored("sweep/sweep.json")["rows"]
    shutil.copytree(V1 / "sweep", "sweep")
    aircomp("sweep", V1 / "scenario.toml", "--vary", "dropout=0", "-o", "sweep", "--workers", 0, "--trials", 9)
    assert len(load_sweep("sweep").rows) == 1
