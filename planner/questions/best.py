"""The best plan for a scenario: that of its own scheme, or of a narrower one that happens to do better."""

import contextlib
from dataclasses import replace

from ...models.access import level_access_of
from ...models.errors import NoPlanError
from ...models.plans.delay import access_delays_s
from ...models.plans.figures import figure_of
from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ..bounds import Bound, quick_bound, upper_bound
from ..fast.mean_mse import least_mean_mse
from ..fast.search import may_reach
from ..fast.shortening import may_wait_less
from ..fast.starts import as_static
from ..forecast.levels import task_costs
from ..job.job import Aim, Goal, Job
from ..job.options import Options
from ..loop import Outcome, solve
from ..problem.design import checked, from_plan, level_of, noting
from ..problem.problem import Problem, build_problem
from ..problem.schemes import EQUAL_POWER, JOINT, ORTHOGONAL, SCHEMES, STATIC
from .ordering import in_own_order, listed_as
from .record import recorded


def best_outcome(job: Job, scenario: Scenario, needs: Needs, goal: Goal) -> Outcome:
    """Return the best plan that is found, with its bounds. Raises `NoPlanError` if none can exist."""
    fleet, ordered = scenario.fleet, in_own_order(scenario)
    if goal.aim == "mse" and level_access_of(needs.world):  # There only a higher level lowers the error.
        goal = goal._replace(aim="margin")
    if not SCHEMES[job.options.scheme].flies and fleet.static_positions_m == "best" and not fleet.bases_m:
        outcome = _at_best_positions(job, ordered, needs, goal)
    else:
        outcome = among_schemes(problem_of(job, ordered, needs), goal, job)
    return outcome._replace(plan=outcome.plan and listed_as(outcome.plan, scenario))


def best_or_none(job: Job, scenario: Scenario, needs: Needs, goal: Goal) -> Plan | None:
    """Return the best plan that has all the stated tasks, if one is found."""
    with contextlib.suppress(NoPlanError):
        return best_outcome(job, scenario, needs, goal).whole_plan
    return None


def problem_of(job: Job, scenario: Scenario, needs: Needs) -> Problem:
    problem = build_problem(scenario, job.options.scheme, needs, job.given_path_m)
    return problem if problem.scheme.flies else as_static(problem)


def among_schemes(problem: Problem, goal: Goal, job: Job) -> Outcome:
    """Both methods are local, so the joint scheme also tries each narrower one that might still win."""
    _, bound, best = _among_ways(problem, goal, job)
    proved, hovering = _tightened(problem, bound, best), None
    aim = goal.aim if job.options.method == "fast" else "count"
    for narrower in _narrower_schemes(problem):
        level = level_of(problem, best)
        may_tie = best is not None and _may_lose_a_tie(narrower, best, aim, job)
        to_beat = level - 1 if may_tie else max(level, goal.at_least - 1)
        if to_beat >= proved.tasks or job.context.deadline.has_passed():
            continue
        rival = _rival(narrower, best, to_beat, goal, job)
        if rival and not narrower.scheme.flies and problem.ends is None:
            hovering = level_of(problem, rival)
        if rival and (not best or _rank(problem, rival, aim) < _rank(problem, best, aim)):
            best = _widened(problem, rival, aim, job)
            proved = proved if level_of(problem, rival) == level else _tightened(problem, bound, rival)
    if best:
        best = noting(recorded(problem, best, proved, aim, job), may_hover=hovering == level_of(problem, best) or None)
    return Outcome(problem, proved, best)


def _among_ways(problem: Problem, goal: Goal, job: Job) -> Outcome:
    """Where slower tasks reach further, try one way after another while those may still give more."""
    best, access = solve(problem, goal, job), level_access_of(problem.needs.world)
    for way in range(1, len(task_costs(problem, access, goal.caution)) if access else 0):
        level = level_of(problem, best.plan)
        if level >= best.bound.tasks or job.context.deadline.has_passed():
            break
        slower = solve(problem, goal._replace(way=way, at_least=max(level + 1, goal.at_least)), job)
        best = slower if slower.plan else best
    return best


def with_fleet(scenario: Scenario, **keys: object) -> Scenario:
    return scenario.model_copy(update={"fleet": scenario.fleet.model_copy(update=keys)})


