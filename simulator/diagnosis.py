"""Which causes put a plan over its target, and how much of each it can take."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..models.access import Framed, access_of, level_access_of
from ..models.causes import causes_in, in_effect, keep_only, strength_of
from ..models.clusters import target_of
from ..models.conditions import Conditions
from ..models.errors import InputError, InputWarning, require
from ..models.plans.check import CONSEQUENCES, check_plan
from ..models.plans.plan import Plan, link_targets, mse_in_closed_form, mse_on_paper
from ..models.quantities import by_mse_alone
from ..models.radios.frame import Frame
from ..models.support.cause import Cause
from ..models.support.parallel import answers
from ..models.support.types import Array, Progress, no_progress
from .effects.base import Effect
from .measurement.ledger import Ledger
from .preparation import Sampling, prepare
from .results import Blame, Diagnosis, Result
from .trials import most_blocks
from .world.lap import play_lap

_SYMBOLS_A_RUN, _LEAST_LAPS = 300_000, 32
"""Runs share their draws, so this many give a difference between two to about 2 %."""
_PRECISION, _FAR_OFF = 0.01, 1e3
"""A strength is found to two digits. A ratio past the second number counts as that."""
_NEGLIGIBLE = 0.02
"""A plan that cannot take this part of a cause's span takes none of it."""
_CHANGE_THE_ESTIMATE = ("channel.", "flight.", "hardware.estimate_error_db", "link.pilot_symbols", "effects.")


def diagnose(
    plan: Plan,
    conditions: Conditions,
    result: Result,
    effects: Sequence[Effect] = (),
    *,
    progress: Progress = no_progress,
) -> Diagnosis:
    """Explain the ``result`` of simulating a plan under ``conditions``, and under the caller's own ``effects``.

    A cause's excess is the mean of what it adds on its own and what it adds to all the others. Closed
    forms are used where they exist, and otherwise short simulations that share their draws. Those
    take each task's MSE given its slot's channel, which scatters far less than a sampled error.
    Without all the effects that the result was made with, it names no cause, and says so in `Diagnosis.cannot_tell`.
    """
    for effect in effects:
        require(effect, Effect, "effects", "an instance of your subclass")
    strangers = [effect.name for effect in effects if effect.name not in result.own_effects]
    if strangers:
        raise InputError(f"effects: the result was made without {strangers[0]}; pass those that simulate() had")
    if obstacle := _obstacle(result, conditions, effects):
        warnings.warn(obstacle, InputWarning, stacklevel=2)
        return _undecided(plan, result, obstacle)

    conditions = in_effect(conditions, plan.scenario)
    leans_on_them = not all(covariance.is_the_papers for covariance in plan.scenario.covariances)
    has_its_data = leans_on_them and in_effect(plan.made_for.world, plan.scenario).data == conditions.data
    scenario = by_mse_alone(plan.for_data(conditions.data).scenario)
    plan = replace(plan, scenario=scenario.model_copy(update={"data": conditions.data if has_its_data else None}))
    worlds = _Worlds(plan, conditions, result, effects)
    causes = worlds.causes
    everything = worlds.with_only(causes).by_cluster
    nothing = worlds.with_only([]).by_cluster
    worst = int(everything.argmax())

    def blame_of(cause: Cause) -> Blame:
        alone, others = worlds.with_only([cause]), worlds.with_only([other for other in causes if other != cause])
        worst_ratio = partial(worlds.worst_ratio_at, cause)
        return Blame(
            cause=cause.label,
            key=cause.keys[0],
            strength=strength_of(cause, conditions),
            unit=cause.unit,
            excess=float((alone.by_cluster - nothing + everything - others.by_cluster)[worst]) / 2,
            share=0,
            lost_rate=alone.lost_rate,
            on_target_up_to=_harshest(cause, worst_ratio, 1 + 1e-6),
            in_tolerance_up_to=_harshest(cause, worst_ratio, 1 + result.tolerance),
        )

    def with_adaptive_radios() -> float | None:
        adaptive = conditions.with_adaptive_radios()
        if adaptive == conditions or level_access_of(conditions):
            return None
        return float(worlds.measure(keep_only(adaptive, causes_in(adaptive)), effects).by_cluster.max())

    jobs: list[Callable[[], Any]] = [with_adaptive_radios, *(partial(blame_of, cause) for cause in causes)]
    adaptive_ratio, *blames = answers(jobs, partial(progress, "Finding the cause"), 1 if effects else None)
    all_excess = sum(max(blame.excess, 0) for blame in blames) or 1
    blames = [blame.model_copy(update={"share": max(blame.excess, 0) / all_excess}) for blame in blames]
    return Diagnosis(
        cluster=plan.scenario.clusters[worst].name,
        mse_ratio=float(everything[worst]),
        ideal_ratio=float(nothing[worst]),
        adaptive_ratio=adaptive_ratio,
        causes=tuple(sorted(blames, key=lambda blame: (-blame.lost_rate, -blame.excess))),
    )


