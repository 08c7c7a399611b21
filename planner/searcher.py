"""One problem's search, by the method that suits it, ending in the exact check."""

from dataclasses import dataclass, replace

import numpy as np

from ..models.check import check_plan
from ..models.flight import lap_energy_j, wind_mps
from ..models.plan import Plan, Search
from ..models.scenario import Scenario
from ..models.types import Array, Scheme
from ..models.units import JOULES_PER_WH
from .bounds import quick_bound
from .infeasibility import nothing_found
from .monitor import Monitor
from .options import Options
from .problem import Design, Problem, to_plan

_BATTERY_TRIES, _BATTERY_STEP = 5, 0.99
"""Wind changes what a path takes of the battery. Each try cuts the battery in still air by the excess, and a little."""


@dataclass(frozen=True)
class Searcher:
    options: Options
    monitor: Monitor
    hint_m: Array | None

    def solve(self, problem: Problem, most: int) -> Plan:
        """Return the best checked plan that is found, of up to ``most`` tasks, or raise `NoPlanError`."""
        return (self._exact if problem.needs.moments else self._sampled)(problem, most)

    def _exact(self, problem: Problem, most: int) -> Plan:
        """Plan where the MSE has a closed form."""
        best, record = checked(problem, self._search(problem, most, 0)), self._record()
        # Both methods are local, so the joint scheme also tries each narrower one that might still win.
        narrower: tuple[Scheme, ...] = ("static", "equal-power", "orthogonal") if problem.scheme == "joint" else ()
        for scheme in narrower[: 2 if problem.links_per_slot == 1 else 3]:
            tasks, inner = best.tasks_per_cluster if best else 0, replace(problem, scheme=scheme)
            if (
                tasks < most
                and not self.monitor.must_stop()
                and (bound := quick_bound(inner.uncapped(), tasks).tasks) > tasks
            ):
                rival = (
                    checked(inner, self._search(inner, min(bound, most), tasks))
                    if self._may_beat(inner, best)
                    else None
                )
                best = rival if rival and rival.tasks_per_cluster > tasks else best
        if best is None:
            raise nothing_found(problem, self.monitor.stopped)
        return replace(best, search=record)

    def _may_beat(self, narrower: Problem, best: Plan | None) -> bool:
        if best is None or self.options.method != "fast" or np.isfinite(narrower.max_gap).any():
            return True
        from .fast.search import may_beat

        return may_beat(narrower, best.tasks_per_cluster, narrower.from_metres(best.positions_m), self.monitor)

    def _sampled(self, problem: Problem, most: int) -> Plan:
        """Plan on samples of the fading."""
        from .fading.search import ceiling, search
        from .fading.surrogate import surrogate_problem, with_battery

        surrogate = surrogate_problem(problem.scenario, problem.scheme, problem.needs)
        estimate, battery_wh = ceiling(surrogate), surrogate.scenario.fleet.battery_wh or np.inf
        for _ in range(_BATTERY_TRIES):
            best = checked(
                surrogate, search(surrogate, most, self.monitor, short_waits=self._short_waits), problem.scenario
            )
            if best is None:
                raise nothing_found(surrogate, self.monitor.stopped)
            used_j = lap_energy_j(best.positions_m, best.scenario.mission.slot_s, wind_mps(problem.needs.world.flight))
            if (excess := used_j.max() / JOULES_PER_WH / battery_wh) <= 1:
                break
            still_wh = lap_energy_j(best.positions_m, best.scenario.mission.slot_s).max() / JOULES_PER_WH
            surrogate = with_battery(surrogate, float(still_wh * _BATTERY_STEP / excess))
        assert best is not None
        return noting(replace(best, search=self._record()), ceiling_tasks=max(estimate, best.tasks_per_cluster))

    @property
    def _short_waits(self) -> bool:
        return self.options.prefer == "delay"

    def _search(self, problem: Problem, most: int, beaten: int) -> Design | None:
        if self.options.method == "fast":
            from .fast.search import search

            hint = None if self.hint_m is None else problem.from_metres(self.hint_m)
            return search(problem, most, self.monitor, short_waits=self._short_waits, beaten=beaten, hint=hint)
        from .paper.bisection import bisect

        return bisect(problem, most, self.monitor, solver=self.options.solver, scheduling=self.options.scheduling)

    def _record(self) -> Search:
        history, relaxed = tuple(self.monitor.history), tuple(self.monitor.relaxed_tasks)
        return Search(method=self.options.method, scheme=self.options.scheme, history=history, relaxed_tasks=relaxed)


def checked(problem: Problem, design: Design | None, scenario: Scenario | None = None) -> Plan | None:
    """Return a design's plan if it is valid, for ``scenario`` if the problem's own only stood in for that."""
    if design is None or not np.isfinite(design.power_w).all():
        return None
    candidate = to_plan(problem, design)
    candidate = replace(candidate, scenario=scenario) if scenario else candidate
    return candidate if check_plan(candidate).valid else None


def noting(found: Plan, **facts: object) -> Plan:
    """Return the plan with these facts in the record of its search."""
    return replace(found, search=found.search and found.search.model_copy(update=facts))
