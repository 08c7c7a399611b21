"""Every two features work together, on a tiny scenario; but for the few pairs that cannot, each with its reason."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from aircomp.models import InputError, check_plan
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.reports import export_plan
from aircomp.scenarios import load_conditions, load_plan
from aircomp.studies import run
from helpers import dotted, scenario_of

TRAFFIC = {"traffic__arrivals": "poisson", "traffic__interval_s": 6}
READINGS = {"device_ids": list("abcde"), "rows": np.random.default_rng(0).normal(20, 2, (30, 5)).round(2).tolist()}

OF_THE_SCENARIO = {
    "two UAVs": {"fleet__count": 2},
    "array": {"fleet__array": [2, 1]},
    "ends": {},
    "zone": {"no_fly": [{"center_m": [0, 45], "radius_m": 15}]},
    "peak alone": {"clusters__power_budget_w": None, "clusters__peak_power_w": 0.05},
    "stated tasks": {"clusters__tasks": 2},
    "no target": {"clusters__tasks": 2, "clusters__mse_target": None},
    "agility and battery": {"fleet__max_acceleration_mps2": 5, "fleet__battery_wh": 0.5},
    "gain map": {},
}
OF_THE_WORLD = {
    "mild": ["mild"],
    "rural": ["rural"],
    "adaptive": ["adaptive"],
    "frame": ["real-radio"],
    "packets": ["802.15.4"],
    "non-coherent": ["non-coherent"],
    "wind": {"flight__wind_mps": 4},
    "jammer": {"jammers": [{"position_m": [0, 300], "power_w": 1e-4}]},
    "readings": {"data__readings": READINGS},
}
OF_THE_RUN = {
    "delay cap": {"max_delay_s": 6},
    "outage cap": {"max_outage": 0.2},
    "sites": {"min_sites": 0.8},
    **{f"prefer {figure}": {"prefer": figure} for figure in ("margin", "energy", "mse", "lap", "uavs")},
    **{scheme: {"scheme": scheme} for scheme in ("static", "equal-power")},
    **{policy: {"policy": policy} for policy in ("on-demand", "replan")},
}
BROUGHT_ALONG = {
    "prefer lap": ({"clusters__tasks": 2}, {}),
    "prefer uavs": ({"clusters__tasks": 2}, {}),
    "sites": ({}, {"channel__shadowing_db": 1}),
    "on-demand": ({}, TRAFFIC),
    "replan": ({}, {"events": [{"kind": "devices_down", "cluster": "C1", "start_s": 3, "end_s": 6}]}),
}

CANNOT = {
    ("array", "gain map"): "needs the phases of the paths",  # A map of power gains has none.
    ("no target", "prefer energy"): "would stay silent",  # With no error to meet, the least energy is none.
}
PAIRS = [
    pair
    for pair in itertools.combinations([*OF_THE_SCENARIO, *OF_THE_WORLD, *OF_THE_RUN], 2)
    if not OF_THE_RUN.get(pair[0], {}).keys() & OF_THE_RUN.get(pair[1], {}).keys()
]


def run_with(features):
    keys = {"mission__duration_s": 8, "radio__bandwidth_hz": 250e3, "radio__noise_dbm": -95}
    keys |= {"fleet__min_separation_m": 10, "fleet__altitude_m": 60}
    presets, world, options = [], {}, {}
    for feature in features:
        own_keys, own_world = BROUGHT_ALONG.get(feature, ({}, {}))
        conditions = OF_THE_WORLD.get(feature, [])
        keys |= OF_THE_SCENARIO.get(feature, {}) | own_keys
        world |= own_world | (conditions if isinstance(conditions, dict) else {})
        presets += conditions if isinstance(conditions, list) else []
        options |= OF_THE_RUN.get(feature, {})
    if "ends" in features:
        rows_m = [0, -40][: keys.get("fleet__count", 1)]
        keys |= {"fleet__bases_m": [[-30, y] for y in rows_m], "fleet__ends_m": [[30, y] for y in rows_m]}
    scenario = scenario_of([(-50, 0), (50, 0)], [2, 3], **keys)
    if "gain map" in features:
        scenario = scenario.with_gain(lambda uav_m, devices_m: 1e-5 / ((uav_m[:, None] - devices_m) ** 2).sum(axis=-1))
    return run(scenario, load_conditions(presets, dotted(world)), trials=2, laps=1, **options)


@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
@pytest.mark.filterwarnings("ignore::aircomp.models.InputWarning")
def test_two_features_work_together(pair, monkeypatch):
    monkeypatch.setattr("aircomp.studies.runs.confirmation._LAPS_IN_ALL", (200, 200))
    if pair in CANNOT:
        with pytest.raises(InputError, match=CANNOT[pair]):
            run_with(pair)
    else:
        done = run_with(pair)
        assert check_plan(done.plan).valid and min(done.plan.task_counts()) >= 1
        assert done.result.trials == 2 and len(done.result.clusters) == 2
        Path("plan.mat").write_bytes(export_plan(done.plan, "mat").files["plan.mat"])
        assert plan_to_dict(load_plan("plan.mat")) == plan_to_dict(done.plan)
