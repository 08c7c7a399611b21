"""A solution in the optimizers' terms, what its UAVs hear, and the plan that it stands for."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...models.plans.check import Constraint, check_plan
from ...models.plans.links import Link
from ...models.plans.plan import Plan, Search, Step
from ...models.support.types import Array
from .problem import Problem

IDLE = -1
"""In a schedule ``[slot, uav]`` of clusters, the mark of a UAV that serves none."""


_GAINS_IN_A_BATCH = 150_000
"""So many stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Design:
    """A solution in the optimizers' terms."""

    path: Array
    """``[slot, uav, 2]``."""
    schedule: Array
    """``[slot, uav]``: a cluster, or `IDLE`."""
    power_w: Array
    """``[slot, uav, device]``: the powers of that cluster's devices, and zero where there are none."""
    history: tuple[Step, ...] = ()
    relaxed_tasks: tuple[float, ...] = ()
    """How the search came to it, as in `Search`."""
    aim: Array | float = 1.0
    """``[slot, uav]``: where devices aim for a level, its share of what their powers would give."""

    def repeated(self, laps: int) -> "Design":
        path, schedule, power_w = (np.concatenate([part] * laps) for part in (self.path, self.schedule, self.power_w))
        history = tuple(Step(tasks=step.tasks * laps, ratio=step.ratio) for step in self.history)
        return Design(path, schedule, power_w, history, tuple(round(tasks * laps, 3) for tasks in self.relaxed_tasks))

    def tasks(self, problem: Problem) -> int:
        """Return the level that it reaches."""
        return problem.counts.level_of(self.task_counts(problem))

    def task_counts(self, problem: Problem) -> Array:
        return np.bincount(self.schedule[self.schedule != IDLE], minlength=problem.clusters)


class Received(NamedTuple):
    """What the UAVs of a design hear, ``[slot, uav]``."""

    amplitude: Array
    """By device."""
    interference: Array
    beam: Array
    """By element; zero without an array."""


def received(problem: Problem, design: Design) -> Received:
    busy, shape = design.schedule != IDLE, design.schedule.shape
    found = Received(
        np.zeros(design.power_w.shape),
        np.zeros(shape),
        np.zeros((*shape, problem.scenario.fleet.elements), dtype=complex),
    )
    for links in in_batches(problem, busy):
        gains, beams = problem.heard(design.schedule[links], design.path[links])
        arriving, own = gains * design.power_w[links][:, :, None], np.arange(gains.shape[1])
        found.amplitude[links] = np.sqrt(arriving[:, own, own])
        arriving[:, own, own] = 0
        found.interference[links] = arriving.sum(axis=(1, 3))
        found.beam[links] = 0 if beams is None else beams
    return found