def _obstacle(result: Result, conditions: Conditions, effects: Sequence[Effect]) -> str | None:
    """Say why the worlds behind a result cannot be played again, if they cannot."""
    if result.policy:
        return f"cannot tell the causes, since the policy {result.policy.name} flew this run, and not the plan"
    if not access_of(conditions).adds_in_the_air:
        return "cannot tell the causes with packet radios; their error comes from rounding, and from missed devices"
    missing = [name for name in result.own_effects if name not in [effect.name for effect in effects]]
    if missing:
        return f"cannot tell the causes without {', '.join(missing)}, which the run had; pass them as effects=[...]"
    return None


def _undecided(plan: Plan, result: Result, obstacle: str) -> Diagnosis:
    """Return what was measured, with no cause."""
    ratios = _sampled_ratios(result)
    worst = int(ratios.argmax())
    return Diagnosis(
        cluster=result.clusters[worst].name,
        mse_ratio=float(ratios[worst]),
        ideal_ratio=float(_cluster_means(plan, _ideal_ratios(plan))[worst]),
        causes=(),
        cannot_tell=obstacle,
    )


class _Outcome(NamedTuple):
    """Of one world. Ratios are of MSE to target."""

    by_cluster: Array
    worst: float
    """Of any link where there is a closed form, and otherwise of any cluster."""
    lost_rate: float


