import json
import os
import pty
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from aircomp.scenarios import load_plan, save_plan
from helpers import AWKWARD_NAMES, FOREIGN_PLAN, SMALL_TOML, aircomp, aircomp_json, python, scenario_of, small_plan


def test_run_writes_a_whole_folder(small_toml):
    result = aircomp_json("run", small_toml, "-o", "out", "--seed", 2)
    assert (result["verdict"], result["trials"], result["seed"]) == ("pass", 10_000, 2)
    assert set(result["clusters"][0]) >= {
        "name",
        "tasks",
        "mse",
        "mse_ci95",
        "mse_predicted",
        "mse_target",
        "access_delay_s",
    }
    assert json.loads(Path("out/result.json").read_text()) == result
    assert {"plan.json", "trace.jsonl", "report.html", "paths.png", "convergence.png"} <= set(os.listdir("out"))
    assert aircomp_json("simulate", "out/plan.json", "--seed", 2) == result


def test_init_writes_a_scenario_that_plans_and_never_overwrites():
    aircomp("init")
    assert "possible; limited by" in aircomp("plan", "scenario.toml", "-o", "p.json").stdout
    assert aircomp_json("check", "p.json")["valid"]
    assert "already exists" in aircomp("init", status=2).stderr


def test_the_summary_says_what_the_needs_cost(small_toml):
    text = aircomp("plan", small_toml, "--margin-db", 3, "--max-delay-s", 8).stdout
    made = load_plan("plan.json")
    cost = made.search.plain_tasks - made.tasks_per_cluster
    assert f"Made for a margin of 3 dB and waits of at most 8 s. That costs {cost} of the" in text


def test_plan_confirms_what_it_found_by_simulation(small_toml):
    Path("down.toml").write_text('[[events]]\nkind = "uav_down"\nuav = 0\nstart_s = 0')
    assert "tasks are lost" in aircomp("plan", small_toml, "--conditions", "down.toml", status=1).stderr
    assert not Path("plan.json").exists()
    aircomp("plan", small_toml, "--conditions", "suburban")
    assert aircomp_json("simulate", "plan.json", "--conditions", "suburban", "--seed", 9)["verdict"] == "pass"


def test_no_is_exit_1_and_inconclusive_is_exit_0():
    Path("poor.toml").write_text(SMALL_TOML.replace("= 0.4", "= 0.001"))
    assert "power_budget_w" in aircomp_json("plan", "poor.toml", status=1)["error"]
    text = aircomp("simulate", FOREIGN_PLAN, "--conditions", "mild", "--trials", 2000, "-v", status=1).stdout
    assert "The plan fails" in text and "If it were the only cause" in text
    assert "Next, to decide" in aircomp("simulate", FOREIGN_PLAN, "--trials", 50).stdout
    save_plan(replace(small_plan(), tasks_per_cluster=99), "false.json")
    assert "claimed task count" in aircomp("check", "false.json", status=1).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "missing.toml"], "missing.toml: no such file"),
        (["run", "small.toml", "--method", "quick"], "method: should be 'fast' or 'paper'"),
        (["run", "small.toml", "--figures", "jpg"], "figures: 'jpg'"),
        (["run", "small.toml", "--margin-db", "nan"], "margin_db"),
        (["run", "small.toml", "--trials", "0"], "trials"),
        (["run", "small.toml", "-o", "."], "no aircomp run folder"),
        (["plan", "small.toml", "-o", "small.toml"], "exists and is not a plan file"),
        (["plan", "small.toml", "--method", "paper", "--max-delay-s", "5"], "cannot honour max_delay_s"),
        (["replay", "."], "is no run folder"),
        (["export", FOREIGN_PLAN, "--format", "kmz", "-o", "out"], "did you mean 'kml'"),
        (["export", FOREIGN_PLAN, "--format", "kml", "-o", "out", "--origin", "46"], "--origin: should be LAT,LON"),
        (["export", FOREIGN_PLAN, "--format", "kml", "-o", "out", "--origin", "99,0"], "origin: lat"),
        (["sweep", "small.toml", "--vary", "count", "-o", "out"], "KEY=A,B,C"),
        (["sweep", "small.toml", "--vary", "count=1", "-o", "out", "--workers", "-1"], "workers"),
        (["reproduce", "--method", "quick"], "method"),
    ],
)
def test_bad_input_is_exit_2_with_a_message_and_writes_nothing(small_toml, arguments, words):
    assert words in aircomp(*arguments, status=2).stderr
    assert words in aircomp_json(*arguments, status=2)["error"]
    assert os.listdir() == ["small.toml"]
    assert small_toml.read_text() == SMALL_TOML


def test_names_stay_text_and_warnings_stay_off_stdout():
    names = [*AWKWARD_NAMES[1:], "[/bold] :smile:"]
    save_plan(replace(small_plan(), scenario=scenario_of(names=names)), "p.json")
    assert all(name in aircomp("simulate", "p.json", "--trials", 9).stdout for name in names)
    Path("late.toml").write_text('[[events]]\nkind = "uav_down"\nuav = 0\nstart_s = 999')
    done = aircomp("simulate", "p.json", "--trials", 9, "--conditions", "late.toml", "--json")
    assert [cluster["name"] for cluster in json.loads(done.stdout)["clusters"]] == names
    assert done.stderr.count("warning:") == 1


def test_several_formats_share_a_folder_and_matlab_plans_check():
    for kind in ("qgc", "mat"):
        answer = aircomp("export", FOREIGN_PLAN, "--format", kind, "-o", "out", "--origin", "-33.9,18.4").stdout
        assert ("the lap takes about" in answer) == (kind == "qgc")
    assert {"uav-0.plan", "uav-1.plan", "plan.mat"} <= set(os.listdir("out"))
    assert aircomp_json("check", "out/plan.mat") == aircomp_json("check", FOREIGN_PLAN)


@pytest.mark.parametrize(
    ("arguments", "unloaded"),
    [
        (["--help"], {"numpy", "pydantic", "rich"}),
        (["simulate", FOREIGN_PLAN, "--trials", 2], {"cvxpy", "highspy", "matplotlib"}),
        (["plan", "small.toml"], {"cvxpy", "matplotlib", "networkx"}),
    ],
)
def test_heavy_imports_are_lazy(small_toml, arguments, unloaded):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from aircomp.cli import main; main()"
    loaded = set(python(code, *arguments).splitlines()[-1].split())
    assert "typer" in loaded and not unloaded & loaded


def test_progress_shows_on_a_terminal_alone():
    command = [sys.executable, "-m", "aircomp.cli", "simulate", FOREIGN_PLAN, "--trials", "200", "--json"]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = pty.openpty()
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, check=True, env=os.environ | {"TERM": "xterm"}
    )
    assert b"Simulating" in os.read(screen, 10_000)
    assert json.loads(done.stdout)["trials"] == 200


def test_the_summary_claims_only_what_was_planned_for(small_toml):
    Path("world.toml").write_text(
        '[hardware]\ndoppler = "uncorrected"\npilot_lead_s = 1e-6\nsymbol_s = 1e-6\nphase_error_deg = 1\n'
    )
    text = " ".join(aircomp("plan", small_toml, "--conditions", "world.toml", "--margin-db", 1).stdout.split())
    assert "Made for a margin of 1 dB and phase error." in text
    assert "Not made for uncorrected Doppler." in text
