"""What a lap's tasks are expected to ask of each device under fading, from the plan and the channel's statistics.

A device's *demand* in a slot is the power that aligning it takes, over that without fading.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..channel.beams import AntennaArray
from ..channel.sampler import Faded, FadingSampler, Place
from ..channel.shadows import Shadows
from ..clusters import budget_of, target_of
from ..conditions import Conditions, Propagation
from ..plans.links import Link, gains_with_beams
from ..plans.plan import Plan, predict_mse
from ..scenario import Scenario
from ..support.points import lengths
from ..support.types import Array
from .steering import best_beam, frugal_leeway

DISTANCES = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 6, 10, 20])
"""In altitudes: the ground distances at which the statistics are sampled."""
_SAMPLES = 4096
"""They give a mean demand to about half a per cent."""
_STEERED_SAMPLES, _LEAST_STEERED_SAMPLES = 1024, 24
"""For all the links of a cluster, and for one. A lap's demand is their sum, which they give to about 2 %."""
_USUAL_NOISE = 0.03
"""For each device, as a share of its symbol's power. The beam of least power hardly depends on it."""
_QUADRATURE_POINTS = 15
_PRICE_SHARE, _PRICES = 0.7, (0.002, 0.3)
"""A device's usual price is about this share of the error that the target allows it, within this range."""
_TRUSTED = 0.6
"""The share of the shadows' correlation that an outlook counts on. Demands are less alike than the shadows behind them,
and the UAV is not quite where it was planned. Counting on all of it raises the MSE by about half a per cent."""


def demand_at(estimate_squared: Array, price: float) -> Array:
    """Return the demand: one over the fading's power, except in fades so deep that a device at this price gives up."""
    return np.asarray(estimate_squared * (1 + price) ** 2 / (estimate_squared + price) ** 2)


class Demand(NamedTuple):
    mean: Array
    slow_variance: Array
    """Of the part that lasts while a UAV stays in one place."""
    fast_variance: Array


