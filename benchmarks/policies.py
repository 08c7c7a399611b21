"""Policies: ``python benchmarks/policies.py [rate] [load]``. The last part also draws the manual's figure."""

from pathlib import Path

import numpy as np

from aircomp.models import Conditions, Plan
from aircomp.planner import plan
from aircomp.scenarios import load_scenario
from aircomp.simulator import simulate
from aircomp.studies import frontier
from common import CASES, main, seconds, table

SCENARIO = load_scenario(CASES / "one-uav-200s.toml")
SLOTS = SCENARIO.mission.slot_count


def requests_every(interval_s: float) -> Conditions:
    return Conditions.from_dict({"traffic": {"arrivals": "poisson", "interval_s": interval_s}})


def rate() -> None:
    made, laps = plan(SCENARIO), 10
    taken_s = seconds(lambda: simulate(made, requests_every(40), trials=1, laps=laps, policy="on-demand"))
    table(["work", "slots a second"], [("`on-demand`", laps * SLOTS / taken_s)])


def load() -> None:
    """The fixed plan is the frontier's best for each load."""
    from matplotlib.figure import Figure

    from aircomp.reports.figures.canvas import render, series_style

    def mean_wait_s(made: Plan, interval_s: float, policy: str) -> float:
        result = simulate(made, requests_every(interval_s), trials=5, laps=20, policy=policy)
        queues = [cluster.traffic for cluster in result.clusters if cluster.traffic]
        waits_s = [queue.wait_s.mean.value if queue.wait_s and not queue.unstable else np.inf for queue in queues]
        return float(np.mean(waits_s))

    default, plans, rows = plan(SCENARIO), frontier(SCENARIO, workers=None).plans, []
    for interval_s in (80, 40, 25, 16, 11, 8, 6, 5, 4):
        fixed_s, best = min((mean_wait_s(each, interval_s, "plan"), n) for n, each in enumerate(plans))
        reacting_s = (mean_wait_s(each, interval_s, "on-demand") for each in (default, plans[best]))
        rows.append((SCENARIO.mission.duration_s / interval_s, plans[best].tasks_per_cluster, fixed_s, *reacting_s))
    labels = "best fixed plan", "on-demand, from the default plan", "on-demand, from that best plan"
    table(["requests a lap", "tasks of the best fixed plan", *labels], rows)

    def draw(figure: Figure) -> None:
        axes, (requests, _, *waits_s) = figure.subplots(), np.array(rows).T
        for number, (label, each) in enumerate(zip(labels, waits_s, strict=True)):
            axes.plot(requests, each, **series_style(number), label=label)
        axes.set(xlabel="requests a lap, at each cluster", ylabel="mean wait (s)", xlim=(0, None), ylim=(0, None))
        axes.legend()

    name = "wait-against-load"
    (Path(__file__).parents[1] / "docs" / f"{name}.png").write_bytes(render({name: draw}, ["png"])[f"{name}.png"])


if __name__ == "__main__":
    main([rate, load])
