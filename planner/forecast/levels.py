"""The forecast for an access that asks a level of every device: by how much must each cluster's gains rise?"""

import bisect
import math
from dataclasses import replace

import numpy as np

from ...models.access import ByLevel, Outcome, Sending, TaskCost, Tasks
from ...models.channel.sampler import FadingSampler
from ...models.plans.check import slots_of_tasks
from ...models.plans.plan import Plan
from ...models.radios.mse import IDEAL
from ...models.support.types import Array
from ..bounds import quick_bound
from ..bounds.impossible import refuse_impossible_flight
from ..job.job import Goal, Job
from ..problem.design import IDLE, Design, to_plan
from ..problem.envelope import Envelope
from ..problem.margins import Loads, Margins
from ..problem.problem import Problem
from .duty import within_the_duty_cycle
from .forecaster import Forecast, Forecaster
from .paths import PathSampler

_FIRST_AIM, _AIM = 0.94, 0.95
"""Of an allowed error: what the search aims for, and what the forecast accepts."""
_RISES = np.geomspace(1, 4, 17)
"""A larger one would overshoot, since the next path comes nearer, where less fades."""
_AIMS = np.geomspace(1, 0.02, 8)
"""Under fading, devices that add in the air may aim for these shares of what is planned, to keep some for fades."""
_DRAWS, _DRAWS_FOR_SITES, _LONG_RUN_TASKS = 20_000, 300, 12
"""Of the fading: for a cluster's link over all its devices; or of the shadows, each with so many tasks."""
_MOST_GAINS = 3e6
"""In all. Past this, the draws are fewer."""
_TIME_DEVIATIONS = 2.5


def task_costs(problem: Problem, access: ByLevel, caution: float) -> list[TaskCost]:
    """Return the ways to do the tasks that a search may try."""
    return access.costs(problem.scenario, _FIRST_AIM * _allowed(problem, access, caution))


def _allowed(problem: Problem, access: ByLevel, caution: float) -> Array:
    return access.allowed_errors(problem.scenario, problem.needs.mse_targets(problem.scenario)) / caution


class LevelForecaster(Forecaster):
    """The search knows the levels exactly where nothing fades. Elsewhere this raises them until a draft holds."""

    def __init__(self, problem: Problem, goal: Goal, job: Job, access: ByLevel) -> None:
        super().__init__(problem, goal, job)
        self.is_exact, self._access = True, access
        self._cost, self._allowed = (
            task_costs(problem, access, goal.caution)[goal.way],
            _allowed(problem, access, goal.caution),
        )
        channel = self._world.channel
        self._fades = channel.has_fast_fading or channel.has_shadows or self._world.flight.position_error_m > 0

    def first_margins(self, most_tasks: int) -> Margins:
        none, ones = np.zeros(self._problem.clusters), np.ones(self._problem.clusters)
        envelope = Envelope.of(self._problem.scenario, self._world.flight)
        refuse_impossible_flight(self._problem.scenario, envelope)
        return Margins(envelope, IDEAL, none, None, Loads(ones, ones), none, ones / self._caution, self._cost)

    def most_tasks(self, margins: Margins, bound: int) -> int:
        model = margins.model_of(self._problem)
        return within_the_duty_cycle(model, self._usual_sending, min(bound, quick_bound(model).tasks))

    def _usual_sending(self) -> Sending:
        return self._access.sending_at(self._problem.scenario, self._cost)

    def ceiling(self, margins: Margins, *, with_reserve: bool = False) -> None:
        return None

    def of(self, design: Design, margins: Margins) -> Forecast:
        plan, rises, aims = to_plan(margins.model_of(self._problem), design), [], []
        self._context.report(f"Forecasting {plan.tasks_per_cluster} tasks")
        room_s = slots_of_tasks(plan) * plan.scenario.mission.slot_s
        for cluster, (numbers, tasks, laps) in enumerate(self._sampled(plan)):
            rise, aim = self._least_rise(cluster, tasks, laps, room_s[numbers])
            rises.append(rise)
            aims.append(aim)
        if max(rises) > 1:
            return Forecast(None, less_room=np.array(rises))
        return Forecast(replace(design, aim=np.where(design.schedule == IDLE, 1, np.array(aims)[design.schedule])))

    def _least_rise(self, cluster: int, tasks: Tasks, laps: int, room_s: Array) -> tuple[float, float]:
        """Return the factor on a cluster's gains at which it holds, and the best share of its level to aim for."""

        def load_at(rise: float, aim: float) -> float:
            risen = tasks._replace(gain=tasks.gain * rise, eta=tasks.eta / math.sqrt(rise * aim))
            return self._load(cluster, self._access.outcome(self._problem.scenario, cluster, risen), laps, room_s)

        def best_at(rise: float) -> tuple[float, float]:
            best = load_at(rise, 1), 1.0
            for aim in _AIMS[1:] if self._fades and self._access.adds_in_the_air else ():
                if (load := load_at(rise, aim)) > best[0]:
                    break
                best = load, aim
            return best

        load, aim = best_at(1)
        if load <= 1:
            return 1.0, aim
        return float(
            _RISES[bisect.bisect_left(_RISES, True, 1, len(_RISES) - 1, key=lambda r: best_at(r)[0] <= 1)]
        ), aim

    def _load(self, cluster: int, outcome: Outcome, laps: int, room_s: Array) -> float:
        """Return the largest share of a limit: of the mean error, that on most sites, outage, and the slots."""
        needs, error = self._problem.needs, outcome.error / self._allowed[cluster]
        by_link = error.mean(axis=1)
        time_s = outcome.time_s.mean(axis=1) + _TIME_DEVIATIONS * outcome.time_s.std(axis=1)
        loads = [(by_link.max() if self._access.adds_in_the_air else by_link.mean()) / _AIM, (time_s / room_s).max()]
        target = (self._problem.scenario.clusters[cluster].mse_target or np.inf) * self._problem.norms[cluster]
        if share := needs.share_of_sites(needs.world):
            long_run = outcome.error.mean(axis=0).reshape(laps, -1).mean(axis=0)
            loads.append(np.quantile(long_run, 1 - (1 - share) / (2 * self._problem.clusters)) / target)
        if needs.max_outage:
            loads.append(np.quantile(outcome.error, 1 - needs.max_outage / 2) / target)
        return float(max(loads))

    def _sampled(self, plan: Plan) -> list[tuple[list[int], Tasks, int]]:
        """Return each cluster's links with samples of their fading, and the laps that each draw of the shadows has."""
        scenario, sampler, found = plan.scenario, PathSampler(plan, FadingSampler(plan.scenario, self._world, 1)), []
        noise_w = np.concatenate([sampler.noise_w(number) for number in range(len(plan.links))])
        affordable = _MOST_GAINS / sum(link.power_w.size for link in plan.links)
        for index, (numbers, tasks) in enumerate(self._access.tasks_in(scenario, plan.positions_m, plan.links)):
            tasks, draws, laps = tasks._replace(noise_w=noise_w[numbers]), _DRAWS / scenario.clusters[index].size, 1
            if plan.made_for.share_of_sites(self._world):
                laps = math.ceil(_LONG_RUN_TASKS / len(numbers))
            if self._fades:
                draws = max(min(draws, affordable) / laps, _DRAWS_FOR_SITES if plan.made_for.min_sites else 32)
                places = sampler.places(index, numbers, (int(draws), laps))
                paths = (sampler.as_planned(n, place, int(draws) * laps) for n, place in places)
                tasks = tasks._replace(fading=np.array([each.own.true**2 for each in paths]))
            found.append((numbers, tasks, laps if self._fades else 1))
        return found
