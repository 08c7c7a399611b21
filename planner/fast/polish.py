"""Among plans of one task count: first the most MSE margin, then the calmest path."""

from dataclasses import replace

import numpy as np

from ...models.types import Array
from ..control import Control
from ..pricing import EqualPowerPricing, Pricing
from ..problem import IDLE, Design, Problem
from .exact import Layout, balance, reroute
from .path import PathStep
from .sets import by_cluster

_CALM_COST = 1.002
"""A calmer path may raise a cluster's load by this factor, about 0.01 dB of margin."""


def polish(layout: Layout, steering: Pricing, step: PathStep, control: Control) -> Design:
    """Return a design with the layout's schedule that is at least as far within its targets."""
    problem = layout.pricing.problem
    if problem.scheme != "static" and not control.must_stop():
        layout = _calm(_lighten(layout, steering, step, control), step)
    if isinstance(layout.pricing, EqualPowerPricing):
        return layout.design
    return _spend_the_rest(problem, _tighten(layout, 3 if control.must_stop() else 12))


def _lighten(layout: Layout, steering: Pricing, step: PathStep, control: Control) -> Layout:
    """Fit the path to the schedule. Slack clusters keep some weight, since their spare power is margin too."""
    moved = replace(layout, pricing=steering)
    for _ in range(4):
        if not control.must_stop():
            moved = reroute(moved, step, floor=0.1)
    moved = balance(moved, 8)
    return moved if moved.load <= min(1, layout.load * _CALM_COST) else layout


def _calm(layout: Layout, step: PathStep) -> Layout:
    even = replace(layout, pricing=replace(layout.pricing, weight=1 / np.maximum(layout.loads, 1e-100)))
    for calm in (0.5, 0.05, 0.005):
        # With no slope, the points that serve a link are tied to where they are, and the rest fall slack.
        path = step.move(layout.path, np.zeros_like(layout.path), even.quote.curvature, calm)
        calmer = replace(layout, path=path)
        if step.is_flyable(path) and (calmer.loads <= np.minimum(1, layout.loads * _CALM_COST)).all():
            return calmer
    return layout


def _sharing_groups(problem: Problem, schedule: Array) -> Array:
    """Label the clusters so that two which ever share a slot, even through others, have the same label."""
    labels = np.arange(problem.clusters)
    for together in np.unique(schedule, axis=0):
        joined = labels[together[together != IDLE]]
        labels[np.isin(labels, joined)] = joined.min(initial=problem.clusters)
    return labels


def _tighten(layout: Layout, rounds: int) -> Design:
    """Lower each group's targets by a common factor, until some device of the group has no power left."""
    problem, schedule = layout.pricing.problem, layout.schedule
    groups = _sharing_groups(problem, schedule)

    def group_loads(layout: Layout) -> Array:
        worst = np.zeros(problem.clusters)
        np.maximum.at(worst, groups, layout.loads)
        return np.asarray(worst[groups])

    power_w, loads = layout.quote.power_w.copy(), group_loads(layout)
    held, missed = np.ones(problem.clusters), np.zeros(problem.clusters)
    held_load, factor = loads, held
    for _ in range(rounds):
        guess = factor * np.minimum(loads, 1e3) ** 0.9 * 1.0005  # Power is about inverse to the allowance.
        factor = np.where((missed < guess) & (guess <= held), guess, (missed + held) / 2)
        factor = np.maximum(factor, 1e-4)
        tighter = replace(problem, cone=problem.sizes - factor * (problem.sizes - problem.cone))
        layout = balance(replace(layout, pricing=replace(layout.pricing, problem=tighter)), 2)
        loads = group_loads(layout)
        holds = loads <= 1
        power_w[holds[schedule]] = layout.quote.power_w[holds[schedule]]
        held, missed = np.where(holds, factor, held), np.where(holds, missed, factor)
        held_load = np.where(holds, loads, held_load)
        if ((held_load > 0.998) | (missed > 0.998 * held)).all():
            break
    # Raising all the powers of a group alike can only lower its MSE.
    return Design(layout.path, schedule, power_w / held_load[schedule][..., None])


def _spend_the_rest(problem: Problem, design: Design) -> Design:
    """Give what a cluster still has to its links that are alone in their slot, where it disturbs no one."""
    schedule, power_w = design.schedule, design.power_w
    alone = ((schedule != IDLE).sum(axis=1) == 1)[:, None, None]
    left_w = problem.budget_w[:, None] - by_cluster(problem, schedule, power_w * ~alone)
    alone_w = by_cluster(problem, schedule, power_w * alone)
    room = np.divide(left_w, alone_w, out=np.full_like(left_w, 1e6), where=alone_w > 0).min(axis=1)
    boost = np.minimum(room[schedule], problem.peak_w[schedule] / np.maximum(power_w.max(axis=-1), 1e-100))
    return replace(design, power_w=power_w * np.where(alone, np.maximum(boost, 1)[..., None], 1))
