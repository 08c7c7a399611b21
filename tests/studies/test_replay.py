import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from aircomp.models import InputError, InputWarning
from aircomp.scenarios import load_conditions
from aircomp.simulator import Effect, simulate
from aircomp.studies import Run, load_run, replay, save_run
from helpers import aircomp, aircomp_json, hovering_plan, small_plan, world

FADING = world(channel__rician_k_db=25)


@pytest.fixture
def folder():
    save_run(Run(small_plan(2), FADING, simulate(small_plan(2), FADING, trials=400, laps=2, seed=3)), "run")
    return Path("run")


def edit(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def change_eta(data):
    data["links"][5]["eta"] *= 1.5


def test_a_moved_run_replays_identically_without_its_recorded_data():
    Path("values.csv").write_text("a,b,c,d\n1,2,3,4\n5,,7,9\n")
    conditions, made = load_conditions(None, {"data.readings": "values.csv"}), hovering_plan([0], 2)
    save_run(Run(made, conditions, simulate(made, conditions, trials=100)), "here")
    Path("values.csv").unlink()
    shutil.move("here", "there")
    assert replay("there").outcome == "identical"


def test_a_changed_eta_names_the_first_event_that_differs(folder):
    edit(folder / "plan.json", change_eta)
    assert "receive at" in aircomp_json("replay", folder, status=1)["difference"]


def test_a_changed_number_is_named(folder):
    edit(folder / "result.json", lambda data: data["clusters"][1].update(mse=0.5))
    assert replay(folder).difference.startswith("clusters[1].mse was 0.5")


@pytest.mark.parametrize("name", ["run.json", "plan.json", "conditions.json", "result.json", "trace.jsonl"])
def test_a_truncated_or_missing_file_gets_a_clear_message(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:-15])
    assert "cut short" in aircomp("replay", folder, status=2).stderr
    (folder / name).unlink()
    assert name in aircomp("replay", folder, status=2).stderr


def test_a_trace_cut_at_a_line_end_is_noticed(folder):
    lines = (folder / "trace.jsonl").read_text().splitlines(keepends=True)
    (folder / "trace.jsonl").write_text("".join(lines[:-2]))
    with pytest.raises(InputError, match="cut short"):
        replay(folder)


def test_under_other_versions_it_compares_statistically(folder):
    edit(folder / "run.json", lambda data: data["versions"].update(numpy="1.0"))
    edit(folder / "result.json", lambda data: data.update(seed=4))  # Other draws, as another NumPy might give.
    again = replay(folder)
    assert again.outcome == "consistent"
    assert again.version_changes[0].startswith("numpy was 1.0")
    edit(folder / "plan.json", change_eta)
    assert replay(folder).outcome == "differs"


def test_pandas_reads_the_trace(folder):
    trace = pd.read_json(folder / "trace.jsonl", lines=True)
    assert (trace.format[0], trace.version[0]) == ("aircomp-trace", 1)
    assert (trace.event == "receive").sum() == 2 * len(small_plan(2).links)
    assert trace.time_s.is_monotonic_increasing


def test_events_of_a_window_a_uav_and_a_cluster(folder):
    events = aircomp_json("replay", folder, "--from-s", 5, "--to-s", 50, "--cluster", "C2")["events"]
    assert events and all(5 <= event["time_s"] <= 50 and event["cluster"] == "C2" for event in events)
    assert {event["uav"] for event in aircomp_json("replay", folder, "--uav", 1)["events"]} == {1}
    assert "move" in aircomp("replay", folder, "--to-s", 0).stdout
    assert "did you mean 'C2'" in aircomp("replay", folder, "--cluster", "c2", status=2).stderr


def test_what_if_pairs_the_draws_and_leaves_the_original(folder):
    before = contents(folder)
    assert {change.mse.difference.value for change in replay(folder, FADING).changes} == {0}
    again = replay(folder, world(channel__rician_k_db=25, hardware__phase_error_deg=2))
    for change, old, new in zip(
        again.changes, load_run(folder).result.clusters, again.run.result.clusters, strict=True
    ):
        low, high = change.mse.difference.ci95
        assert change.mse.before == old.mse
        assert low > 0 and high - low < 0.3 * (old.mse_ci95[1] - old.mse_ci95[0])
        assert change.mse.difference.value == pytest.approx(new.mse_predicted - old.mse_predicted, abs=high - low)
    assert "untouched" in aircomp("replay", folder, "--conditions", "ideal", "-o", folder, status=2).stderr
    assert contents(folder) == before


def test_what_if_warns_of_an_edited_folder(folder):
    edit(folder / "plan.json", change_eta)
    with pytest.warns(InputWarning, match="no longer gives its stored result"):
        replay(folder, FADING)


def test_a_flown_track_replaces_the_path(folder):
    made = small_plan(2)
    rows = [f"{t},{made.positions_m[t % 40, 0, 0] + 200},{made.positions_m[t % 40, 0, 1]}" for t in range(81)]
    Path("flown.csv").write_text("\n".join(["time,x,y", *rows]))
    answer = aircomp_json("replay", folder, "--track", "flown.csv", "-o", "flown", "--figures", "none", status=1)
    assert max(change["mse"]["after"] / change["mse"]["before"] for change in answer["changes"]) > 1.5
    assert load_run("flown").result.trace[0]["x_m"] == pytest.approx(made.positions_m[0, 0, 0] + 200)
    assert replay("flown").outcome == "identical"


def test_a_run_with_own_effects_asks_for_them():
    class Quiet(Effect):
        def fly(self, craft, rng):
            craft.noise_w = craft.noise_w * rng.random()

    save_run(Run(small_plan(), FADING, simulate(small_plan(), FADING, trials=9, effects=[Quiet()])), "run")
    assert replay("run", effects=[Quiet()]).outcome == "identical"
    with pytest.raises(InputError, match="Quiet"):
        replay("run")
