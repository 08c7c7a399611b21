"""Every command and public function beside release 1.3.0: ``python benchmarks/comparing.py [WORD ...]``.

With words, only the rows whose labels hold one are timed. Both releases read files that the earlier one makes.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from common import CASES, command, table

LAST_RELEASE = "c429493"
WITHIN_4 = "--set max_acceleration_mps2=4"
TIMING = "--set timing_error_symbols=0.02"
INPUTS = {
    "small": f"far-apart-b.toml {WITHIN_4} --set bandwidth_hz=250000",
    "large": f"paper-one-uav {WITHIN_4}",
    "framed": f"paper-one-uav {WITHIN_4} --set bandwidth_hz=250000 --conditions real-radio {TIMING}",
    "faded": f"paper-one-uav {WITHIN_4} --conditions rural --conditions adaptive --min-sites 0.95",
    "two": f"two-uavs-160s.toml {WITHIN_4}",
}
PLANNED = "one-uav-80s", "one-uav-200s", "two-uavs-160s", "relaxed-three-uavs-80s", "forty-clusters"
COMMANDS = [
    "simulate @large --conditions rural",
    "simulate @small --conditions rural",
    "simulate @faded --conditions rural --conditions adaptive",
    f"simulate @framed --conditions real-radio {TIMING}",
    "simulate @large",
    "simulate @two",
    "simulate @large --conditions @requests.toml --policy on-demand",
    "simulate @small --conditions 802.15.4",
    "compare @large --baselines -o out",
    "compare @two --baselines -o out",
    "compare @small --packets -o out",
    "frontier paper-one-uav -o out",
    "frontier far-apart-b.toml -o out",
    *(f"plan {name}.toml {WITHIN_4}" for name in PLANNED),
    "run far-apart-b.toml -o out",
    f"run {INPUTS['faded']} -o out",
    "run town -o out",
    "replay @large",
    "check @two",
    "export @two --format csv -o out",
    "init new.toml",
    "survey town -o out",
    "fit town @log.csv -o out.npz",
    "sweep far-apart-b.toml --vary power_budget_w=0.4,0.8 --workers 0 -o out",
    "learn @small --rounds 10 -o out",
    "reproduce --workers 0 -o out",
]
SETUP = """
import timeit, numpy as np, matplotlib; matplotlib.use("Agg")
from aircomp import models, planner, reports, scenarios, simulator, studies
run = studies.load_run(FOLDER); made, result = run.plan, run.result
def episode(presets):
    env = studies.make_env(made.scenario, presets, flat=True); env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(made.scenario.mission.slot_count)]
    return lambda: [env.reset(seed=0), *map(env.step, actions)]
ideal, rural = episode([]), episode(["rural"])
values = np.ones((made.scenario.clusters[0].size, 1)) * np.arange(100_000)
"""
CALLS = [
    "ideal()  # an episode of make_env",
    "rural()  # the same under rural",
    "scenarios.load_plan(FOLDER), scenarios.save_plan(made, 'plan.json')",
    "models.check_plan(models.Plan.from_arrays(made.scenario, **made.to_arrays()))",
    "planner.plan(made.scenario)",
    "planner.with_bound(made)",
    "simulator.Uplink(made).aggregate(0, values)",
    "studies.save_run(run, 'again'), studies.load_run('again')",
    "reports.render_report(made, result)",
    "reports.plot_paths(made), reports.plot_mse(result), reports.export_plan(made, 'csv')",
]
"""The other functions are the work of the commands."""


def arguments_of(line: str, folder: Path) -> list[object]:
    def found(word: str) -> object:
        if word.startswith("@"):
            return folder / word[1:]
        return CASES / word if (CASES / word).is_file() else word

    return [found(word) for word in shlex.split(line)]


def outcome(output: str) -> str:
    answer = json.loads(output)
    return " ".join(str(answer[key]) for key in ("tasks_per_cluster", "verdict") if key in answer)


def command_row(line: str, folder: Path) -> tuple[object, ...]:
    """The two take turns, since a machine's speed drifts; and twice where that is quick."""
    arguments, costs = [*arguments_of(line, folder), "--json"], []
    while len(costs) < 2 and sum(then.seconds for then, _ in costs) < 2:
        costs.append((command(*arguments, code=folder), command(*arguments)))
    then, now = map(min, zip(*costs, strict=True))
    label = f"`{line.replace('@', '').partition(' -o out')[0].replace(f' {WITHIN_4}', '')}`"
    outcomes = ", ".join(dict.fromkeys(outcome(cost.output) for cost in (then, now)))
    return label, outcomes, then.seconds, now.seconds, then.seconds / now.seconds, then.megabytes, now.megabytes


def call_seconds(calls: list[str], run: Path, code: Path | None) -> list[float]:
    timed = f"print([min(timeit.repeat(call, number=1, repeat=4, globals=globals())) for call in {calls!r}])"
    with tempfile.TemporaryDirectory() as scratch:
        line = [sys.executable, "-c", f"FOLDER = {str(run)!r}{SETUP}{timed}"]
        env = os.environ | ({"PYTHONPATH": str(code)} if code else {})
        return json.loads(subprocess.run(line, cwd=scratch, env=env, stdout=subprocess.PIPE, check=True).stdout)


def make_inputs(folder: Path) -> None:
    (folder / "aircomp").mkdir(parents=True)
    archive = subprocess.run(["git", "archive", LAST_RELEASE], cwd=CASES.parents[1], capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder / "aircomp", check=True)
    (folder / "requests.toml").write_text('[traffic]\narrivals = "poisson"\ninterval_s = 40')
    lines = [f"run {options} -o @{name}" for name, options in INPUTS.items()]
    for line in [*lines, "survey town --log @log.csv -o out"]:
        command(*arguments_of(line, folder), code=folder)


def compare(folder: Path, words: list[str]) -> None:
    def chosen(labels: list[str]) -> list[str]:
        return [label for label in labels if not words or any(word in label for word in words)]

    if not (folder / "aircomp").exists():
        make_inputs(folder)
    header = ["command", "tasks and verdict, then and now", "s then", "now", "times as fast", "MB then", "now"]
    table(header, (command_row(line, folder) for line in chosen(COMMANDS)))
    if calls := chosen(CALLS):
        times = [call_seconds(calls, folder / size, code) for size in ("small", "two") for code in (folder, None)]
        rows = (
            (f"`{call}`", now, then / now, last, before / last)
            for call, then, now, before, last in zip(calls, *times, strict=True)
        )
        table(["from Python", "small: s", "times as fast", "two: s", "times as fast"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch_folder:  # AIRCOMP_INPUTS names a folder that keeps the inputs.
        compare(Path(os.environ.get("AIRCOMP_INPUTS", scratch_folder)), sys.argv[1:])
