"""The most tasks under one delay cap. A tour that calls several times a lap at each cluster keeps its waits short."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..monitor import Monitor
from ..problem import Problem
from .multistart import best_relaxation
from .path_step import PathStep, resample
from .relaxation import Relaxation
from .rounding import Incumbent, estimate, largest_count, refine
from .starts import starting_paths

_OPTIMISM, _SLACK_TASKS = 1.05, 0.7
"""A rounding seldom beats its relaxation by more than this factor and so many tasks; past that it is not tried."""
_FEW_VISITS, _FIRST_SHARE = 0.45, 0.6
"""A tour with this share of the visits that a cap suggests is often best: it comes nearer, and meets the cap with a few
tasks from afar. Its path must bend to that, so its counts are climbed from this share of the most."""
_TIGHT_TASKS, _BENDING_TASKS = 6, 3
"""Under a cap that takes more tasks than the first, a path is first bent to the cap's own tasks and a few more."""
_LEAST_LAP_SLOTS = 3
"""A shorter lap has no path to speak of, and a longer one that hovers serves as well."""


class Visits:
    """Solves one problem under any cap on the gaps. Each number of visits is relaxed once."""

    def __init__(self, problem: Problem, bound: int, monitor: Monitor) -> None:
        self.problem, self.bound, self.monitor = problem, bound, monitor
        self._step = PathStep(problem, problem.slots)
        self._relaxations: dict[tuple[int, bool], Relaxation | None] = {}

    def best(self, gap: float, beaten: int, most: int, looser: Incumbent | None = None) -> Incumbent | None:
        """Return the most tasks found, above ``beaten`` and up to ``most``, with no gap longer than ``gap`` slots.

        A ``looser`` cap's solution adds starts that bend a path to the cap.
        The answer does not depend on what was asked before.
        """
        capped, best = self.problem.capped(gap), None
        for start, keeps_cap in self._starts(capped, looser):
            if start and (not beaten or estimate(start) * _OPTIMISM + _SLACK_TASKS >= beaten + 1):
                relaxation = copy.copy(start)
                relaxation.pricing = replace(start.pricing, problem=capped)
                if not keeps_cap and capped.least_tasks > _TIGHT_TASKS:
                    largest_count(
                        relaxation, self._step, 0, 0, min(most, capped.least_tasks + _BENDING_TASKS), self.monitor
                    )
                guess = estimate(start) if keeps_cap else _FIRST_SHARE * most
                best = largest_count(relaxation, self._step, guess, beaten, most, self.monitor) or best
                beaten = best.tasks if best else beaten
            if beaten >= most or (beaten and self.monitor.must_stop()):
                break
        return best

    def _starts(self, capped: Problem, looser: Incumbent | None) -> Iterator[tuple[Relaxation | None, bool]]:
        """Yield relaxations, each with whether its tour calls often enough for the cap as it is."""
        laps, everywhere = capped.slots / capped.max_gap.min(), bool(np.isfinite(capped.max_gap).all())
        most = 1 if capped.scheme == "static" else max(1, capped.slots // max(_LEAST_LAP_SLOTS, capped.clusters))
        away = 1 - capped.links_per_slot / capped.clusters  # A visit lasts a while, so fewer than ``laps`` may do.
        wanted = math.ceil(away * laps), math.ceil(laps), round(_FEW_VISITS * laps)
        usual, often, few = (int(np.clip(visits, 1, most)) for visits in wanted)
        for visits in dict.fromkeys([usual, often]):
            yield self._relaxed(visits, everywhere=everywhere), True
        if looser and capped.scheme != "static":
            yield looser.relaxation, False
        if looser and 1 < few < usual:
            yield self._relaxed(few, everywhere=everywhere), False

    def _relaxed(self, visits: int, *, everywhere: bool) -> Relaxation | None:
        """Return a relaxation on all the slots, whose tour calls so often at every cluster, or at those with a cap."""
        everywhere &= visits > 1
        if (visits, everywhere) not in self._relaxations:
            problem = self.problem.capped(self.problem.slots - 1) if everywhere else self.problem
            if everywhere and problem.bases is None:
                found = self._repeated(visits)
            else:  # Each part of the lap differs, so the whole is relaxed.
                found = best_relaxation(starting_paths(problem, visits, self.bound), self.monitor)
                found = found if refine(found, self._step, self.monitor) else None
            self._relaxations[visits, everywhere] = found
        return self._relaxations[visits, everywhere]

    def _repeated(self, laps: int) -> Relaxation | None:
        """Relax one short lap, and fly it ``laps`` times."""
        short, slots = _short_lap(self.problem, laps), self.problem.slots
        relaxation = best_relaxation(starting_paths(short, 1, self.bound / laps, of_many=True), self.monitor)
        if not refine(relaxation, PathStep(short, short.slots), self.monitor):
            return None
        path = self._step.repair(resample(np.tile(relaxation.path, (laps, 1, 1)), slots))
        if path is None:
            return None
        tasks = estimate(relaxation) * laps
        pricing = replace(relaxation.pricing, problem=self.problem).for_tasks(tasks, exact=False)
        whole = Relaxation(pricing, path, np.ones(self.problem.clusters, dtype=int))
        whole.tasks, whole.history = tasks, [round(count * laps, 3) for count in relaxation.history]
        if relaxation.shortlist is not None:
            whole.shortlist = relaxation.shortlist[
                np.round(np.arange(slots) * laps * short.slots / slots).astype(int) % short.slots
            ]
        return whole


def _short_lap(problem: Problem, laps: int) -> Problem:
    """Return the problem of one of so many laps, with its share of the budgets and of the battery."""
    scenario, slots = problem.scenario, problem.slots // laps
    battery_wh, slot_s = scenario.fleet.battery_wh, scenario.mission.duration_s / laps / slots
    tables = {
        "mission": scenario.mission.model_copy(update={"duration_s": slots * slot_s, "slot_s": slot_s}),
        "fleet": scenario.fleet.model_copy(update={"battery_wh": battery_wh and battery_wh / laps}),
    }
    return replace(
        problem,
        scenario=scenario.model_copy(update=tables),
        budget_w=problem.budget_w / laps,
        max_gap=np.full(problem.clusters, np.inf),
    )
