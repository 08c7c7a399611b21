"""Setting each link's planned power so that it meets its target, after Foschini and Miljanic."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.plans.plan import Plan
from ...models.support.types import Array
from ..problem.design import IDLE, Design, sharing_groups
from ..problem.margins import Loads
from .assessment import MOST_CHANGE, Assessment, ByFormula

_MOST_ROUNDS = 7
"""Needs even out within two or three, and within these also where interference feeds back."""
_PROGRESS, _SPARE = 0.8, 0.99
"""A design is given up once a round leaves more than this share of the worst link's excess, above this load."""
_OVERSHOOT = 1.01
"""Each round aims this far past the need, so that the last one ends inside the target."""
_HOPELESS = 1.015
"""A design is given up once its links need this much more than the budgets, after they were evened out."""
_FULL = 0.999
"""The load of a design that holds, even if only within the tolerance of its forecast."""
_THRIFTY = 0.96
"""For the least energy, powers fall until the links' mean need is this near to 1."""


class Fitted(NamedTuple):
    design: Design | None
    """None unless every link meets its needs."""
    loads: Loads
    """About what meeting them takes. For a design that fails, some load is above 1."""
    assessment: Assessment


def fit_powers(design: Design, links: ByFormula, plan_of: Callable[[Design], Plan], *, is_thrifty: bool) -> Fitted:
    """Scale the powers of a design until each link has what it needs, within the real budgets and peaks.

    Clusters that share slots rise and fall together. Unless it ``is_thrifty``, it spends all that the budgets allow.
    """
    problem, owners, groups = links.problem, links.owners, sharing_groups(links.problem, design.schedule)
    may_vary = problem.scheme.controls_power
    if may_vary:  # The search's powers were mean powers.
        design = _scaled(design, 1 / links.demand())

    held, worst, error = None, np.inf, np.inf
    for number in range(_MOST_ROUNDS):
        unscaled = plan_of(design)
        affordable = problem.budget_w / links.taken_w(design, unscaled)
        most = np.minimum(links.most_growth(design, unscaled), 1 if is_thrifty and may_vary else np.inf)
        applied = _least_in_group(groups, np.minimum(affordable, most))
        design = _scaled(design, applied[owners])
        of_the_peak = design.power_w[design.schedule != IDLE].max(axis=-1) / problem.peak_w[owners]
        design, clipping = _scaled(design, 1 / np.maximum(of_the_peak, 1)), np.maximum(of_the_peak, 1)

        assessment = links.assess(design, plan_of(design))
        need = assessment.need
        # By cluster: the share of its budget that its links would take, were each given just what it needs.
        mean_need = np.bincount(owners, need / clipping) / np.bincount(owners) * applied / affordable
        loads = Loads(
            mean_need if may_vary else _most_by_cluster(owners, need),
            _most_by_cluster(owners, need * of_the_peak / clipping / links.settled),
        )
        if need.max() <= links.settled:
            held = Fitted(design, loads._replace(budget=np.minimum(loads.budget, _FULL)), assessment)
            if not (is_thrifty and may_vary) or need.mean() > _THRIFTY:
                break
        else:
            load, has_stalled = loads.budget.max(), number > 1 and need.max() - 1 > _PROGRESS * (worst - 1)
            is_hopeless = load > (_HOPELESS if number else links.far_off) or (has_stalled and load > _SPARE)
            is_no_help = need.max() >= MOST_CHANGE and assessment.error.mean() >= error
            if is_hopeless or is_no_help or not may_vary:
                break
        worst, error = need.max(), assessment.error.mean()
        change = np.where(problem.has_target[owners], need * np.maximum(assessment.boost, 1), 1)
        design = _scaled(design, np.clip(change, 1 / MOST_CHANGE, MOST_CHANGE) * _OVERSHOOT)

    if not held and loads.peak.max() <= 1:  # Something must be in the way, or the search would try the same again.
        tightest = owners[need.argmax()] if loads.budget.max() < _SPARE else loads.budget.argmax()
        loads.budget[tightest] = max(loads.budget[tightest], _HOPELESS)
    return held or Fitted(None, loads, assessment)


def _scaled(design: Design, by_link: Array) -> Design:
    power_w = design.power_w.copy()
    power_w[design.schedule != IDLE] *= by_link[:, None]
    return replace(design, power_w=power_w)


def _least_in_group(groups: Array, values: Array) -> Array:
    least = np.full(len(groups), np.inf)
    np.minimum.at(least, groups, values)
    return np.asarray(least[groups])


def _most_by_cluster(owners: Array, values: Array) -> Array:
    most = np.zeros(owners.max() + 1)
    np.maximum.at(most, owners, values)
    return most
