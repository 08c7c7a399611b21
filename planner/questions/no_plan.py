"""Why no plan was found, and what would give one."""

from dataclasses import replace

from ...models.access import access_of
from ...models.causes import causes_in
from ...models.errors import NoPlanError, plural
from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ..bounds import Bound, from_outside, upper_bound
from ..bounds.impossible import refuse_impossible_count, remedies, too_far
from ..forecast.floors import causes_of, cures_of, highest_floor
from ..job.job import Goal, Job
from ..loop import Outcome
from ..problem.problem import Problem
from ..problem.schemes import JOINT
from .best import among_schemes, best_outcome, problem_of
from .doubt import of_hidden_devices, on_fewer_sites
from .ordering import in_own_order, listed_as
from .prices import adaptive_tasks

_MUCH_OF_A_TARGET = 0.5
"""A floor that takes more of a target than this is given as a cause."""
_WORTH_NAMING = 0.1
"""Of the floor. Where no cause has that much, the floor comes from the devices' peak power."""


def best_or_why_not(job: Job, scenario: Scenario, needs: Needs, goal: Goal) -> Plan:
    """Return the best plan that has all the stated tasks, or raise `NoPlanError` with the cause and the mend."""
    try:
        return _whole_plan(best_outcome(job, scenario, needs, goal), job)
    except NoPlanError as error:
        problem, cause = problem_of(job, in_own_order(scenario), needs), error
    if problem.counts.stated.any() and not problem.counts.goal:
        # The stated counts have left no task for the other clusters. If those ask for one, that shows what can be met.
        one_each = replace(problem, counts=replace(problem.counts, stated=problem.tasks_at(1) / problem.counts.slots))
        try:
            outcome = among_schemes(one_each, goal, job)
            return listed_as(_whole_plan(outcome, job), scenario)
        except NoPlanError as error:
            cause = error
    fewer_sites, hidden = on_fewer_sites(job, problem), of_hidden_devices(problem)
    causes = [fewer_sites] if fewer_sites else [str(cause), *_of_the_conditions(problem)]
    survey = ["To measure your own site's gains, fly `aircomp survey`"] if fewer_sites or hidden else []
    raise NoPlanError(". ".join([*causes, *hidden, *survey]))


def _whole_plan(outcome: Outcome, job: Job) -> Plan:
    problem, bound, found = outcome
    if outcome.whole_plan and found:
        return found
    refuse_impossible_count(problem, upper_bound(problem))
    stopped = job.context.deadline.stopped
    raise _short_of_the_needs(problem, found, bound, stopped) if found else _nothing_found(problem, stopped)


def _of_the_conditions(problem: Problem) -> list[str]:
    """Say which of the conditions takes most of a target, by the forecast; and what would help."""
    if problem.task_cost or not causes_in(problem.needs.world) or not problem.has_target.any():
        return []
    floor, advice = highest_floor(problem), []
    is_high = floor.mse > _MUCH_OF_A_TARGET * problem.needs.mse_targets(problem.scenario)[floor.cluster]
    causes = [pair for pair in causes_of(problem, floor) if pair[1] > _WORTH_NAMING * floor.mse] if is_high else []
    if causes:
        (largest, most), *others = causes
        also = "".join(f"; {c.label} gives {mse:.3g}" for c, mse in others[:2])
        advice.append(
            f"Of the MSE that no power removes from {problem.name(floor.cluster)}, the largest cause is "
            f"{largest.label} ({largest.keys[0]}). Alone it gives {most:.3g} of {floor.mse:.3g}{also}"
        )
        if cures := cures_of(problem, floor):
            advice.append(f"Any of these would lower that enough: {'; '.join(cures)}")
        elif largest in access_of(problem.needs.world).causes:
            advice.append("Try packets: --conditions lora")
    if tasks := adaptive_tasks(problem):
        advice.append(f"Radios that adapt would give about {plural(tasks, 'task')}: add --conditions adaptive")
    return advice


def _short_of_the_needs(problem: Problem, best: Plan, bound: Bound, stopped: bool) -> NoPlanError:
    """Return the error for stated counts that the ``best`` plan falls short of."""
    counts = zip(best.scenario.clusters, best.task_counts(), strict=True)
    can_be_met = ", ".join(
        f"{count:,} for {each.name}" for each, count in sorted(counts, key=lambda pair: pair[0].name)
    )
    mend = "Ask for fewer. Or else " + remedies(problem, "mission.duration_s").replace("Raise", "raise")
    if bound.tasks < (problem.counts.goal or 0):
        verdict = (
            f"the tasks that are needed are proved impossible, because of {bound.limited_by(problem, bound.tasks)}"
        )
    elif stopped:
        verdict, mend = "the search was stopped before it had the tasks that are needed", "Give it more time"
    else:
        verdict = "none was found with the tasks that are needed, though they are not proved impossible"
    return NoPlanError(f"{verdict}. These counts can be met: {can_be_met}. {mend}")


def _nothing_found(problem: Problem, stopped: bool) -> NoPlanError:
    """Return the error for a search that found no plan, although none of the proofs rules one out."""
    if stopped:
        return NoPlanError("the search was stopped before it had a valid plan. Give it more time")
    if problem.has_caps and (problem.has_closed_form or problem.task_cost):
        urgent = int(problem.max_gap.argmin())
        return NoPlanError(
            f"none was found that serves {problem.name(urgent)} every "
            f"{problem.max_gap[urgent] * problem.scenario.mission.slot_s:g} s: in that time the UAVs do not come near "
            "enough to every cluster for its power limits. " + remedies(problem, "the cap")
        )
    if problem.task_cost:
        label = access_of(problem.needs.world).label
        return NoPlanError(f"none was found that brings every device within reach of {label}. {remedies(problem)}")
    if not problem.has_closed_form:
        limits = ["max_error" if any(cluster.max_error for cluster in problem.scenario.clusters) else "mse_target"]
        limits += ["max_outage"] if problem.needs.max_outage else []
        limits += ["the cap"] if problem.has_caps else []
        return NoPlanError(
            f"none was found whose every link meets its target under these conditions. {remedies(problem, *limits)}"
        )
    if problem.given_path_m is not None:
        return NoPlanError("none was found along the given path. Fly nearer to the clusters, or raise the power")
    if problem.scenario.no_fly and problem.path_is_free:
        covered = [f"{problem.name(c)}{words}" for c in range(problem.clusters) if (words := from_outside(problem, c))]
        return NoPlanError(
            f"none was found that keeps out of {', '.join(zone.label for zone in problem.zones[:6])} and serves "
            f"{'; '.join(covered) or 'every cluster'}. {remedies(problem)}, or shrink the zones or their margins"
        )
    other_scheme = "" if problem.scheme is JOINT or not problem.scheme.flies else ", or use the joint scheme"
    return NoPlanError(too_far(problem, "none was found in which the UAVs") + other_scheme)
