"""The most tasks under one delay cap. A tour that calls several times a lap at each cluster keeps its waits short."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.support.types import Array
from ..crew import Job
from ..monitor import Monitor
from ..problem import Problem
from .multistart import MultiStart
from .path_step import PathStep
from .relaxation import Relaxation
from .rounding import Incumbent, largest_count, refine, solution_at
from .starts import short_of_time, starting_paths

_OPTIMISM, _SLACK_TASKS = 1.05, 0.7
"""A rounding seldom beats its relaxation by more than this factor and so many tasks; past that it is not tried."""
_FEW_VISITS, _FIRST_SHARE = 0.45, 0.6
"""A tour with this share of the visits that a cap suggests is often best: it comes nearer, and meets the cap with a few
tasks from afar. Its path must bend to that, so its counts are climbed from this share of the most."""
_TIGHT_TASKS, _BENDING_TASKS = 6, 3
"""Under a cap that takes more tasks than the first, a path is first bent to the cap's own tasks and a few more."""
_LEAST_LAP_SLOTS = 3
"""A shorter lap has no path to speak of, and a longer one that hovers serves as well."""
AT_THE_BOUND, _SHORT_OF = 0.997, 0.995
"""A soft schedule wastes a little: one with this share of the bound has reached it, and one that is the slack short of
that share of a count does not round to it on a tour with no room to bend."""
_RIPENING = 1.03
"""What the later stages of a multi-start add to its first, at most."""


class _Tour(NamedTuple):
    """A kind of start."""

    visits: int
    everywhere: bool = False
    """Whether it calls so often at every cluster, or only at those with a cap of their own."""
    thorough: bool = False
    """Whether it is a second search, with other starts, which are all tried even if one promises the bound."""


