"""One problem's search, by the method that suits it, ending in the exact check and a bound."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..models.access import access_of
from ..models.errors import NoPlanError
from ..models.flight.energy import battery_j, lap_energy_j, wind_mps
from ..models.plans.check import Constraint, check_plan
from ..models.plans.delay import access_delays_s
from ..models.plans.figures import figure_of
from ..models.plans.plan import Plan, Search
from ..models.radios.mse import IDEAL
from ..models.scenario import Scenario
from ..models.support.types import Array
from ..models.support.units import JOULES_PER_WH
from .bounds import Bound, quick_bound, upper_bound
from .bounds.figures import least_energy, least_mean_error
from .bounds.impossible import nothing_found, short_of_the_needs
from .job.context import Context
from .job.options import Aim, Options
from .problem.design import Design, from_plan, to_plan
from .problem.detours import rerouted
from .problem.placement import by_way_of_static_positions
from .problem.pricing import Pricing
from .problem.problem import Problem
from .problem.schemes import EQUAL_POWER, JOINT, ORTHOGONAL, STATIC

_BATTERY_TRIES = 5
"""Under wind. Two are usual."""


@dataclass(frozen=True)
class Searcher:
    options: Options
    context: Context
    hint_m: Array | None
    aim: Aim
    is_trial: bool
    """Whether it only matters if the stated counts are met, and not what falls short of them."""

    def solve(self, problem: Problem, bound: Bound, most: int) -> Plan:
        """Return the best checked plan that is found, up to the level ``most``, with bounds; or raise `NoPlanError`."""
        beaten = (problem.counts.goal or 1) - 1 if self.is_trial else 0
        best = self._first(problem, most, beaten)
        proved, may_hover = bound if self.is_trial else _tightened(problem, bound, best), None

        # Both methods are local, so the joint scheme also tries each narrower one that might still win.
        for narrower in self._narrower_schemes(problem):
            level = level_of(problem, best)
            to_beat = level - 1 if best and self._may_lose_a_tie(narrower, best) else max(level, beaten)
            if to_beat >= min(most, proved.tasks) or self.context.deadline.has_passed():
                continue
            hope = min(self._most_to_expect(narrower, best, to_beat), most)
            if hope <= to_beat:
                continue
            # Where a tie counts, the search must be the very one that this scheme would get on its own.
            rival = self._in_closed_form(narrower, hope, 0 if self.aim != "count" else to_beat)
            if rival and not narrower.scheme.flies and problem.ends is None:
                may_hover = level_of(problem, rival)
            if rival and (not best or self._rank(problem, rival) < self._rank(problem, best)):
                best = self._widened(problem, rival)
                proved = proved if level_of(problem, rival) == level else _tightened(problem, bound, rival)

        stopped, goal = self.context.deadline.stopped, problem.counts.goal
        if best is None:
            raise nothing_found(problem, stopped)
        if goal and level_of(problem, best) < goal:
            raise short_of_the_needs(problem, best, proved, stopped)
        limit = "" if goal else proved.limited_by(problem, level_of(problem, best))
        best = replace(best, upper_bound=None if goal else proved.tasks)
        best = noting(best, hidden_device=None if goal else _hidden_device(problem, best))
        best = noting(
            best, may_hover=may_hover == level_of(problem, best) or None, lower_bound=self._least(problem, best)
        )
        best = noting(best, kept_path=True) if problem.given_path_m is not None and problem.scheme.flies else best
        return noting(
            best, method=self.options.method, scheme=problem.scheme.name, limited_by=limit, stopped_early=stopped
        )

    def _first(self, problem: Problem, most: int, beaten: int) -> Plan | None:
        """Search by the method that the conditions call for."""
        if access_of(problem.needs.world).causes:
            from .framing import plan_with_a_frame

            for_count = partial(replace(self, aim="count")._without_a_frame, most=most, beaten=beaten)
            as_preferred = None if self.aim == "count" else partial(self._without_a_frame, most=most, beaten=beaten)
            return plan_with_a_frame(problem, for_count, as_preferred, self.context)
        if problem.has_closed_form:
            return self._in_closed_form(problem, most, beaten)
        return self._on_samples(problem, most)

    def _without_a_frame(self, lowered: Problem, most: int, beaten: int) -> Plan | None:
        """A refusal would name targets that the user never gave, so it is left to the caller."""
        most = min(most, quick_bound(lowered).tasks)
        try:
            return self._first(lowered, most, beaten) if most > beaten else None
        except NoPlanError:
            return None

    def _widened(self, problem: Problem, narrower: Plan) -> Plan:
        """Return a narrower scheme's plan; where the mean MSE is sought, lowered by the joint scheme's freedoms."""
        if self.aim != "mse":
            return narrower
        from .fast.mean_mse import least_mean_mse

        return checked(problem, least_mean_mse(problem, from_plan(problem, narrower), self.context)) or narrower

    def _rank(self, problem: Problem, found: Plan) -> tuple[float, ...]:
        """Of two plans with equal counts and equal waits, the better has more margin."""
        figures = [] if self.aim == "count" or self.options.method == "paper" else [figure_of(found, self.aim)]
        if figures and self.aim == "delay":
            figures += [round(access_delays_s(found).mean.mean(), 9), figure_of(found, "margin")]
        return -level_of(problem, found), *figures

    def _may_lose_a_tie(self, narrower: Problem, best: Plan) -> bool:
        """Say whether a narrower scheme with the same counts might do better on the preferred figure."""
        is_short = level_of(narrower, best) < (narrower.counts.goal or 0)
        if self.aim == "count" or self.options.method == "paper" or is_short:
            return False
        if self.aim != "delay" or not narrower.scheme.flies:
            return True
        from .fast.shortening import may_wait_less

        gap = round(figure_of(best, "delay") / narrower.scenario.mission.slot_s)
        return may_wait_less(narrower, level_of(narrower, best), gap, self.context)

    def _least(self, problem: Problem, found: Plan) -> float | None:
        """Return a proved bound under the preferred figure, for plans with these counts."""
        counts = np.array(found.task_counts())
        if self.aim == "energy" and problem.has_closed_form:
            return least_energy(problem, counts)
        if self.options.prefer == "mse" and problem.moments == IDEAL:
            from .fast.mean_mse import budget_prices

            with_power_control = replace(problem, scheme=replace(problem.scheme, controls_power=True))
            return least_mean_error(problem, counts, *budget_prices(with_power_control, from_plan(problem, found)))
        return None

    def _in_closed_form(self, problem: Problem, most: int, beaten: int) -> Plan | None:
        if self.options.method == "paper":
            from .paper.bisection import bisect

            design = bisect(problem, most, self.context, solver=self.options.solver, scheduling=self.options.scheduling)
        else:
            from .fast.search import search

            hint = None if self.hint_m is None else problem.from_metres(self.hint_m)
            design = search(problem, most, self.context, aim=self.aim, beaten=beaten, hint=hint)
        return checked(problem, design)

    def _on_samples(self, problem: Problem, most: int) -> Plan:
        from .forecast.search import adopted_from, ceiling, search
        from .forecast.surrogate import inverting_surrogate, surrogate_problem, with_battery

        surrogate = surrogate_problem(problem.scenario, problem.scheme.name, problem.needs)
        surrogate = replace(surrogate, given_path_m=problem.given_path_m)
        inverting = inverting_surrogate(problem.scenario, problem.scheme.name, problem.needs)
        estimate = ceiling(surrogate)
        flight = problem.needs.world.flight
        slot_s, ends_m = problem.scenario.mission.slot_s, problem.scenario.fleet.ends_m
        for _ in range(_BATTERY_TRIES):
            design = search(surrogate, most, self.context, self.aim)
            if inverting:
                rival = replace(inverting, scenario=surrogate.scenario, given_path_m=problem.given_path_m)
                tasks = design.tasks(surrogate) if design else 0
                adopted = adopted_from(rival, surrogate, tasks, most, self.context, self.aim)
                design = adopted or design
            best = checked(surrogate, design, problem.scenario)
            if best is None:
                raise nothing_found(surrogate, self.context.deadline.stopped)
            in_wind_j = lap_energy_j(best.positions_m, slot_s, wind_mps(flight), ends_m).max()
            excess = in_wind_j / battery_j(problem.scenario.fleet, flight)
            if excess <= 1:
                break
            # The path step knows only still air, so it gets a battery that is smaller by the excess, and a little.
            in_still_air_wh = lap_energy_j(best.positions_m, slot_s, ends_m=ends_m).max() / JOULES_PER_WH
            surrogate = with_battery(surrogate, float(0.99 * in_still_air_wh / excess))
        assert best is not None
        return best if problem.counts.goal else noting(best, ceiling_tasks=max(estimate, level_of(problem, best)))

    def _narrower_schemes(self, problem: Problem) -> list[Problem]:
        if problem.scheme is not JOINT or not problem.has_closed_form or self.context.deadline.has_passed():
            return []
        schemes = [STATIC, EQUAL_POWER] if problem.path_is_free else [EQUAL_POWER]
        if problem.links_per_slot > 1:
            schemes.append(ORTHOGONAL)
        narrower = [replace(problem, scheme=scheme) for scheme in schemes]
        return [each if each.scheme.flies else as_static(each) for each in narrower]

    def _most_to_expect(self, narrower: Problem, wider: Plan | None, tasks: int) -> int:
        """Return a narrower scheme's bound; or 0 if on the wider plan's path, it is far from beating ``tasks``."""
        bound = quick_bound(narrower, tasks).tasks
        is_quick = not narrower.scheme.flies  # Its whole search takes little longer than an estimate.
        if bound <= tasks or wider is None or self.options.method != "fast" or narrower.has_caps or is_quick:
            return bound
        from .fast.rounding import may_beat
        from .fast.search import relaxed_count

        estimate = relaxed_count(narrower, tasks + 1, narrower.from_metres(wider.positions_m), self.context)
        if not narrower.scheme.controls_power:  # Its relaxation lets links go a little past their targets.
            estimate *= 0.97
        return bound if may_beat(estimate, tasks) else 0


def as_static(problem: Problem) -> Problem:
    """Return the static scheme's problem. Between a base and an end, it keeps a path that hovers for all it can."""
    if problem.ends is None:
        return problem
    from .fast.steps.path_step import PathStep

    free = replace(problem, scheme=JOINT)
    path = rerouted(free, by_way_of_static_positions(free))
    flyable = PathStep(free, free.slots).repair(path)
    path_m = problem.to_metres(path if flyable is None else flyable)
    path_m[0] = problem.scenario.fleet.bases_m
    return replace(problem, given_path_m=path_m)