class _Worlds:
    """Measures a plan with some of the causes of its world switched off, each such world once."""

    def __init__(self, plan: Plan, conditions: Conditions, result: Result, effects: Sequence[Effect]) -> None:
        self._plan, self._conditions, self._result = plan, conditions, result
        self._effects = {Cause(f"the effect {effect.name}", (f"effects.{effect.name}",)): effect for effect in effects}
        self._given = [
            cause
            for cause in causes_in(conditions)
            if cause.choice or (plan.scenario.data and cause.keys[0].startswith("data."))
        ]
        """What is no fault of the world: the radios, and the data that the plan was made for."""
        self.causes = [*(cause for cause in causes_in(conditions) if cause not in self._given), *self._effects]
        self._plays_as_planned = not any(each.constraint in CONSEQUENCES for each in check_plan(plan).violations)
        self._known: dict[tuple[object, ...], _Outcome] = {}
        self._frames = access_of(conditions).frames(plan.scenario, plan.positions_m, plan.links)

    def with_only(self, causes: Sequence[Cause], strength: float | None = None) -> _Outcome:
        """Measure with these causes alone, the first at ``strength`` if that is given."""
        # The radios stay on, except that inversion does nothing without fading, and would hide a closed form.
        faded = any(cause.keys[0].startswith(_CHANGE_THE_ESTIMATE) for cause in causes)
        radios = [radio for radio in self._given if faded or radio.choice != "invert"]
        conditions = keep_only(self._conditions, [*causes, *radios], causes[0] if causes else None, strength)
        effects = [self._effects[cause] for cause in causes if cause in self._effects]
        frames = [Framed.with_flaws(frame, causes) for frame in self._frames] if access_of(conditions).causes else []
        return self.measure(conditions, effects, frames)

    def worst_ratio_at(self, cause: Cause, strength: float) -> float:
        try:
            return self.with_only([cause], strength).worst
        except InputError:  # A wind in which no UAV can hover.
            return math.inf

    def measure(self, conditions: Conditions, effects: Sequence[Effect], frames: Sequence[Frame] = ()) -> _Outcome:
        key = conditions.model_dump_json(), *(effect.name for effect in effects), *frames
        if key not in self._known:
            has_closed_form = self._plays_as_planned and not effects
            mse = mse_in_closed_form(self._plan, conditions, frames) if has_closed_form else None
            if mse is not None:
                ratios = mse / link_targets(self._plan)
                self._known[key] = _Outcome(_cluster_means(self._plan, ratios), float(ratios.max(initial=0)), 0.0)
            else:
                self._known[key] = self._sample(conditions, effects, frames)
        return self._known[key]

    def _sample(self, conditions: Conditions, effects: Sequence[Effect], frames: Sequence[Frame]) -> _Outcome:
        laps_differ = effects or conditions.events or conditions.flight.wind_mps or conditions.flight.tracks
        laps = self._result.laps if laps_differ else 1
        symbols = max(1, sum(link.power_w.size for link in self._plan.links)) * most_blocks(self._frames)
        trials = max(1, min(self._result.trials, max(_LEAST_LAPS, _SYMBOLS_A_RUN // symbols) // laps))
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            setup = prepare(self._plan, conditions, Sampling(trials=trials, laps=laps, seed=self._result.seed), effects)
        setup = replace(setup, frames=frames or setup.frames, is_measured=False)
        batches = (batch for chunk in setup.chunks(range(trials), for_cores=False) for batch in chunk)
        with np.errstate(over="ignore", invalid="ignore"):
            errors, received, _ = np.sum([play_lap(setup, b, Ledger(setup, b)).by_trial().sum(-1) for b in batches], 0)
        ratios = errors / np.maximum(received, 1) / [target_of(cluster) for cluster in self._plan.scenario.clusters]
        played = trials * laps * len(setup.plan.links)
        return _Outcome(ratios, float(ratios.max()), float(1 - received.sum() / played) if played else 0.0)


def _ideal_ratios(plan: Plan) -> Array:
    return np.asarray(mse_on_paper(plan) / link_targets(plan))


def _cluster_means(plan: Plan, by_link: Array) -> Array:
    owners = np.array([link.cluster for link in plan.links], dtype=int)
    return np.asarray(
        np.bincount(owners, by_link, len(plan.scenario.clusters))
        / np.maximum(np.bincount(owners, None, len(plan.scenario.clusters)), 1)
    )


def _sampled_ratios(result: Result) -> Array:
    return np.array([(cluster.mse or 0) / target_of(cluster) for cluster in result.clusters])


def _harshest(cause: Cause, worst_ratio: Callable[[float], float], allowed: float) -> float | None:
    """Return the harshest strength within the cause's span that keeps the ratio allowed; None if next to none does."""
    if cause.span is None:
        return None
    mild, harsh = cause.span

    def strength(part: float) -> float:  # Finest near the harmless end, except on a scale of decibels.
        return mild + (harsh - mild) * (part if mild else part**2)

    def excess(part: float) -> float:
        return math.log(min(max(worst_ratio(strength(part)), 1e-9), _FAR_OFF) / allowed)

    if excess(_NEGLIGIBLE) > 0:
        return None
    if excess(1.0) <= 0:
        return float(harsh)
    from scipy.optimize import brentq

    # Its last bracket is that narrow, so the step back from its root ends on the allowed side.
    precision = _PRECISION / (4 if cause.closed_form else 1)
    part = brentq(excess, _NEGLIGIBLE, 1.0, xtol=precision / 8, rtol=precision)
    return float(f"{strength(part if excess(part) <= 0 else part * (1 - precision) - precision / 8):.3g}")
