"""The error of each cluster's function in the sensor's unit, over a draft's own links."""

from collections.abc import Mapping

import numpy as np

from ...models.clusters import Cluster
from ...models.errors import NoPlanError
from ...models.plans.links import arriving
from ...models.plans.plan import Plan
from ...models.quantities import Quantity
from ...models.scenario import Scenario
from ...models.support.types import Array
from .link import Heard, LinkModel


def heard_as_planned(plan: Plan) -> dict[int, Heard]:
    """Return what each link's UAV gets where nothing fades."""
    scenario, heard = plan.scenario, {}
    for number, (link, amplitude, interference_w) in enumerate(
        zip(plan.links, *arriving(scenario, plan.positions_m, plan.links), strict=True)
    ):
        alignment = link.eta * amplitude / np.sqrt(scenario.clusters[link.cluster].shares)
        heard[number] = Heard(alignment[:, None], np.array([link.eta**2 * (interference_w + scenario.radio.noise_w)]))
    return heard


def function_loads(plan: Plan, quantities: Mapping[str, Quantity], heard: Mapping[int, Heard], added: Array) -> Array:
    """Return each cluster's squared error over the square of its ``max_error``; 0 for one without a quantity.

    Each sample of the readings passes one sample of one link. What the access has ``added`` to a link counts as noise.
    """
    link, loads = LinkModel.of(plan.made_for.world), np.zeros(len(plan.scenario.clusters))
    for index, cluster in enumerate(plan.scenario.clusters):
        if not ((quantity := quantities.get(cluster.name)) and cluster.max_error):
            continue
        rng, own = np.random.default_rng(index), [n for n, each in enumerate(plan.links) if each.cluster == index]
        alignment, outside = np.zeros((cluster.size, quantity.samples), dtype=complex), np.zeros(quantity.samples)
        for number, samples in zip(own, np.array_split(rng.permutation(quantity.samples), len(own)), strict=True):
            aligned, disturbance = np.broadcast_arrays(*heard[number])
            picked = rng.integers(aligned.shape[1], size=len(samples))
            alignment[:, samples] = aligned[:, picked]
            outside[samples] = disturbance[0, picked].real + max(added[number], 0)
        loads[index] = _squared_error(link, cluster, quantity, Heard(alignment, outside)) / cluster.max_error**2
    return loads


def refuse_errors_of_flaws(scenario: Scenario, quantities: Mapping[str, Quantity], link: LinkModel) -> None:
    """Raise `NoPlanError` if the hardware's flaws alone put a function past its limit."""
    for cluster in scenario.clusters if link.flaws.scatter else ():
        if (quantity := quantities.get(cluster.name)) and cluster.max_error:
            perfect = Heard(np.ones((cluster.size, quantity.samples)) / link.flaws.mean, np.zeros(quantity.samples))
            if (error := _squared_error(link, cluster, quantity, perfect) ** 0.5) > cluster.max_error:
                cause = "dropout" if link.hardware.dropout else "phase_error_deg"
                raise NoPlanError(
                    f"at any power, the hardware's flaws may put the {quantity.name} of {cluster.name} off by "
                    f"{error:.3g}, and its max_error is {cluster.max_error:g}. Raise that, or lower hardware.{cause}"
                )


def _squared_error(link: LinkModel, cluster: Cluster, quantity: Quantity, heard: Heard) -> float:
    flawed = link.draw_flaws(np.random.default_rng(3), heard.alignment.shape)
    return quantity.squared_error(*link.with_flaws(cluster.covariance(0), heard, flawed))
