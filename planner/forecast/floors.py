"""The error that no power removes, and what causes it."""

from typing import NamedTuple

from ...models.access import access_of
from ...models.causes import causes_in, keep_only
from ...models.conditions import Conditions, Data
from ...models.errors import InputError
from ...models.moments import moments_of
from ...models.support.cause import Cause
from ..problem.problem import Problem
from .offsets import OffsetSamples

_CURED = 0.7
"""A change is advised if it brings the floor under this share of the target."""


class Floor(NamedTuple):
    """A cluster's MSE at any power, with the UAV at the best place."""

    cluster: int
    mse: float
    of_the_access: float


def highest_floor(problem: Problem) -> Floor:
    """Return the floor that takes the largest share of its cluster's target."""
    world, targets = problem.needs.world, problem.needs.mse_targets(problem.scenario)
    access, floors = access_of(world), []
    for cluster in problem.has_target.nonzero()[0].tolist():
        of_the_access = access.least_error(problem.scenario, cluster, access.causes) / problem.norms[cluster]
        floors.append(Floor(cluster, _of_the_world(problem, world, cluster) + of_the_access, of_the_access))
    return max(floors, key=lambda floor: floor.mse / targets[floor.cluster])


def causes_of(problem: Problem, floor: Floor) -> list[tuple[Cause, float]]:
    """Return each cause with the floor that it gives alone, with the same radios; the largest first."""
    world, cluster = problem.needs.world, floor.cluster
    access, causes = access_of(world), causes_in(world.without_link())
    radios = [cause for cause in causes if cause.choice]
    without_any = _of_the_world(problem, keep_only(world, radios), cluster)
    alone = [
        (cause, _of_the_world(problem, keep_only(world, [cause, *radios]), cluster) - without_any)
        for cause in causes
        if not cause.choice
    ]
    norm = float(problem.norms[cluster])
    alone += [(cause, access.least_error(problem.scenario, cluster, [cause]) / norm) for cause in access.causes]
    return sorted(alone, key=lambda pair: -pair[1])


def cures_of(problem: Problem, floor: Floor) -> list[str]:
    """Return the settings of the access, the mildest of each key, that would each leave the noise enough room."""
    allowed_mse = _CURED * problem.needs.mse_targets(problem.scenario)[floor.cluster] - floor.mse + floor.of_the_access
    cures: dict[str, str] = {}
    for setting, scenario, conditions in access_of(problem.needs.world).remedies(problem.scenario):
        key, access = setting.partition(" = ")[0], access_of(conditions)
        try:
            error = access.least_error(scenario, floor.cluster, access.causes)
        except InputError:  # The values no longer fit a slot.
            continue
        if error < allowed_mse * problem.norms[floor.cluster]:
            cures.setdefault(key, setting)
    return list(cures.values())


def _of_the_world(problem: Problem, conditions: Conditions, cluster: int) -> float:
    """Return the floor without what the access adds."""
    norm, conditions = float(problem.norms[cluster]), conditions.without_link().model_copy(update={"data": Data()})
    if moments := moments_of(conditions, problem.scenario.fleet.elements):
        return float(problem.floors(moments)[cluster]) / norm
    room = problem.needs.mse_targets(problem.scenario)[cluster] * norm
    return OffsetSamples(problem, conditions, cluster, room).least_error / norm
