"""What the benchmarks share. Each prints Markdown tables, whose ratios come from within one run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

CASES = Path(__file__).parents[1] / "tests" / "cases"
FOREIGN_PLAN = CASES / "relaxed-two-uavs-80s.plan.json"


def given_sites() -> list[Path]:
    """Return the scenarios in the folder that AIRCOMP_SITES names, if it is set."""
    return sorted(Path(os.environ["AIRCOMP_SITES"]).resolve().glob("*.toml")) if "AIRCOMP_SITES" in os.environ else []


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak resident memory of the command's largest process."""
    output: str


def command(*arguments: object, repeats: int = 1, code: Path | None = None) -> Cost:
    """Run ``aircomp`` in a scratch folder, and return the quickest of some runs.

    ``code`` is a folder that holds another checkout, named ``aircomp``, to run in place of the installed one.
    """
    env = os.environ | ({"PYTHONPATH": str(code)} if code else {})
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package is compiled once, not at each start.

    def once() -> Cost:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            line = [sys.executable, "-m", "aircomp.cli", *map(str, arguments)]
            with subprocess.Popen(line, cwd=folder, env=env, stdout=subprocess.PIPE, text=True) as process:
                output = process.stdout.read() if process.stdout else ""
                _, status, usage = os.wait4(process.pid, 0)
            if os.waitstatus_to_exitcode(status) not in (0, 1):
                raise RuntimeError(f"{line} failed")
            return Cost(
                time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), output
            )

    return min(once() for _ in range(repeats))


class Planned(NamedTuple):
    seconds: float
    megabytes: float
    answer: dict[str, Any]

    @property
    def tasks(self) -> int:
        return int(self.answer.get("tasks_per_cluster", 0))

    @property
    def bound(self) -> int:
        return int(self.answer["upper_bound"])


def planned(scenario: Path | str, *options: object, repeats: int = 1) -> Planned:
    cost = command("plan", scenario, "--json", *options, repeats=repeats)
    return Planned(cost.seconds, cost.megabytes, json.loads(cost.output))


def in_turns(first: Sequence[Any], second: Sequence[Any], turns: int = 2) -> tuple[Planned, Planned]:
    """Plan with two lists of arguments, and return the quickest of each. They take turns, since machines drift."""
    firsts, others = zip(*((planned(*first), planned(*second)) for _ in range(turns)), strict=True)
    return min(firsts, key=lambda run: run.seconds), min(others, key=lambda run: run.seconds)


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        cells = (f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def main(parts: Sequence[Callable[[], None]]) -> None:
    """Run the parts named on the command line, or all."""
    named = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or named:
        if name not in named:
            sys.exit(f"{name}: is no part of this benchmark; use {', '.join(named)}")
        named[name]()
