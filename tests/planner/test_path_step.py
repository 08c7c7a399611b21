"""The path step, where it seeks a gentle path as a spline."""

import numpy as np
import pytest

from aircomp.models.channel.base import Gradient
from aircomp.models.flight.paths import accelerations_mps2, least_separation, steps
from aircomp.models.plans.needs import Needs
from aircomp.planner.fast.steps.path_step import PathStep
from aircomp.planner.problem.problem import build_problem
from helpers import scenario_of


@pytest.mark.parametrize("duration_s", [40, 40.3])
def test_a_spline_keeps_the_limits_and_comes_near_the_best_path(duration_s):
    bases = [[0, 0], [0, 60]]
    scenario = scenario_of(mission__duration_s=duration_s, mission__slot_s=0.1, fleet__count=2, fleet__bases_m=bases)
    gentle = build_problem(scenario, "joint", Needs())
    limited = build_problem(
        scenario.from_dict(dict(scenario) | {"fleet": dict(scenario.fleet) | {"max_acceleration_mps2": 4.001}}),
        "joint",
        Needs(),
    )
    start = np.tile(gentle.bases, (gentle.slots, 1, 1))
    wanted = start + np.sign(np.sin(np.arange(gentle.slots) / 32))[:, None, None] * [[1, 0.3], [1, -0.3]]
    pull = Gradient(start - wanted, np.ones(start.shape[:2]))
    by_spline, by_slot = (PathStep(each, each.slots).move(start, pull, smoothing=0) for each in (gentle, limited))

    path_m = gentle.to_metres(by_spline)
    assert accelerations_mps2(path_m, 0.1).max() <= 4.001 and np.linalg.norm(steps(path_m), axis=-1).max() <= 3
    assert least_separation(path_m) >= 50 and np.allclose(path_m[0], bases)
    assert ((by_spline - wanted) ** 2).sum() == pytest.approx(((by_slot - wanted) ** 2).sum(), rel=0.02)
