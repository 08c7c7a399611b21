"""The options that several commands share. The library checks their values."""

import itertools
import os
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

SCENARIO_HELP = (
    "A scenario file, or a plan or run folder for its scenario. "
    "Built in: town, paper-one-uav, paper-two-uavs, and the last two with -fitted."
)
PRESETS = "ideal, mild, rural, suburban, urban, adaptive, real-radio, non-coherent, 802.15.4 or lora"

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help=SCENARIO_HELP)]
PlanFile = Annotated[Path, Argument(metavar="PLAN", help="A plan as JSON or .mat, or a run folder.")]


def _unused(path: Path | None) -> Path | None:
    """A name that ends in +, before any suffix, is numbered until nothing has it."""
    marked = path and re.fullmatch(r"(.+)\+(\.\w+)?", Path(path).name)
    if not (path and marked):
        return path
    names = (f"{marked[1]}{f'-{number}' * (number > 1)}{marked[2] or ''}" for number in itertools.count(1))
    return next(free for name in names if not os.path.lexists(free := Path(path).with_name(name)))


def output(metavar: str, words: str) -> Any:
    return Option("--output", "-o", metavar=metavar, help=f"{words} NAME+ replaces nothing.", callback=_unused)


Folder = Annotated[Path, output("DIR", "The folder to write.")]
MaybeFolder = Annotated[Path | None, output("DIR", "Write a run folder here.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Print every table, reason and cause.")]
Figures = Annotated[str, Option(metavar="png,pdf,svg|none", help="The formats of the figures.")]

Method = Annotated[str, Option(metavar="fast|paper", help="Our planner, or the paper's bisection over BCD-SCA.")]
Scheme = Annotated[str, Option(metavar="joint|static|equal-power|orthogonal", help="What the plan is free to choose.")]
Solver = Annotated[str, Option(metavar="clarabel|scs", help="For the convex steps of the paper's method.")]
Scheduling = Annotated[str, Option(metavar="exact|dual", help="For the paper's method: max-flow, or its Algorithm 1.")]
MarginDb = Annotated[float, Option(metavar="X", help="Keep every MSE this many dB below its target.")]
MaxDelay = Annotated[float | None, Option(metavar="X", help="Let no cluster wait longer, in seconds.")]
MaxOutage = Annotated[float | None, Option(metavar="X", help="Let at most this share of a cluster's tasks miss.")]
MinSites = Annotated[
    float | None, Option(metavar="X", help="Hold on your one site with this chance: 0.95, or 0 for the average.")
]
KeptPath = Annotated[
    Path | None, Option("--path", metavar="FILE", help="Keep the path of this plan or track, and plan the rest.")
]
PREFERENCES = "delay|margin|energy|mse|lap|uavs"
Prefer = Annotated[str, Option(metavar=PREFERENCES, help="What to seek once the counts are settled.")]
TimeLimit = Annotated[float | None, Option(metavar="X", help="Take the best plan so far after this many seconds.")]

Conditions = Annotated[
    list[str] | None, Option(metavar="FILE", help=f"A conditions file, or {PRESETS}. Repeat to combine.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Replace a key of the conditions, or when planning, of the scenario."),
]
POLICIES = "plan|on-demand|replan"
Policy = Annotated[str, Option(metavar=POLICIES, help="Follow the plan, serve requests, or plan anew after faults.")]
Trials = Annotated[int | None, Option(metavar="N", help="By default, up to 10,000 laps in all; 20 under a policy.")]
Laps = Annotated[
    int | None, Option(metavar="N", help="Laps in a trial. By default 1, or with traffic 100 (10 by policy).")
]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]
Tolerance = Annotated[float, Option(metavar="X", help="To pass, each MSE is shown to be below (1 + X) targets.")]
Threads = Annotated[int | None, Option(metavar="N", help="Cores for the simulator. They never change the result.")]

PowerLog = Annotated[
    Path | None, Option("--log", metavar="FILE", help="Also write the powers that one simulated flight receives.")
]
SentDbm = Annotated[
    float | None, Option(metavar="X", help="The power of a log's packets: the devices' peak, or else 14.")
]

Workers = Annotated[int | None, Option(metavar="N", help="Local Dask workers: by default one a core; 0 for no Dask.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use your own Dask cluster.")]
