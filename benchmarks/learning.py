"""What the MSE target buys a model: ``python benchmarks/learning.py``."""

import numpy as np

from aircomp.models import Conditions
from aircomp.models.support.types import no_progress
from aircomp.planner import plan
from aircomp.scenarios import load_scenario
from aircomp.scenarios.examples import digits
from aircomp.studies.learning import Training, learn
from common import CASES, main, table


def targets() -> None:
    """Means over the clusters and three seeds, after one lap of ``one-uav-200s`` with a tenth of its power."""

    def row(target: float) -> tuple[object, ...]:
        keys = {"clusters.mse_target": target, "clusters.power_budget_w": 0.08}
        made = plan(load_scenario(CASES / "one-uav-200s.toml", keys), prefer="margin")
        runs = (Training(rounds=made.tasks_per_cluster, split="by-label", seed=seed) for seed in range(3))
        curves = [curve for each in runs for curve in learn(made, Conditions(), digits(), each, no_progress).curves]
        ends = np.mean([(curve.accuracy[-1], curve.ideal_accuracy[-1]) for curve in curves], axis=0)
        return target, made.tasks_per_cluster, *(f"{accuracy:.1%}" for accuracy in ends)

    table(
        ["MSE target", "rounds in a lap", "accuracy", "with exact means"],
        map(row, (0.001, 0.002, 0.007, 0.015, 0.03, 0.045)),
    )


if __name__ == "__main__":
    main([targets])
