"""One problem's search, by the method that suits it, ending in the exact check."""

from dataclasses import dataclass, replace

import numpy as np

from ..models.flight.energy import lap_energy_j, wind_mps
from ..models.plans.check import check_plan
from ..models.plans.plan import Plan, Search
from ..models.scenario import Scenario
from ..models.support.types import Array, Scheme
from ..models.support.units import JOULES_PER_WH
from .bounds import Bound, quick_bound, upper_bound
from .infeasibility import nothing_found
from .monitor import Monitor
from .options import Options
from .problem import Design, Problem, to_plan

_NARROWER: tuple[Scheme, ...] = ("static", "equal-power", "orthogonal")
"""The last differs from the joint scheme only where links can share a slot."""
_BATTERY_TRIES, _BATTERY_STEP = 5, 0.99
"""Wind changes what a path takes of the battery. Each try cuts the battery in still air by the excess, and a little."""


@dataclass(frozen=True)
class Searcher:
    options: Options
    monitor: Monitor
    hint_m: Array | None

    def solve(self, problem: Problem, bound: Bound, most: int) -> Plan:
        """Return the best checked plan that is found, of up to ``most`` tasks, with a bound; or raise `NoPlanError`."""
        first = self._exact(problem, most) if problem.needs.moments else self._sampled(problem, most)
        record, proof = first.search if first else self._record(), self.monitor.ahead(_tightened, problem, bound, first)
        # Both methods are local, so the joint scheme also tries each narrower one that might still win.
        best = self._or_narrower(problem, first, most) if problem.needs.moments and problem.scheme == "joint" else first
        if best is None:
            raise nothing_found(problem, self.monitor.stopped)
        bound = proof.result() if best is first else _tightened(problem, bound, best)
        best = replace(best, search=record, upper_bound=bound.tasks)
        return noting(
            best, limited_by=bound.limited_by(problem, best.tasks_per_cluster), stopped_early=self.monitor.stopped
        )

    def _exact(self, problem: Problem, most: int) -> Plan | None:
        """Plan where the MSE has a closed form."""
        found = checked(problem, self._search(problem, most, 0))
        return found and replace(found, search=self._record())

    def _or_narrower(self, problem: Problem, first: Plan | None, most: int) -> Plan | None:
        best, tasks = first, first.tasks_per_cluster if first else 0
        if tasks >= most or self.monitor.must_stop():
            return best
        narrower = [replace(problem, scheme=scheme) for scheme in _NARROWER[: 2 if problem.links_per_slot == 1 else 3]]
        hopes = self.monitor.map(self._hope, [(inner, first) for inner in narrower])
        for inner, hope in zip(narrower, hopes, strict=True):
            if (hope := min(hope, most)) > tasks and not self.monitor.must_stop():
                rival = checked(inner, self._search(inner, hope, tasks))
                best, tasks = (
                    (rival, rival.tasks_per_cluster) if rival and rival.tasks_per_cluster > tasks else (best, tasks)
                )
        return best

    def _hope(self, narrower: Problem, wider: Plan | None) -> int:
        """Return a narrower scheme's bound; or 0 if its relaxation comes nowhere near the wider plan's count."""
        tasks = wider.tasks_per_cluster if wider else 0
        bound = quick_bound(narrower.uncapped(), tasks).tasks
        if bound <= tasks or wider is None or self.options.method != "fast" or np.isfinite(narrower.max_gap).any():
            return bound
        from .fast.search import may_beat

        return bound if may_beat(narrower, tasks, narrower.from_metres(wider.positions_m), self.monitor) else 0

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


def _tightened(problem: Problem, bound: Bound, found: Plan | None) -> Bound:
    """Return a bound that has learnt from a plan. Under a delay cap it was made as tight as it gets beforehand."""
    worth_trying = found and found.tasks_per_cluster < bound.tasks and np.isinf(problem.max_gap).all()
    return upper_bound(problem, found) if worth_trying else bound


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
