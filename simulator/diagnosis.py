"""Which causes put a plan over its target, and how much of each it can take."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..models.causes import Cause, causes_in, keep_only, on_site, strength_of
from ..models.conditions import Conditions
from ..models.errors import InputError, InputWarning
from ..models.plans.plan import Plan, link_targets, predict_mse
from ..models.radios.mse import moments_of
from ..models.support.types import Array, Progress, no_progress
from .results import Blame, Diagnosis, Result
from .simulation import simulate

_SYMBOLS_A_RUN = 1_500_000
"""Runs share their draws, so this many give a difference between two to about 1 %."""
_BISECTIONS = 8
"""They find a strength to two digits."""
_NEGLIGIBLE = 0.02
"""A plan that cannot take this part of a cause's span takes none of it."""
_CHANGE_THE_ESTIMATE = ("channel.", "flight.", "hardware.estimate_error_db")


def diagnose(plan: Plan, conditions: Conditions, result: Result, *, progress: Progress = no_progress) -> Diagnosis:
    """Explain the ``result`` of simulating a plan under ``conditions``.

    A cause's excess is the mean of what it adds on its own and what it adds to all the others. Closed
    forms are used where they exist, and otherwise short simulations that share their draws.
    """
    conditions = on_site(conditions, plan.scenario)
    radios = [cause for cause in causes_in(conditions) if cause.choice]
    causes = [cause for cause in causes_in(conditions) if not cause.choice]
    measure = _measurer(plan, result)

    def world(chosen: Sequence[Cause], strength: float | None = None) -> tuple[Array, float, float]:
        # The radios stay on, except that inversion does nothing without fading, and would hide a closed form.
        faded = any(cause.keys[0].startswith(_CHANGE_THE_ESTIMATE) for cause in chosen)
        answered = [radio for radio in radios if faded or radio.choice != "invert"]
        return measure(keep_only(conditions, [*chosen, *answered], chosen[0] if chosen else None, strength))

    everything, nothing = world(causes)[0], world([])[0]
    worst = int(everything.argmax())
    excess = [
        float(
            world([c])[0][worst] - nothing[worst] + everything[worst] - world([o for o in causes if o != c])[0][worst]
        )
        / 2
        for c in causes
    ]
    blames = []
    for number, cause in enumerate(causes):
        progress("Finding the cause", number, len(causes))

        def worst_ratio(strength: float, cause: Cause = cause) -> float:
            try:
                return world([cause], strength)[1]
            except InputError:  # A wind in which no UAV can hover.
                return math.inf

        blames.append(
            Blame(
                cause=cause.label,
                key=cause.keys[0],
                strength=strength_of(cause, conditions),
                unit=cause.unit,
                excess=excess[number],
                share=max(excess[number], 0) / (sum(max(e, 0) for e in excess) or 1),
                lost_rate=world([cause])[2],
                on_target_up_to=_harshest(cause, worst_ratio, 1 + 1e-6),
                in_tolerance_up_to=_harshest(cause, worst_ratio, 1 + result.tolerance),
            )
        )
    adaptive = conditions.with_adaptive_radios()
    return Diagnosis(
        cluster=plan.scenario.clusters[worst].name,
        mse_ratio=float(everything[worst]),
        ideal_ratio=float(nothing[worst]),
        adaptive_ratio=None
        if adaptive == conditions
        else float(measure(keep_only(adaptive, causes_in(adaptive)))[0].max()),
        causes=tuple(sorted(blames, key=lambda blame: (-blame.lost_rate, -blame.excess))),
    )


def _measurer(plan: Plan, result: Result) -> Callable[[Conditions], tuple[Array, float, float]]:
    """Return a function that gives each cluster's MSE over target, the worst ratio, and the share of tasks lost."""
    owners = np.array([link.cluster for link in plan.links], dtype=int)
    symbols = max(1, sum(link.power_w.size for link in plan.links))
    known: dict[str, tuple[Array, float, float]] = {}

    def by_cluster(ratios: Array) -> Array:
        return np.asarray(np.bincount(owners, ratios, len(result.clusters)) / np.maximum(plan.task_counts(), 1))

    @cache
    def ideal_offset(laps: int) -> Array:
        """The draws' own luck, which cancels since every run has the same draws."""
        return np.asarray(by_cluster(predict_mse(plan).total / link_targets(plan)) - sampled(Conditions(), laps)[0])

    def sampled(conditions: Conditions, laps: int) -> tuple[Array, float]:
        trials = max(1, min(result.trials, max(32, _SYMBOLS_A_RUN // symbols) // laps))
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            run = simulate(plan, conditions, trials=trials, laps=laps, seed=result.seed, threads=1)
        ratios = np.array([(cluster.mse or 0) / cluster.mse_target for cluster in run.clusters])
        return ratios, float(np.mean([link.lost_rate for link in run.links] or 0))

    def measure(conditions: Conditions) -> tuple[Array, float, float]:
        key = conditions.model_dump_json()
        if key not in known and (moments := moments_of(conditions)):
            ratios = predict_mse(plan, moments).total / link_targets(plan)
            known[key] = by_cluster(ratios), float(ratios.max(initial=0)), 0.0
        elif key not in known:
            laps_differ = conditions.events or conditions.flight.wind_mps or conditions.flight.tracks
            ratios, lost = sampled(conditions, laps := result.laps if laps_differ else 1)
            ratios = ratios + ideal_offset(laps)
            known[key] = ratios, float(ratios.max()), lost
        return known[key]

    return measure


def _harshest(cause: Cause, worst_ratio: Callable[[float], float], allowed: float) -> float | None:
    """Return the harshest strength within the cause's span that keeps the ratio allowed; None if next to none does."""
    if cause.span is None:
        return None
    mild, harsh = cause.span

    def strength(part: float) -> float:  # Finest near the harmless end, except on a scale of decibels.
        return mild + (harsh - mild) * (part if mild else part**2)

    if worst_ratio(harsh) <= allowed:
        return float(harsh)
    if worst_ratio(strength(_NEGLIGIBLE)) > allowed:
        return None
    low, high = _NEGLIGIBLE, 1.0
    for _ in range(_BISECTIONS + 2 * cause.closed_form):
        middle = (low + high) / 2
        low, high = (middle, high) if worst_ratio(strength(middle)) <= allowed else (low, middle)
    return float(f"{strength(low):.3g}")