class DemandStatistics:
    """The demand of each cluster's devices, by their ground distance from the UAV."""

    def __init__(self, scenario: Scenario, conditions: Conditions) -> None:
        self._channel, self._is_in_doubt = scenario.channel, conditions.channel.draws_map_errors
        self._scenario, self._conditions = scenario, conditions
        self.steers = steered_array(scenario, conditions) is not None
        self._steered = lru_cache(2 * len(scenario.clusters))(self._sample_steered)
        self._ground_m = DISTANCES * scenario.fleet.altitude_m
        self.prices = [float(np.clip(_PRICE_SHARE * target_of(c) * c.size, *_PRICES)) for c in scenario.clusters]
        sampler = FadingSampler(scenario, conditions, seed=0)
        shape = (len(DISTANCES), _SAMPLES)
        ground_m = self._ground_m[:, None].astype(np.float32)
        slow = sampler.slow(ground_m, sampler.shadows((1, _SAMPLES)))
        two_slots = [sampler.slot(ground_m, slow, shape).estimate.astype(float) ** 2 for _ in range(2)]
        self._tables = {price: _demand_of(np.array(two_slots), price) for price in set(self.prices)}

    def at(self, cluster: int, ground_m: Array) -> Demand:
        return Demand(*(np.interp(ground_m, self._ground_m, row) for row in self._tables[self.prices[cluster]]))

    def of_links(self, cluster: int, links: Sequence[Link], uav_m: Array) -> Demand:
        """Return the demands ``[link, device]`` of a cluster's links, with the errors of any fitted map there."""
        if self.steers:
            planned = gains_with_beams(self._scenario.fleet, self._channel, links, uav_m, cluster)
            over_the_plan = (self._channel.gain(uav_m, cluster) / planned)[..., None]
            demand = _demand_of(self._steered(cluster, uav_m.tobytes()) * over_the_plan, self.prices[cluster])
        else:
            demand = self.at(cluster, self._channel.ground_m(uav_m, cluster))
        if not self._is_in_doubt:
            return demand
        normals, chances = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
        errors = np.array([self._channel.map_error(uav_m, cluster, np.array(normal)).T for normal in normals])
        factors = demand_at(errors**2, self.prices[cluster])
        mean, square = (np.average(factors**power, axis=0, weights=chances) for power in (1, 2))
        slow_variance = (demand.slow_variance + demand.mean**2) * square - (demand.mean * mean) ** 2
        return Demand(demand.mean * mean, np.maximum(slow_variance, 0), demand.fast_variance * square)

    def _sample_steered(self, cluster: int, places: bytes) -> Array:
        """Return ``[slot, place, device, sample]``: squared estimates over one element's gain, in two slots."""
        uav_m, sampler = np.frombuffer(places).reshape(-1, 2), FadingSampler(self._scenario, self._conditions, seed=0)
        samples = max(_STEERED_SAMPLES // len(uav_m), _LEAST_STEERED_SAMPLES)
        ground_m = self._channel.ground_m(uav_m, cluster).T.repeat(samples, axis=1).astype(np.float32)
        shadows = sampler.shadows((len(ground_m) * len(uav_m), samples))
        shadows = Shadows(*(draw.reshape(ground_m.shape) if draw.size > 1 else draw for draw in shadows))
        place = Place(uav_m.repeat(samples, axis=0), ground_m, sampler.slow(ground_m, shadows))
        slots = [steered_alone(self._scenario, sampler, cluster, place).estimate ** 2 for _ in range(2)]
        return np.reshape(slots, (2, -1, len(uav_m), samples)).swapaxes(1, 2)


def _demand_of(two_slots: Array, price: float) -> Demand:
    """Return the statistics of squared estimates ``[slot, ..., sample]``, whose two slots share their shadows."""
    demands = demand_at(two_slots, price)
    fast = ((demands[0] - demands[1]) ** 2).mean(axis=-1) / 2
    return Demand(demands.mean(axis=(0, -1)), np.maximum(demands.var(axis=(0, -1)) - fast, 0), fast)


def steered_array(scenario: Scenario, conditions: Conditions) -> AntennaArray | None:
    """Return the UAVs' array if its beam is chosen anew in each slot."""
    return scenario.fleet.antenna_array if conditions.hardware.receiver == "adaptive" else None


def steered_alone(scenario: Scenario, sampler: FadingSampler, cluster: int, place: Place) -> Faded:
    """Return a cluster's fading over one element's gain, through the beams that spare its devices most."""
    array, channel, one = scenario.fleet.antenna_array, scenario.channel, np.ones((1, 1), dtype=np.float32)
    assert array is not None
    direct = array.responses(*channel.directions(place.uav_m, cluster).T)
    own, loss = sampler.elements(direct, place, len(place.uav_m)), 1 / channel.gain(place.uav_m, cluster).T
    noise = np.array([_USUAL_NOISE * len(loss)])
    beam, _ = best_beam(own, 1.0, noise, (), frugal_leeway(one, loss / loss.mean(axis=0), np.inf * one))
    return Faded.of(*own.through(beam), own.doubt)


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a cluster knows ahead of one task. Arrays are ``[device, 1]``, and powers are at the planned eta."""

    price: float
    """The usual one, at which demands are taken."""
    weight: Array
    """Each symbol's power."""
    align_w: Array
    """The power that aligns a device in this task, without fading."""
    alignment: Array
    """That of its planned power, without fading."""
    usual_w: Array
    """The mean power that aligning it takes."""
    interference: float
    """As planned, times eta^2. It is 0 for a beam that is steered, since that is known only in the slot."""
    loudest: float
    """The largest boost. For clusters that share slots, it is one which all their devices can afford, or 1."""
    budget_w: float
    """What each device may spend in the lap."""
    later_w: Array
    """`align_w`, summed over the lap's later tasks."""
    fresh_w: Array
    held_w: Array
    """Those are expected to take ``fresh_w + held_w * demand``, given this task's demand: a shadow lasts a while."""
    spread_w: Array
    """The deviation of what they take from that."""

    @property
    def expected_w(self) -> Array:
        """What other UAVs expect the devices to send, where the cluster shares its slot."""
        return self.usual_w * (self.loudest if math.isfinite(self.loudest) else 1)


def outlooks(plan: Plan, statistics: DemandStatistics, channel: Propagation, weights: list[Array]) -> list[Outlook]:
    """Return the outlook of each link. ``weights`` are each cluster's symbol powers."""
    scenario, links = plan.scenario, plan.links
    interference, mean_channel = predict_mse(plan).interference, scenario.channel
    found: dict[int, dict[str, Array]] = {}
    affordable, sharing, budgets_w = math.inf, set(), {}
    for index, (cluster, weight) in enumerate(zip(scenario.clusters, weights, strict=True)):
        own = sorted((n for n, link in enumerate(links) if link.cluster == index), key=lambda n: links[n].slot)
        if not own:
            continue
        slots, uavs = [links[n].slot for n in own], np.array([links[n].uav for n in own])
        uav_m = plan.positions_m[slots, uavs]
        scaled = np.array([links[n].eta for n in own])[:, None] ** 2 * gains_with_beams(
            scenario.fleet, mean_channel, [links[n] for n in own], uav_m, index
        )
        alignment = np.sqrt(scaled * [links[n].power_w for n in own] / cluster.shares)
        align_w = np.clip(weight / np.maximum(scaled, 1e-30) * (alignment > 0), 1e-15, 1e9)  # The silent ask nothing.
        demand = statistics.of_links(index, [links[n] for n in own], uav_m)
        to_later_m = (lengths(uav_m[task + 1 :] - here_m) for task, here_m in enumerate(uav_m))
        correlations = (_TRUSTED * np.exp(-apart_m / channel.shadowing_distance_m) for apart_m in to_later_m)
        ahead = _ahead(align_w, demand, correlations)
        ahead |= {"align_w": align_w, "alignment": alignment, "usual_w": align_w * demand.mean}
        for task, number in enumerate(own):
            found[number] = {name: rows[task, :, None].astype(np.float32) for name, rows in ahead.items()}
        budgets_w[index] = budget_of(cluster, scenario.mission.slot_count)
        if plan.spares_power:
            planned_w = np.array([links[n].power_w for n in own])
            budgets_w[index] = min(budgets_w[index], float((planned_w * demand.mean).sum(axis=0).max()))
        if interference[own].any():
            sharing.add(index)
            affordable = min(affordable, budgets_w[index] / (align_w * demand.mean).sum(axis=0).max())
    return [
        Outlook(
            statistics.prices[link.cluster],
            weights[link.cluster][:, None].astype(np.float32),
            interference=(not statistics.steers) * float(interference[number]) * scenario.clusters[link.cluster].norm,
            loudest=max(1.0, affordable) if link.cluster in sharing else math.inf,
            budget_w=budgets_w[link.cluster],
            **found[number],
        )
        for number, link in enumerate(links)
    ]


def _ahead(align_w: Array, demand: Demand, correlations: Iterable[Array]) -> dict[str, Array]:
    """Return the regression of all later tasks' powers on each task's demand, ``[task, device]``."""

    def later(values: Array) -> Array:
        return np.asarray(np.cumsum(values[::-1], axis=0)[::-1] - values)

    slow_w = align_w * np.sqrt(demand.slow_variance)
    lasting_w = np.array([np.einsum("t,tk->k", row, slow_w[task + 1 :]) for task, row in enumerate(correlations)])
    variance = later(slow_w * (slow_w + 2 * lasting_w) + align_w**2 * demand.fast_variance)
    now = np.maximum(demand.slow_variance + demand.fast_variance, 1e-12)
    expected_w = later(align_w * demand.mean)
    held_w = np.minimum(lasting_w * np.sqrt(demand.slow_variance) / now, expected_w / np.maximum(demand.mean, 1e-12))
    return {
        "later_w": later(align_w),
        "fresh_w": np.maximum(expected_w - held_w * demand.mean, 0),
        "held_w": held_w,
        "spread_w": np.sqrt(np.maximum(variance - held_w**2 * now, 0)),
    }
