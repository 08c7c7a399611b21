"""The forecast of the loop: the margins to begin with, and what each draft of the search really takes."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.access import Sending, access_of
from ...models.channel.fading import mean_beam_gain
from ...models.channel.sampler import FadingSampler
from ...models.moments import unanswered_moments
from ...models.plans.figures import energy_units_w, mse_units
from ...models.plans.plan import Plan, Search
from ...models.radios.demand import DemandStatistics
from ...models.support.points import lengths
from ...models.support.types import Array
from ..bounds import quick_bound, upper_bound
from ..bounds.impossible import below_the_floor, refuse_impossible_flight
from ..job.job import Goal, Job
from ..problem.design import Design, to_plan
from ..problem.envelope import Envelope
from ..problem.margins import Fading, Loads, Margins
from ..problem.offset_cost import OFFSETS, OffsetCost
from ..problem.problem import Problem
from .assessment import Assessment, ByFormula, OnSamples
from .duty import within_the_duty_cycle
from .functions import refuse_errors_of_flaws
from .link import AIM, LinkModel
from .offsets import OffsetSamples
from .orbits import Orbits, best_orbits
from .powers import fit_powers

_USUAL_OFFSET = 0.4
"""In altitudes: how far from its cluster's centre a task tends to be."""
_MOST_FOR_THE_ACCESS = 0.9
"""Of what the floor leaves of a target: the most that a first guess keeps for the access."""
_ROOM_POWER, _ROOM_STEPS = 2, (1.2, 4)
"""A part of a function's error is its rounding, so the room falls by this power of an excess, within these steps."""


class Forecast(NamedTuple):
    design: Design | None
    """The draft with the powers that meet its needs; None if there are none."""
    loads: Loads | None = None
    """What those take; None if the search knew that exactly."""
    figure: float | None = None
    """The energy, the MSE or the margin, if one of those is preferred."""
    less_room: Array | float = 1.0
    """By cluster: the factor by which a search must aim lower, where more power on these links would not do."""


