import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client

from aircomp.models import InputError, InputWarning
from aircomp.models.support.cores import usable_cores
from aircomp.scenarios import load_plan
from aircomp.studies import load_sweep, sweep
from aircomp.studies.sweeps import jobs
from helpers import SMALL_TOML, aircomp, aircomp_json

VARY = {"power_budget_w": [0.1, 0.2, 0.3], "dropout": [0, 0.05]}
SIZE = {"layouts": 2, "repeats": 2, "trials": 200}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    (folder / "small.toml").write_text(SMALL_TOML)
    return sweep(folder / "small.toml", VARY, folder / "out", workers=0, **SIZE).rows


def wait_for(happened):
    deadline = time.monotonic() + 120
    while not happened():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


@contextlib.contextmanager
def started(*command, cwd=None):
    process = subprocess.Popen(
        [sys.executable, "-m", *command],
        cwd=cwd,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_rows_are_tidy_and_points_share_plans(reference):
    table = pd.DataFrame(reference)
    assert len(table) == 3 * 2 * 2 * 2
    assert (table.groupby(["power_budget_w", "layout"]).plan.nunique() == 1).all()
    assert (table.plan.nunique(), table.noise_seed.nunique(), table.mse.nunique()) == (6, 4, 24)
    assert table.groupby("power_budget_w").tasks_per_cluster.mean().is_monotonic_increasing
    assert (table.tasks_per_cluster <= table.upper_bound).all()
    assert table.groupby("dropout").mse.mean().is_monotonic_increasing


@pytest.mark.parametrize("workers", [1, 2])
def test_local_workers_give_the_same_rows(small_toml, reference, workers):
    assert sweep(small_toml, VARY, "out", workers=workers, **SIZE).rows == reference
    assert load_sweep("out").rows == reference


def test_separate_processes_give_the_same_rows_although_a_worker_is_killed(small_toml, reference, tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        stack.enter_context(started("dask", "scheduler", *local, "--port", "0", "--scheduler-file", "at.json"))
        wait_for(lambda: Path("at.json").exists() and Path("at.json").read_text().endswith("}"))
        address = json.loads(Path("at.json").read_text())["address"]
        command = ["dask", "worker", address, *local, "--nthreads", "1", "--no-nanny"]
        victim, _ = (stack.enter_context(started(*command, cwd=elsewhere)) for _ in range(2))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

        def kill_one(stage, done, total):
            if done == 3:
                victim.kill()

        assert sweep("small.toml", VARY, "out", scheduler=address, progress=kill_one, **SIZE).rows == reference
        assert victim.poll() is not None


def test_a_sweep_killed_outright_resumes_to_the_same_rows(small_toml, reference):
    command = ["sweep", "small.toml", "-o", "out", "--workers", "0", "--figures", "none"]
    command += [f"--vary={key}={','.join(map(str, values))}" for key, values in VARY.items()]
    command += [f"--{key}={value}" for key, value in SIZE.items()]
    with started("aircomp.cli", *command):
        wait_for(lambda: len(list(Path("out/points").glob("*.json"))) >= 3)
    resumed = aircomp_json(*command)
    assert 3 <= resumed["reused"] < len(reference)
    assert resumed["rows"] == reference


def test_only_what_is_missing_is_computed_and_nothing_stale_is_reused(small_toml, monkeypatch):
    def reused(values, **more):
        return sweep(small_toml, {"dropout": values}, "out", workers=0, **{"trials": 50} | more).reused

    assert [reused([0]), reused([0]), reused([0.1, 0])] == [0, 1, 1]
    assert [reused([0], trials=60), reused([0], seed=1), reused([0], conditions="mild")] == [0, 0, 0]
    small_toml.write_text(SMALL_TOML.replace("= 0.4", "= 0.3"))
    assert [reused([0]), reused([0])] == [0, 1]
    for point in Path("out/points").iterdir():
        point.write_text("{")
    assert reused([0]) == 0
    monkeypatch.setattr(jobs, "code_fingerprint", lambda: "another release")
    assert reused([0]) == 0


def test_a_failing_point_is_recorded_and_the_others_go_on(small_toml):
    aircomp(
        "sweep",
        small_toml,
        "--vary",
        "duration_s=9,12",
        "--vary",
        "slot_s=1,2",
        "--vary",
        "tasks=2,99",
        "-o",
        "out",
        "--workers",
        0,
    )
    table = pd.read_csv("out/results.csv")
    assert list(table.verdict) == ["pass", "no-plan", "error", "error", *["pass", "no-plan"] * 2]
    assert "no multiple of slot_s" in table.error[2] and "impossible" in table.error[1]
    assert Path("out/tasks_per_cluster.png").read_bytes().startswith(b"\x89PNG")


def test_planner_keys_presets_and_lists_can_be_varied(small_toml):
    vary = ["--vary", "scheme=joint,static", "--vary", "conditions=ideal,mild", "--vary", "bases_m=[[0,0]],[[9,9]]"]
    rows = aircomp_json("sweep", small_toml, *vary, "-o", "out", "--workers", 0, "--trials", 50)["rows"]
    assert len({row["mse"] for row in rows}) == 8
    assert [row["bases_m"] for row in rows[:2]] == [[[0, 0]], [[9, 9]]]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"altitud_m": [1]}, "did you mean 'altitude_m'"),
        ({"battery_wh": [1]}, "write it in full"),
        ({"count": []}, "one value"),
        ({"count": 2}, "one value"),
        ({"dropout": [0, 2, 0]}, "a value twice"),
        ({"interval_s": [2, 4]}, "no point with .* is usable"),
    ],
)
def test_bad_keys_are_refused_before_anything_is_written(small_toml, vary, words):
    with pytest.raises(InputError, match=words):
        sweep(small_toml, vary, "out", workers=0)
    assert not Path("out").exists()