def _at_best_positions(job: Job, scenario: Scenario, needs: Needs, goal: Goal) -> Outcome:
    """UAVs that may stand anywhere are those of a joint plan with no speed, whose bound holds for any positions."""
    motionless = with_fleet(scenario, max_speed_mps=0.0, static_positions_m=None)
    jointly = replace(job, options=Options(prefer=job.options.prefer), hint_m=None)
    anywhere = among_schemes(problem_of(jointly, motionless, needs), goal, jointly)
    if not (standing := anywhere.whole_plan):
        return anywhere
    assert standing.search is not None
    chosen = with_fleet(scenario, static_positions_m=tuple(map(tuple, standing.positions_m[0].tolist())))
    found = replace(noting(standing, scheme="static"), scenario=chosen)
    with contextlib.suppress(NoPlanError):
        again = among_schemes(problem_of(job, chosen, needs), goal, job).whole_plan
        if again and (sum(again.task_counts()) >= sum(found.task_counts()) or job.options.method == "paper"):
            found = again
    found = noting(found, limited_by=standing.search.limited_by, lower_bound=standing.search.lower_bound)
    return anywhere._replace(plan=replace(found, upper_bound=standing.upper_bound))


def _narrower_schemes(problem: Problem) -> list[Problem]:
    """Where a forecast must judge each draft, they would cost several times the wait, and are left out."""
    if problem.task_cost and problem.scheme is JOINT and problem.path_is_free:
        return [as_static(replace(problem, scheme=STATIC))]
    if problem.scheme is not JOINT or not problem.has_closed_form:
        return []
    schemes = [STATIC, EQUAL_POWER] if problem.path_is_free else [EQUAL_POWER]
    if problem.links_per_slot > 1:
        schemes.append(ORTHOGONAL)
    narrower = [replace(problem, scheme=scheme) for scheme in schemes]
    return [each if each.scheme.flies else as_static(each) for each in narrower]


def _rival(narrower: Problem, wider: Plan | None, to_beat: int, goal: Goal, job: Job) -> Plan | None:
    """Return a narrower scheme's plan, unless its bound or the wider plan's path shows it far from ``to_beat``."""
    if quick_bound(narrower, to_beat).tasks <= to_beat:
        return None
    # The static scheme's whole search takes little longer than an estimate.
    is_slow = job.options.method == "fast" and narrower.scheme.flies
    if wider and is_slow and not may_reach(narrower, to_beat + 1, narrower.from_metres(wider.positions_m), job.context):
        return None
    # Where a tie counts, the search must be the very one that this scheme would get on its own.
    at_least = to_beat + 1 if goal.aim in ("count", "polish") else 1
    with contextlib.suppress(NoPlanError):
        return _among_ways(narrower, goal._replace(at_least=at_least), job).plan
    return None


def _may_lose_a_tie(narrower: Problem, best: Plan, aim: Aim, job: Job) -> bool:
    """Say whether a narrower scheme with the same counts might do better on the preferred figure."""
    is_short = level_of(narrower, best) < (narrower.counts.goal or 0)
    if aim in ("count", "polish") or is_short or job.context.deadline.has_passed():
        return False
    if aim != "delay" or not narrower.scheme.flies:
        return True
    gap = round(figure_of(best, "delay") / narrower.slot_s)
    return may_wait_less(narrower, level_of(narrower, best), gap, job.context)


def _rank(problem: Problem, found: Plan, aim: Aim) -> tuple[float, ...]:
    """Of two plans with equal counts and equal waits, the better has more margin."""
    figures = [] if aim in ("count", "polish") else [figure_of(found, aim)]
    if aim == "delay":
        figures += [round(access_delays_s(found).mean.mean(), 9), figure_of(found, "margin")]
    return -level_of(problem, found), *figures


def _widened(problem: Problem, narrower: Plan, aim: Aim, job: Job) -> Plan:
    """Return a narrower scheme's plan; where the mean MSE is sought, lowered by the joint scheme's freedoms."""
    if aim != "mse" or narrower.search is None:
        return narrower
    lowered = least_mean_mse(problem, from_plan(problem, narrower), job.context)
    return checked(problem, lowered, narrower.search) or narrower


def _tightened(problem: Problem, bound: Bound, found: Plan | None) -> Bound:
    """Return a bound that has learnt from a plan. Under a delay cap it was made as tight as it gets beforehand."""
    if found is None or level_of(problem, found) >= bound.tasks or problem.has_caps:
        return bound
    return upper_bound(problem, found)
