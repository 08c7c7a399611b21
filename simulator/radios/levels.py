"""The powers of unplanned tasks, under an access that asks a level of every device."""

from collections.abc import Sequence

import numpy as np

from ...models.access import ByLevel, Packets
from ...models.causes import causes_in
from ...models.plans.plan import Plan
from ...models.support.types import Array
from .allocation import GRANTED, REASONS, Allocator, Links, Powers

_AIM = 0.9
"""Of the error that is allowed."""


class LevelAllocator(Allocator):
    """Where gains fade, the level is the lowest at which a plan for this access serves the cluster, if that is more."""

    def __init__(self, plan: Plan, access: ByLevel, coherences: Sequence[float]) -> None:
        scenario, clusters = plan.scenario, plan.scenario.clusters
        super().__init__(scenario, access.conditions, coherences, ())
        self._access, targets = access, np.array([cluster.mse_target or np.inf for cluster in clusters])
        self._allowed = access.allowed_errors(scenario, targets)
        self._snr = np.array([snr.min() for snr in access.costs(scenario, _AIM * self._allowed)[-1].snr])
        is_for_it = plan.made_for.world.link.access == access.name
        if is_for_it and any(cause.in_channel for cause in causes_in(access.conditions)):
            for index, (numbers, tasks) in enumerate(access.tasks_in(scenario, plan.positions_m, plan.links)):
                planned = tasks.weakest_w / (tasks.noise_w + tasks.interference_w)
                self._snr[index] = max(self._snr[index], planned.min() if numbers else 0)
        self._most_w = np.array([access.power_limits_w(scenario, cluster)[1] for cluster in clusters])
        if isinstance(access, Packets):
            self._most_w = np.minimum(self._most_w, access.powers_w(scenario, plan.links))
        self._shares = np.array([np.resize(cluster.shares, self.widest) for cluster in clusters])

    def allocate(self, links: Links) -> tuple[Array, Powers]:
        clusters, (gain, crossing, beam) = links.clusters, self._gains(links)
        links = self._with_jammers(links, beam)
        present = self.present[clusters]
        a_watt_w, disturbance_w = present * self._snr[clusters][..., None] / gain, links.noise_w
        is_possible = np.ones(len(clusters), dtype=bool)
        if crossing is not None and self._access.shares_the_band:
            coupling = np.eye(clusters.shape[1]) - np.vecdot(crossing, a_watt_w[:, :, None]).swapaxes(1, 2)
            disturbance_w = np.linalg.solve(coupling, disturbance_w[..., None])[..., 0]
            is_possible &= (disturbance_w > 0).all(axis=1)
        power_w = a_watt_w * np.abs(disturbance_w)[..., None]
        is_own = np.zeros(clusters.shape, dtype=bool) if links.own_w is None else links.own_w[..., 0] >= 0
        if links.own_w is not None:
            power_w = np.where(is_own[..., None], links.own_w * self._shares[clusters], power_w)
        expected_w, is_silent = power_w * self._access.adds_in_the_air, present & (links.left_w == 0)
        lacks = {
            "mse_target": ~is_possible[:, None] | (is_silent.sum(axis=-1) > self._allowed[clusters]),
            "peak_power": (power_w > self._most_w[clusters][..., None]).any(axis=-1),
            "power_budget": ((expected_w > links.left_w) & ~is_silent).any(axis=-1),
        }
        refused = [(lacking & ~is_own).any(axis=1) for lacking in lacks.values()]
        eta = np.where(present & (power_w > 0), power_w * gain, np.inf).min(axis=-1) ** -0.5
        nominal_w = power_w / self._shares[clusters]
        powers = Powers(eta, nominal_w, expected_w * ~is_silent, beam, gain, 0 * eta, disturbance_w)
        return np.select(refused, [REASONS.index(reason) for reason in lacks], GRANTED), powers
