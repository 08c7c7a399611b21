"""This checkout beside an earlier commit: ``python benchmarks/comparing.py [COMMIT]``, by default release 1.2.0."""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import CASES, FOREIGN_PLAN, command, table

LAST_RELEASE = "c429493"
CASES_COMPARED = "one-uav-80s", "one-uav-200s", "two-uavs-160s", "relaxed-two-uavs-80s", "relaxed-three-uavs-80s"
TURNS = 3
"""The two take turns, since a machine's speed drifts."""


def row(earlier: Path, label: str, *arguments: object) -> tuple[object, ...]:
    pairs = [(command(*arguments, "--json", code=earlier), command(*arguments, "--json")) for _ in range(TURNS)]
    counts = (json.loads(cost.output)["tasks_per_cluster"] for cost in pairs[0])
    then_s, now_s = (statistics.median(cost.seconds for cost in costs) for costs in zip(*pairs, strict=True))
    return label, *counts, then_s, now_s, now_s / then_s


def compare(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        checkout = Path(folder) / "aircomp"
        checkout.mkdir()
        archive = subprocess.run(["git", "archive", commit], cwd=CASES.parents[1], stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=checkout, check=True)
        jobs = [(f"plan {name}", "plan", CASES / f"{name}.toml") for name in CASES_COMPARED]
        jobs += [
            (f"simulate, {name}", "simulate", FOREIGN_PLAN, "--conditions", name, "--no-diagnose")
            for name in ("ideal", "rural")
        ]
        requests, made = Path(folder) / "requests.toml", Path(folder) / "plan.json"
        requests.write_text('[traffic]\narrivals = "poisson"\ninterval_s = 40')
        command("plan", CASES / "one-uav-200s.toml", "-o", made)
        finer = "--set", "slot_s=0.05", "--set", "power_budget_w=8"
        jobs += [
            ("plan 4,000 slots", "plan", CASES / "one-uav-200s.toml", *finer),
            ("simulate on-demand", "simulate", made, "--conditions", requests, "--policy", "on-demand"),
        ]
        header = ["command", "tasks then", "now", "s then", "now", "times as long"]
        table(header, (row(Path(folder), *job) for job in jobs))


if __name__ == "__main__":
    compare(sys.argv[1] if sys.argv[1:] else LAST_RELEASE)