def test_a_scheduler_without_workers_or_certificates_is_named():
    from distributed import LocalCluster

    from aircomp.studies.sweeps.workers import starter

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        pytest.warns(InputWarning, match="has no workers"),
        starter(None, cluster.scheduler_address)(),
        pytest.raises(InputError, match="needs certificates"),
        starter(None, cluster.scheduler_address.replace("tcp", "tls"))(),
    ):
        pass


@pytest.mark.parametrize(("allowed", "quota", "cores"), [(3, "max 100000", 3), (8, "150000 100000", 2), (1, "", 1)])
def test_only_the_cores_that_may_be_used_are_counted(allowed, quota, cores, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(allowed), raising=False)
    Path("cpu.max").write_text(quota)
    assert usable_cores(Path()) == cores


def test_a_script_needs_no_main_guard_and_may_be_a_daemon(small_toml):
    Path("script.py").write_text(
        "import multiprocessing\nfrom aircomp.studies import sweep\n"
        "def go(folder): print(len(sweep('small.toml', {'dropout': [0]}, folder, trials=20, workers=1).rows))\n"
        "go('a')\nmultiprocessing.current_process().daemon = True\ngo('b')\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200)
    assert (done.stdout.split(), "Traceback" in done.stderr) == (["1", "1"], False)


def test_a_sweep_flies_straight_and_refuses_a_bad_value_at_once(small_toml):
    ends = {"bases_m": [[[-90, 0]]], "ends_m": [[[90, 0]]], "scheme": ["joint", "straight"]}
    rows = sweep(small_toml, ends, "out", trials=200, workers=0).rows
    assert rows[0]["tasks_per_cluster"] >= rows[1]["tasks_per_cluster"] > 0
    assert (
        abs(load_plan(next(Path("out/plans").glob(f"{Path(rows[1]['plan']).stem}*"))).positions_m[..., 1]).max() < 1e-9
    )
    assert all(row["mse_low"] < row["mse"] < row["mse_high"] for row in rows)
    for vary, words in (({"scheme": ["joint", "strait"]}, "strait"), ({"scheme": ["straight", "joint"]}, "ends_m")):
        with pytest.raises(InputError, match=words):
            sweep(small_toml, vary, "never", workers=0)
    assert not Path("never").exists()


def test_a_sweep_shows_what_was_preferred_and_owns_up_to_unequal_counts(small_toml):
    options = "--trials", 50, "--workers", 0, "--figures", "svg", "-o", "out"
    said = " ".join(aircomp("sweep", small_toml, "--vary", "power_budget_w=1e-6,0.1,0.4", *options).output.split())
    assert "To compare them at equal counts, add --vary tasks=" in said and "±" in said
    assert all(words in Path("out/mse.svg").read_text() for words in ("power budget (W)", "no plan"))
    aircomp("sweep", small_toml, "--vary", "tasks=2,4", "--prefer", "lap", *options)
    assert Path("out/lap_s.svg").exists()


def test_varied_conditions_come_on_top_of_those_that_all_points_share(small_toml):
    Path("requests.toml").write_text('traffic = {arrivals = "poisson", interval_s = 8}')
    options = "--conditions", "requests.toml", "--set", "duration_s=10", "--trials", 5, "--laps", 5, "--workers", 0
    aircomp("sweep", small_toml, "--vary", "conditions=ideal,[mild,adaptive]", *options, "-o", "out")
    rows = load_sweep("out").rows
    assert [row["lap_s"] for row in rows] == [10, 10] and all(row["wait_mean_s"] > 0 for row in rows)
