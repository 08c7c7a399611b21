"""The start of BCD-SCA: circular paths, equal powers, and a schedule free of conflicts."""

import numpy as np

from ...models.support.points import lengths
from ...models.support.types import Array
from ..problem.design import IDLE, mse_ratio
from ..problem.placement import spread_out, static_positions
from ..problem.problem import Problem


def circular_paths(problem: Problem) -> Array:
    """Pack one circle for each UAV into the devices' disc, and fly half its radius (Wu, Zeng and Zhang, 2018)."""
    if not problem.scheme.flies:
        return np.tile(static_positions(problem), (problem.slots, 1, 1))
    devices = problem.from_metres(np.concatenate(problem.channel.clusters_m))
    field, sine = lengths(devices).max(), np.sin(np.pi / problem.uavs)
    packed = field if problem.uavs == 1 else field * sine / (1 + sine)
    longest_axis = np.linalg.eigh(devices.T @ devices)[1][:, -1]
    centres = (field - packed) * _circle(problem.uavs, np.arctan2(longest_axis[1], longest_axis[0]) % np.pi)
    radius = min(packed / 2, problem.step * problem.slots / (2 * np.pi))
    return np.asarray(spread_out(centres, problem.separation * 1.002) + radius * _circle(problem.slots)[:, None])


def _circle(count: int, start: float = 0.0) -> Array:
    angle = start + 2 * np.pi * np.arange(count) / count
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def conflict_free_schedule(problem: Problem, path: Array, tasks: int) -> Array | None:
    """Let the clusters take turns, each adding the link that leaves the worst MSE of its slot least."""
    clusters = np.arange(problem.clusters)
    amplitude = np.sqrt(problem.equal_power_w(tasks) * problem.gains(path[:, :, None], clusters))
    arriving = (amplitude**2).sum(axis=-1)
    schedule = np.full(path.shape[:2], IDLE)
    slots, uavs = np.indices(schedule.shape)
    for cluster in np.tile(clusters, tasks):
        busy = schedule != IDLE
        heard = sum(arriving[slots, uavs, schedule[:, [m]]] * busy[:, [m]] for m in range(problem.uavs))
        from_others = heard - arriving[slots, uavs, schedule] + arriving[..., cluster]
        theirs = mse_ratio(problem, schedule, amplitude[slots, uavs, schedule], np.maximum(from_others, 0)) * busy
        worst = np.maximum(
            mse_ratio(problem, cluster, amplitude[:, :, cluster], np.asarray(heard)), theirs.max(axis=1)[:, None]
        )
        closed = (busy.sum(axis=1) >= problem.links_per_slot) | (schedule == cluster).any(axis=1)
        worst[busy | closed[:, None]] = np.inf
        if worst.min() == np.inf:
            return None
        schedule.flat[worst.argmin()] = cluster
    return schedule
