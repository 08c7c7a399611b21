"""How many tasks a duty cycle is expected to allow."""

import math
from collections.abc import Callable

import numpy as np

from ...models.access import Sending, access_of
from ...models.support.types import Array
from ..problem.problem import Problem


def within_the_duty_cycle(problem: Problem, sending: Callable[[], Sending], most: int) -> int:
    """Return the highest level up to the ``most`` that it allows, if the UAVs share the clusters out among them."""
    allowed_s = access_of(problem.needs.world).allowed_sending_s(problem.scenario)
    if allowed_s == np.inf:
        return most
    (uav_s, device_s), served = sending(), math.ceil(problem.clusters / problem.uavs)

    def fits(counts: Array) -> bool:
        tasks = counts / problem.counts.slots
        return bool(max(np.sort(tasks * uav_s)[-served:].sum(), (tasks * device_s).max()) <= allowed_s)

    return problem.counts.most(fits, most)