def in_batches(problem: Problem, busy: Array) -> list[tuple[Array, Array]]:
    """Return indices ``[set, link]`` into ``busy[set, uav]``. A batch holds sets with one number of links."""
    link_counts, batches = busy.sum(axis=1), []
    for links in range(1, link_counts.max(initial=0) + 1):
        rows = np.flatnonzero(link_counts == links)[:, None]
        uavs = np.nonzero(busy[rows[:, 0]])[1].reshape(-1, links)
        size = max(1, _GAINS_IN_A_BATCH // (links * links * problem.largest_cluster * problem.scenario.fleet.elements))
        batches += [(rows[first : first + size], uavs[first : first + size]) for first in range(0, len(rows), size)]
    return batches


def mse_ratio(problem: Problem, clusters: Array | int, amplitude: Array, interference: Array) -> Array:
    """Return the MSE at the best eta over what the cone allows: in the paper's world, over the target."""
    error = problem.covariance[clusters].least_error(amplitude, interference + 1)
    return np.asarray(np.maximum(error, 1e-12) / problem.allowed[clusters])


def to_plan(problem: Problem, design: Design) -> Plan:
    """Return the plan of a design, with the best eta for each link. It is not yet checked."""
    amplitude, interference, beams = received(problem, design)
    has_array = problem.scenario.fleet.antenna_array is not None
    sizes = problem.sizes[design.schedule]
    eta = problem.covariance[design.schedule].best_eta(amplitude, problem.interference_weight * interference + 1)
    eta /= math.sqrt((1 + problem.moments.scatter) * problem.scenario.radio.noise_w)
    if problem.task_cost:  # Then eta stands for the power at which the weakest device arrives.
        weakest = np.where(problem.present[design.schedule], amplitude, np.inf).min(axis=-1)
        eta = 1 / np.maximum(weakest * np.sqrt(design.aim * problem.scenario.radio.noise_w), 1e-30)
    links, counts = [], design.task_counts(problem)
    slots, done = np.broadcast_to(problem.counts.slots, counts.shape), np.zeros_like(counts)
    for slot, uav in np.argwhere(design.schedule != IDLE).tolist():
        power_w = design.power_w[slot, uav, : int(sizes[slot, uav])]
        beam = beams[slot, uav] if has_array else None
        cluster = int(design.schedule[slot, uav])
        done[cluster] += 1
        continues = bool((counts[cluster] - done[cluster]) % slots[cluster] or done[cluster] < slots[cluster])
        links.append(Link(slot, uav, cluster, float(eta[slot, uav]), power_w, beam, continues))
    positions_m = problem.to_metres(design.path)
    if problem.scenario.fleet.bases_m is not None:
        positions_m[0] = problem.scenario.fleet.bases_m
    if problem.step == 0:
        positions_m[:] = positions_m[0]
    if problem.given_path_m is not None:
        positions_m = problem.given_path_m
    return Plan(problem.scenario, int((counts // slots).min()), positions_m, tuple(links), made_for=problem.needs)


def checked(problem: Problem, design: Design | None, search: Search) -> Plan | None:
    """Return a design's plan, with this record of its search, if the exact check accepts it.

    It may have fewer tasks than are stated, since that tells the user which counts can be met.
    """
    if design is None or not np.isfinite(design.power_w).all():
        return None
    search = search.model_copy(update={"history": design.history, "relaxed_tasks": design.relaxed_tasks})
    candidate = replace(to_plan(problem, design), search=search)
    broken = {violation.constraint for violation in check_plan(candidate).violations}
    return None if broken - {Constraint.NEEDED_TASKS} else candidate


def level_of(problem: Problem, found: Plan | None) -> int:
    return problem.counts.level_of_tasks(found.task_counts()) if found else 0


def noting(found: Plan, **facts: object) -> Plan:
    """Return the plan with these facts in the record of its search."""
    return replace(found, search=found.search and found.search.model_copy(update=facts))


def from_plan(problem: Problem, plan: Plan) -> Design:
    schedule = np.full(plan.positions_m.shape[:2], IDLE)
    power_w = np.zeros((*schedule.shape, problem.largest_cluster))
    for link in plan.links:
        schedule[link.slot, link.uav], power_w[link.slot, link.uav, : len(link.power_w)] = link.cluster, link.power_w
    return Design(problem.from_metres(plan.positions_m), schedule, power_w)


def by_cluster(problem: Problem, sets: Array, values: Array) -> Array:
    """Sum ``values[slot, uav, ...]`` over the links that ``sets[slot, uav]`` gives each cluster."""
    busy = sets != IDLE
    width = math.prod(values.shape[2:])
    cells = sets[busy][:, None] * width + np.arange(width)
    totals = np.bincount(cells.ravel(), values[busy].ravel(), problem.clusters * width)
    return totals.reshape(problem.clusters, *values.shape[2:])


def sharing_groups(problem: Problem, schedule: Array) -> Array:
    """Label the clusters so that two which ever share a slot, even through others, have the same label."""
    labels = np.arange(problem.clusters)
    for together in np.unique(schedule, axis=0):
        joined = labels[together[together != IDLE]]
        labels[np.isin(labels, joined)] = joined.min(initial=problem.clusters)
    return labels
