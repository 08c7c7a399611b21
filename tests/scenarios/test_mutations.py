"""However a file is damaged, the end is a result or our own error, within a cap on memory and work."""

import contextlib
import copy
import io
import json
import signal
import tomllib
import tracemalloc
import warnings
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from aircomp.models import AircompError, InputError, InputWarning, check_plan
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.planner import plan
from aircomp.reports import export_plan, render_report
from aircomp.scenarios import load_conditions, load_plan, load_scenario
from aircomp.simulator import simulate
from helpers import SMALL_TOML, hovering_plan

PLAN = plan_to_dict(hovering_plan([0, 2], 4, size=2))
CONDITIONS = {
    "channel": {"rician_k_db": 10, "shadowing_db": 2, "shadowing_distance_m": 20, "model": "3gpp-umi"},
    "jammers": [{"position_m": [0, 0], "power_w": 0.01}],
    "hardware": {"phase_error_deg": 4, "dropout": 0.1, "estimate_error_db": -20, "timing_error_symbols": 0.1,
                 "frequency_error_hz": 5, "symbol_s": 1e-4, "peak_power_w": 1, "power_control": "invert"},
    "flight": {"position_error_m": 1, "position_error_time_s": 2, "wind_mps": 3, "battery_wh": 9},
    "events": [{"kind": "noise_rise", "start_s": 1, "end_s": 2, "rise_db": 3}],
    "data": {"correlation": 0.5, "mean": 20, "std": 2, "function": "norm", "unit": "K"},
    "traffic": {"arrivals": "periodic", "interval_s": 3, "deadline_s": 2},
}  # fmt: skip
ODD = [
    0,
    -1,
    1,
    2,
    0.5,
    1e-300,
    1e-9,
    1e9,
    1e300,
    10**30,
    float("nan"),
    float("inf"),
    True,
    None,
    "",
    "x",
    [],
    [[]],
    {},
]
TABLES = {
    "devices": b"id,lat,lon,cluster\na,46.78,-117.08,A\nb,46\xc2\xb046'57\"N,-117.081,B\n",
    "data.readings": b"date;a;b\n01.03.2024;1,5;NA\n02.03.2024;2,5;3\n",
    "traffic.requests": b"time,cluster\n2024-03-01 10:00:00,C1\n2024-03-01 10:00:03,C1\n",
    "flight.tracks": b"time (s)\tx\ty\n0\t1.5\t2\n9\t30\t4\n",
}


ENDINGS = Counter()


@pytest.fixture(autouse=True)
def some_are_read_and_some_are_refused():
    """A reader that refused every file would also never crash."""
    ENDINGS.clear()
    yield
    assert min(ENDINGS["read"], ENDINGS["refused"]) >= 0.05 * ENDINGS.total() > 0, ENDINGS


@contextlib.contextmanager
def ending_well():
    def hung(*_):
        pytest.fail("no end in a minute of processor time")

    signal.signal(signal.SIGVTALRM, hung)
    signal.setitimer(signal.ITIMER_VIRTUAL, 60)
    tracemalloc.start()
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            yield
        ENDINGS["read"] += 1
    except AircompError as error:
        ENDINGS["refused" if isinstance(error, InputError) else "read"] += 1
    finally:
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    assert peak_bytes < 300e6


def places(data):
    for key in data if isinstance(data, dict) else range(len(data)):
        yield (key,)
        if isinstance(data[key], dict | list):
            yield from ((key, *inner) for inner in places(data[key]))


@st.composite
def mutated(draw, document):
    changed = parent = copy.deepcopy(document)
    *path, leaf = draw(st.sampled_from(list(places(document))))
    for key in path:
        parent = parent[key]
    if draw(st.integers(0, 7)):
        parent[leaf] = draw(st.sampled_from(ODD))
    else:
        del parent[leaf]
    return json.dumps(changed).encode()


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        piece = draw(st.binary(max_size=2) | st.sampled_from([*(bytes([c]) for c in b'",;\n\t-.9e[{'), b"9" * 400]))
        content = content[:at] + piece + content[at + draw(st.sampled_from([0, 1, 5, 10**6])) :]
    return content


def play(made, conditions=None):
    result = simulate(made, conditions, trials=3, laps=2, threads=1)
    json.dumps([result.to_dict(), result.trace, check_plan(made).to_dict()], allow_nan=False)
    render_report(made, result, conditions, figures=())


@settings(max_examples=150)
@given(mutated(tomllib.loads(SMALL_TOML.replace("= 12", "= 2"))) | damaged(SMALL_TOML.replace("= 12", "= 2").encode()))
def test_scenarios(content):
    Path("scenario").write_bytes(content)
    with ending_well():
        plan(load_scenario("scenario"), time_limit_s=1e-3)


@settings(max_examples=250)
@given(mutated(CONDITIONS) | damaged(json.dumps(CONDITIONS).encode()))
def test_conditions(content):
    Path("conditions").write_bytes(content)
    with ending_well():
        play(hovering_plan([0, 2], 4), load_conditions("conditions"))


@settings(max_examples=250)
@given(mutated(PLAN) | damaged(json.dumps(PLAN).encode()))
def test_plans(content):
    Path("plan.json").write_bytes(content)
    with ending_well():
        play(made := load_plan("plan.json"))
        for kind in ("qgc", "geojson"):
            export_plan(made, kind, origin=(46, 8))


@settings(max_examples=100)
@given(st.data())
def test_matlab_plans(data):
    packed, unpacked = export_plan(hovering_plan([0, 2], 4), "mat").files["plan.mat"], io.BytesIO()
    savemat(unpacked, {key: value for key, value in loadmat(io.BytesIO(packed)).items() if key[0] != "_"})
    content = bytearray(data.draw(st.sampled_from([packed, unpacked.getvalue()])))
    content[data.draw(st.integers(0, len(content) // 4 - 1)) * 4] = data.draw(st.integers(0, 255))
    Path("plan.mat").write_bytes(data.draw(st.just(content) | damaged(bytes(content))))
    with ending_well():
        check_plan(load_plan("plan.mat"))


@pytest.mark.parametrize("key", TABLES)
@settings(max_examples=200)
@given(data=st.data())
def test_tables(key, data):
    Path("table.csv").write_bytes(data.draw(damaged(TABLES[key])))
    setting = SMALL_TOML[: SMALL_TOML.index("[[")]
    Path("s.toml").write_text(setting + '[devices]\nfile = "table.csv"\nmse_target = 0.1\npower_budget_w = 1')
    with ending_well():
        if key == "devices":
            load_scenario("s.toml")
        else:
            keys = {key: "table.csv"} | ({"traffic.arrivals": "recorded"} if "traffic" in key else {})
            made = hovering_plan([0, 2], 4, size=2)
            play(made, load_conditions(None, keys, scenario=made.scenario))