class Forecaster:
    """Judges one problem's drafts: not at all if the search is exact, else by a formula, or else on samples."""

    def __init__(self, problem: Problem, goal: Goal, job: Job) -> None:
        self._problem, self._context, self._world = problem, job.context, problem.needs.world
        self._quantities = {} if problem.has_closed_form else job.quantities
        self.aim, self._caution = goal.aim, goal.caution
        self.is_exact = problem.has_closed_form
        """Whether the search needs no correction of its powers, and so may run from end to end."""
        self._formula = problem.needs.under(self._world.without_link()).moments_on(problem.scenario)
        """The moments of the conditions, if those say all but what the access adds."""
        if self._quantities and self._world.channel.has_fast_fading:  # A function's error takes samples of that.
            self._formula = None
        self._link, self._reserve = LinkModel.of(self._world), np.ones(problem.clusters)

    def first_margins(self, most_tasks: int) -> Margins:
        """Return a guess at the margins. Raises `NoPlanError` if no path or no power can meet the needs."""
        problem, none, ones = self._problem, np.zeros(self._problem.clusters), np.ones(self._problem.clusters)
        envelope = Envelope.of(problem.scenario, self._world.flight)
        margins = Margins(
            envelope, self._formula or unanswered_moments(self._world), none, None, Loads(ones, ones), none, ones
        )
        if self.is_exact:
            return margins
        refuse_impossible_flight(problem.scenario, envelope)
        refuse_errors_of_flaws(problem.scenario, self._quantities, self._link)
        allowed = problem.needs.mse_targets(problem.scenario) * problem.norms
        floors = problem.floors(margins.moments)
        margins = replace(margins, access_error=self._access_errors(allowed, floors))
        if self._formula:
            return margins

        model = replace(margins, access_error=none).model_of(problem)
        rooms = model.allowed * model.covariance.silence / model.cone
        samples = {c: OffsetSamples(model, self._world, c, rooms[c]) for c in problem.has_target.nonzero()[0].tolist()}
        for cluster, sampled in samples.items():
            floors[cluster] = max(floors[cluster], sampled.least_error)
        left = self._room_for_the_access(AIM * allowed, floors)
        margins = replace(margins, access_error=np.minimum(margins.access_error, _MOST_FOR_THE_ACCESS * left))

        model, factors = margins.model_of(problem), np.ones((problem.clusters, len(OFFSETS)))
        for cluster, sampled in samples.items():
            factors[cluster] = sampled.factors(model, AIM * allowed[cluster] - margins.access_error[cluster])
        margins = replace(margins, fading=self._fading(factors))
        radius, self._reserve = self._orbits(margins.model_of(problem), most_tasks)
        return replace(margins, reserves=Loads(self._reserve, ones), radius=radius)

    def most_tasks(self, margins: Margins, bound: int) -> int:
        """Return the highest level that is worth a search, given a bound."""
        return within_the_duty_cycle(self._problem, self._usual_sending, bound)

    def _usual_sending(self) -> Sending:
        return access_of(self._world).sending(self._problem.scenario, np.zeros((0, 0, 2)), ())

    def of(self, design: Design, margins: Margins) -> Forecast:
        if self.is_exact:
            return Forecast(design)
        model = margins.model_of(self._problem)
        self._context.report(f"Forecasting {design.tasks(model)} tasks")

        def plan_of(powered: Design) -> Plan:
            return replace(to_plan(model, powered), search=Search(method="fast", scheme="any", prefer=self.aim))

        links = ByFormula(model, design, self._caution, self._quantities)
        if not self._formula:
            links = OnSamples(
                model, design, self._caution, self._quantities, plan_of(design), self._statistics, self._reserve
            )
        fitted = fit_powers(design, links, plan_of, is_thrifty=self.aim == "energy")
        assessment, owners = fitted.assessment, links.owners
        of_the_mse = np.bincount(owners, assessment.error) / np.bincount(owners) / links.targets
        excess = assessment.function_loads / np.maximum(of_the_mse, 1)
        less_room = np.where(excess > 1, np.clip(excess**_ROOM_POWER, *_ROOM_STEPS), 1)
        return Forecast(fitted.design, fitted.loads, self._figure(links, assessment), less_room)

    def ceiling(self, margins: Margins, *, with_reserve: bool = False) -> int | None:
        """Estimate the most tasks under fading, if every one were at the best place; None without fading.

        Budgets hold only on average, unless it is ``with_reserve``. Then it is about the count that a search finds.
        """
        if margins.fading is None:
            return None
        model = margins.applied_to(self._problem) if with_reserve else margins.model_of(self._problem)
        return upper_bound(_at_best_offsets(model)).tasks

    @cached_property
    def _statistics(self) -> DemandStatistics:
        return DemandStatistics(self._problem.scenario, self._world)

    def _access_errors(self, allowed: Array, floors: Array) -> Array:
        """Ask the access what it adds near each cluster's centre. On a site that may be hidden, so ask for the best."""
        problem, access, errors = self._problem, access_of(self._world), np.zeros(len(floors))
        left = self._room_for_the_access(allowed, floors)
        for cluster in problem.has_target.nonzero()[0].tolist():
            near_m = problem.to_metres(problem.centroids[cluster] + [_USUAL_OFFSET, 0])
            place_m = near_m if problem.channel.falls_with_distance else None
            errors[cluster] = access.error_from(problem.scenario, cluster, place_m, left[cluster])
        return np.asarray(np.minimum(errors, _MOST_FOR_THE_ACCESS * left))

    def _room_for_the_access(self, allowed: Array, floors: Array) -> Array:
        """Return what the floors leave of the allowed errors. Raises `NoPlanError` if the access alone takes more."""
        problem = self._problem
        excess = (floors + self._least_of_the_access) / allowed
        if excess.max() >= 1:
            worst = int(excess.argmax())
            raise below_the_floor(problem, worst, excess[worst] * allowed[worst] / problem.norms[worst])
        return np.asarray(allowed - floors)

    @cached_property
    def _least_of_the_access(self) -> Array:
        problem, access = self._problem, access_of(self._world)
        return np.array([access.least_error(problem.scenario, c, access.causes) for c in range(problem.clusters)])

    def _fading(self, factors: Array) -> Fading:
        problem, link = self._problem, self._link
        median_m = np.median(lengths(problem.centroids[:, None] - problem.centroids))[None] * problem.unit_m
        crossing = FadingSampler(problem.scenario, self._world, 0).mean_power(median_m)

        def hides_some(points: Array, clusters: Array) -> Array:
            return np.asarray(problem.channel.blocked(problem.to_metres(points), clusters).any(axis=-1))

        return Fading(
            OffsetCost(problem.centroids, np.log(factors), hides_some if self._world.channel.map_errors else None),
            # Other clusters fade too; but the plan must also hold in the paper's world, where a link gains its factor.
            interference=max(float(crossing[0]), 1 / factors.min()),
            scattered_share=float(mean_beam_gain(self._world.channel, problem.unit_m, median_m, 0.0).max()),
            # Devices that pace themselves give way to a clip gracefully.
            peak_w=np.inf if link.paces else link.hardware.peak_power_w or np.inf,
        )

    def _orbits(self, model: Problem, most_tasks: int) -> Orbits:
        hovering = quick_bound(_at_best_offsets(model), low_enough=model.slots * model.uavs).tasks
        return best_orbits(model, self._link, self._statistics, min(most_tasks, hovering))

    def _figure(self, links: ByFormula, assessment: Assessment) -> float | None:
        scenario, owners = self._problem.scenario, links.owners
        match self.aim:
            case "energy":
                return float((assessment.spent_w / energy_units_w(scenario)).max())
            case "margin":
                targets = np.array([cluster.mse_target for cluster in scenario.clusters]) * self._problem.norms
                return float((assessment.error / targets[owners]).max())
            case "mse":
                return float((assessment.error / (self._problem.norms * mse_units(scenario))[owners]).mean())
        return None


def _at_best_offsets(model: Problem) -> Problem:
    """Return a problem that bounds can take: the least cost of fading is drawn from the budgets, and no peak binds."""
    assert model.offset_cost is not None
    budget_w = model.budget_w / np.exp(model.offset_cost.log_factors[:, 0])
    return replace(model, budget_w=budget_w, peak_w=model.peak_w * np.inf, offset_cost=None)