def level_of(problem: Problem, found: Plan | None) -> int:
    return problem.counts.level_of(np.array(found.task_counts())) if found else 0


def _tightened(problem: Problem, bound: Bound, found: Plan | None) -> Bound:
    """Return a bound that has learnt from a plan. Under a delay cap it was made as tight as it gets beforehand."""
    if found is None or level_of(problem, found) >= bound.tasks or problem.has_caps:
        return bound
    return upper_bound(problem, found)


def _hidden_device(problem: Problem, found: Plan) -> str | None:
    """Name the device whose budget is worth more tasks than those of all others together, if a site has one."""
    if problem.channel.falls_with_distance or not problem.prices_each_device or problem.sizes.max() < 3:
        return None
    from .fast.site.prices import on_path

    settled = on_path(Pricing.uniform(problem), problem.from_metres(found.positions_m), None)
    if settled is None:
        return None
    # At the optimum, a device's price over the sum of the rewards is the part of the count that its budget pays for.
    tasks_paid = settled.pricing.weight[:, None] * settled.pricing.share / settled.rewards.sum()
    cluster, device = map(int, np.unravel_index(tasks_paid.argmax(), tasks_paid.shape))
    if tasks_paid.max() < settled.tasks / 2 or problem.sizes[cluster] < 3:
        return None
    own = problem.scenario.clusters[cluster]
    x_m, y_m = own.xy_m[device]
    return f"{own.device_name(device)}, at ({x_m:.0f}, {y_m:.0f}) m"


def checked(problem: Problem, design: Design | None, scenario: Scenario | None = None) -> Plan | None:
    """Return a design's plan if it is valid, for ``scenario`` if the problem's own only stood in for that.

    It may have fewer tasks than are stated, since that tells the user which counts can be met.
    """
    if design is None or not np.isfinite(design.power_w).all():
        return None
    search = Search(
        method="fast", scheme=problem.scheme.name, history=design.history, relaxed_tasks=design.relaxed_tasks
    )
    candidate = replace(to_plan(problem, design), scenario=scenario or problem.scenario, search=search)
    broken = {violation.constraint for violation in check_plan(candidate).violations}
    return None if broken - {Constraint.NEEDED_TASKS} else candidate


def noting(found: Plan, **facts: object) -> Plan:
    """Return the plan with these facts in the record of its search."""
    return replace(found, search=found.search and found.search.model_copy(update=facts))