class Visits:
    """Solves one problem under any cap on the gaps. Each number of visits is relaxed once, and only as far as needed.

    No answer depends on what was asked before. A ``hint`` is a path that did well on a like problem.
    """

    def __init__(self, problem: Problem, bound: int, monitor: Monitor, hint: Array | None = None) -> None:
        self.problem, self.bound, self.monitor, self._hint = problem, bound, monitor, hint
        self.most = (
            1 if problem.scheme == "static" else max(1, problem.slots // max(_LEAST_LAP_SLOTS, problem.clusters))
        )
        """The most visits to a cluster that are tried."""
        self._step, self._short_of_time = PathStep(problem, problem.slots), hint is None and short_of_time(problem)
        self._rounded: dict[tuple[int, int], Incumbent | None] = {}
        self._searches: dict[_Tour, MultiStart] = {}
        self._expected: dict[_Tour, Job[MultiStart]] = {}
        self._relaxations: dict[_Tour, Relaxation | None] = {}

    def best(
        self, gap: float, beaten: int, most: int, looser: Incumbent | None = None, tighter: Incumbent | None = None
    ) -> Incumbent | None:
        """Return the most tasks found, above ``beaten`` and up to ``most``, with no gap longer than ``gap`` slots.

        The solutions of a ``looser`` and a ``tighter`` cap add starts that bend a path to this one.
        """
        capped, best = self.problem.capped(gap), None
        for source, keeps_cap in self._sources(capped, looser, tighter):
            needed = 0 if source == _Tour(1, thorough=True) or (tighter and source is tighter.relaxation) else beaten
            hopeful = not isinstance(source, _Tour) or may_reach(self._promise(source) * _RIPENING, needed)
            start = (self._relaxed(source) if hopeful else None) if isinstance(source, _Tour) else source
            if start and may_reach(start.estimate, needed):
                relaxation = _under(start, capped)
                if not keeps_cap and capped.least_tasks > _TIGHT_TASKS:
                    largest_count(
                        relaxation, self._step, 0, 0, min(most, capped.least_tasks + _BENDING_TASKS), self.monitor
                    )
                guess = start.estimate if keeps_cap else _FIRST_SHARE * most
                best = largest_count(relaxation, self._step, guess, beaten, most, self.monitor) or best
                beaten = best.tasks if best else beaten
            if beaten >= most or (beaten and self.monitor.must_stop()):
                break
        return best

    def __getstate__(self) -> dict[str, object]:
        """A helper gets what is known, and none of the jobs that are under way."""
        return vars(self) | {"_expected": {}}

    def expect(self, visits: int) -> None:
        """Let an idle core begin on the `promise` of so many visits, which may be asked for."""
        if (tour := _Tour(visits, everywhere=visits > 1)) not in self._searches | self._expected:
            self._expected[tour] = self.monitor.ahead(self._started, tour)

    def promise(self, visits: int) -> float:
        """Return about the most tasks of a tour that calls so often at every cluster, at a small part of its cost."""
        return self._promise(_Tour(visits, everywhere=visits > 1))

    def with_visits(self, visits: int, tasks: int) -> Incumbent | None:
        """Return a solution of this count in which every cluster is served in each of so many parts of the lap."""
        if (visits, tasks) not in self._rounded:
            start, self._rounded[visits, tasks] = self._relaxed(_Tour(visits, everywhere=visits > 1)), None
            if start and start.estimate + _SLACK_TASKS >= tasks * _SHORT_OF:
                relaxation = _under(start, self.problem.capped(math.ceil(self.problem.slots / visits)))
                found = largest_count(relaxation, self._step, tasks, tasks - 1, tasks, self.monitor, patient=False)
                self._rounded[visits, tasks] = found
        return self._rounded[visits, tasks]

    def rescheduled(self, found: Incumbent, gap: int) -> Incumbent | None:
        """Return the same count on the same path with no gap longer than ``gap``, if the budgets allow it."""
        relaxation = _under(found.relaxation, self.problem.capped(gap))
        solution = solution_at(relaxation, found.tasks, most_load=1)
        return Incumbent(found.tasks, solution, relaxation) if solution and solution.load <= 1 else None

    def one_of(self, laps: int) -> "Visits":
        """Return the search for one of so many equal laps, which goes on from what is known of that."""
        short = Visits(_short_lap(self.problem, laps), self.bound // laps, self.monitor)
        short._searches[_Tour(1)] = self._search(_Tour(laps, everywhere=True))
        return short

    def _sources(
        self, capped: Problem, looser: Incumbent | None, tighter: Incumbent | None
    ) -> Iterator[tuple["_Tour | Relaxation", bool]]:
        """Yield what to start from, each with whether its tour calls often enough for the cap as it is."""
        laps, everywhere = capped.slots / capped.max_gap.min(), bool(np.isfinite(capped.max_gap).all())
        away = 1 - capped.links_per_slot / capped.clusters  # A visit lasts a while, so fewer than ``laps`` may do.
        wanted = math.ceil(away * laps), math.ceil(laps), round(_FEW_VISITS * laps)
        usual, often, few = (int(np.clip(visits, 1, self.most)) for visits in wanted)
        for visits in dict.fromkeys([usual, often]):
            yield _Tour(visits, everywhere and visits > 1), True
        if usual == often == 1 and not looser and (self._search(_Tour(1)).has_enough or self._short_of_time):
            yield _Tour(1, thorough=True), True  # The bound was promised and missed, or flight makes for local optima.
        if tighter and capped.scheme != "static":
            yield tighter.relaxation, True
        if looser and capped.scheme != "static" and (not tighter or capped.least_tasks <= _TIGHT_TASKS):
            yield looser.relaxation, False
        if looser and 1 < few < usual:
            yield _Tour(few, everywhere), False

    def _laps(self, tour: _Tour) -> int:
        """Return how often one short lap is flown. With bases each part of the lap differs, so the whole is relaxed."""
        return tour.visits if tour.everywhere and self.problem.bases is None else 1

    def _promise(self, tour: _Tour) -> float:
        return self._search(tour).promise * self._laps(tour)

    def _search(self, tour: _Tour) -> MultiStart:
        if tour not in self._searches:
            self._searches[tour] = job.result() if (job := self._expected.pop(tour, None)) else self._started(tour)
        return self._searches[tour]

    def _started(self, tour: _Tour) -> MultiStart:
        problem, laps = self.problem, self._laps(tour)
        if laps > 1:
            hint = self._search(_Tour(1)).first_path if problem.uavs > 1 else None
            starts = starting_paths(_short_lap(problem, laps), 1, self.bound / laps, of_many=True, hint=hint)
        else:
            problem = problem.capped(problem.slots - 1) if tour.everywhere else problem
            starts = starting_paths(
                problem, tour.visits, self.bound, hint=self._hint if tour == _Tour(1) else None, again=tour.thorough
            )
        enough = np.inf if tour.thorough else self.bound * AT_THE_BOUND / laps
        return MultiStart(starts, enough, self.monitor, slowly=tour.thorough and self._short_of_time)

    def _relaxed(self, tour: _Tour) -> Relaxation | None:
        """Return a tour's best relaxation on all the slots; None if no flyable path came of it."""
        if tour not in self._relaxations:
            search, laps = self._search(tour), self._laps(tour)
            found = copy.copy(search.best(self.monitor))
            step = self._step if laps == 1 else PathStep(found.pricing.problem, found.pricing.problem.slots)
            flyable = refine(found, step, self.monitor, briefly=search.has_enough)
            self._relaxations[tour] = None if not flyable else found if laps == 1 else self._repeated(found, laps)
        return self._relaxations[tour]

    def _repeated(self, short: Relaxation, laps: int) -> Relaxation | None:
        """Return the relaxation of a short lap that is flown ``laps`` times."""
        tasks = short.estimate * laps
        pricing = replace(short.pricing, problem=self.problem).for_tasks(tasks, exact=False)
        whole = Relaxation(pricing, np.tile(short.path, (laps, 1, 1)), np.ones(self.problem.clusters, dtype=int))
        whole.tasks, whole.history = tasks, [round(count * laps, 3) for count in short.history]
        whole.shortlist = None if short.shortlist is None else np.tile(short.shortlist, (laps, 1, 1))
        whole.regrid(self.problem.slots)
        if (path := self._step.repair(whole.path)) is None:
            return None
        whole.path = path
        return whole


def may_reach(estimate: float, beaten: int) -> bool:
    return not beaten or estimate * _OPTIMISM + _SLACK_TASKS >= beaten + 1


def _under(start: Relaxation, capped: Problem) -> Relaxation:
    relaxation = copy.copy(start)
    relaxation.pricing = replace(start.pricing, problem=capped)
    return relaxation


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
