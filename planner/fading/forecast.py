"""What a plan's links will measure under fading: the radios' own rules, run on the planner's own samples.

Unlike the simulator it samples no symbol and no noise, takes interference at its mean, and ties shadows to places: a
UAV that comes back to a spot meets the shadows that it met there before. So a plan gains nothing by shuttling.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...models.channel.fading import displacement
from ...models.channel.line_of_sight import gain, jamming_w
from ...models.channel.sampler import Faded, FadingSampler, Place
from ...models.conditions import Conditions
from ...models.flight.paths import distance_flown_m
from ...models.plans.check import SLACK
from ...models.plans.plan import Link, Plan
from ...models.radios.demand import DemandStatistics, Outlook, outlooks
from ...models.radios.pacing import adaptive_power
from ...models.support.points import lengths
from ...models.support.types import Array
from ...models.support.units import from_db
from .link import Errors, LinkModel

_DEVICE_SAMPLES, _DEVICE_SAMPLES_IF_UNPACED, _LEAST_SAMPLES = 6000, 20_000, 32
"""For each link; they give its mean error to about 1 %. Running empty is a rare event, which takes more to see."""
_MOST_DRAWS = 4e7
"""In all, which caps the memory at about 200 MB."""
_SAME_PLACE = 0.5
"""A stretch of flight that begins within this share of the shadowing distance of an earlier one has its shadows."""
_SEED = 1


class Forecast(NamedTuple):
    """Lists are by link."""

    means: list[Errors]
    """By sample, and averaged over the hardware's flaws."""
    slots: list[Errors]
    """With those drawn too, as an outage sees them. Empty unless the outage is capped."""
    boost: Array


class Forecaster:
    """Holds one set of draws for a path and a schedule, so that forecasts for other powers compare exactly."""

    def __init__(self, plan: Plan, link: LinkModel, statistics: DemandStatistics) -> None:
        conditions = plan.made_for.world
        self._conditions, self._link, self._statistics = conditions, link, statistics
        scenario, sampler = plan.scenario, FadingSampler(plan.scenario, conditions, _SEED)
        self._uav_m = np.array([plan.positions_m[each.slot, each.uav] for each in plan.links])
        self._noise_w = _noise_w(plan, conditions, self._uav_m)
        self._crossings = _crossings(plan, sampler, self._uav_m)
        self._tasks = [
            [n for n, each in enumerate(plan.links) if each.cluster == c] for c in range(len(scenario.clusters))
        ]
        wanted = min(_DEVICE_SAMPLES if link.paces else _DEVICE_SAMPLES_IF_UNPACED, _MOST_DRAWS / len(plan.links))
        self._faded: dict[int, Faded] = {}
        for cluster, own in zip(scenario.clusters, self._tasks, strict=True):
            shape = cluster.size, max(_LEAST_SAMPLES, int(wanted / cluster.size))
            self._faded |= zip(own, _fade(plan, conditions, sampler, [plan.links[n] for n in own], shape), strict=True)
        self._flawed = {
            n: link.draw_flaws(sampler.rng, faded.true.shape)
            for n, faded in self._faded.items()
            if plan.made_for.max_outage
        }

    def run(self, plan: Plan) -> Forecast:
        """Forecast a plan that differs from the first in its powers and eta alone. Its links are in order of slot."""
        scenario, links, ahead = plan.scenario, plan.links, []
        if self._link.paces:
            weights = [np.ones(cluster.size) for cluster in scenario.clusters]
            ahead = outlooks(plan, self._statistics, self._conditions.channel, weights)
        sent, mean_w, boost = {}, {}, np.ones(len(links))
        for cluster, own in zip(scenario.clusters, self._tasks, strict=True):
            total_w, gains = np.zeros((1, 1), dtype=np.float32), gain(scenario, self._uav_m[own, None], cluster.xy_m)
            for n, planned_gain in zip(own, gains, strict=True):
                power_w, boost[n] = self._asked(plan, n, cluster.power_budget_w - total_w, ahead)
                total_w = total_w + power_w
                power_w = power_w * (total_w <= cluster.power_budget_w * SLACK)
                mean_w[n] = power_w.mean(axis=1) * self._link.flaws.power
                sent[n] = np.sqrt(power_w * (links[n].eta ** 2 * planned_gain)[:, None].astype(np.float32))
        heard_w = self._noise_w.copy()
        for listener, sender, gains in self._crossings:
            heard_w[listener] += mean_w[sender] @ gains
        outside = (heard_w * [each.eta**2 for each in links]).astype(np.float32)[:, None]
        means = [self._link.errors(sent[n], self._faded[n], outside[n]) for n in range(len(links))]
        slots = [self._link.errors(sent[n], self._faded[n], outside[n], self._flawed[n]) for n in sorted(self._flawed)]
        return Forecast(means, slots, boost)

    def asked_w(self, plan: Plan) -> list[Array]:
        """Return, for each cluster of devices that do not pace themselves, what their laps would take."""
        return [np.asarray(sum(self._asked(plan, n, np.zeros(1), [])[0] for n in own)) for own in self._tasks]

    def _asked(self, plan: Plan, number: int, left_w: Array, ahead: list[Outlook]) -> tuple[Array, float]:
        """Return the powers that a link's devices set, within their peak; and their usual boost."""
        task, hardware, estimate = plan.links[number], self._link.hardware, self._faded[number].estimate
        peak_w = min(plan.scenario.clusters[task.cluster].peak_power_w or math.inf, hardware.peak_power_w or math.inf)
        if self._link.paces:
            noise = task.eta**2 * self._noise_w[number, None]
            level, boost = adaptive_power(ahead[number], hardware, self._link.flaws, estimate, left_w, peak_w, noise)
        else:
            level, boost = self._link.fixed_level(estimate), np.ones(1)
        return np.minimum(task.power_w[:, None].astype(np.float32) * level**2, peak_w), float(boost.mean())


def _fade(
    plan: Plan, conditions: Conditions, sampler: FadingSampler, links: list[Link], shape: tuple[int, int]
) -> list[Faded]:
    """Return the fading of one cluster's links."""
    devices_m, distance_m = plan.scenario.clusters[links[0].cluster].xy_m, conditions.channel.shadowing_distance_m
    uav_m = np.array([plan.positions_m[link.slot, link.uav] for link in links])
    stretches = distance_flown_m(plan.positions_m) // distance_m
    firsts: dict[tuple[int, float], int] = {}
    places: list[Place] = []
    faded = []
    for task, link in enumerate(links):
        apart_m = lengths(uav_m[:task] - uav_m[task])
        alike = firsts.get(stretch := (link.uav, stretches[link.slot, link.uav]))
        if alike is None:
            alike = next((first for first in firsts.values() if apart_m[first] < _SAME_PLACE * distance_m), None)
            firsts[stretch] = task if alike is None else alike
        place = sampler.place(shape) if alike is None or conditions.channel.shadowing_db else places[alike]
        if alike is not None and conditions.channel.shadowing_db:
            place = places[alike]._replace(shadow=place.shadow)
        if task and conditions.channel.shadowing_db:
            kept = math.exp(-apart_m.min() / distance_m)
            place = place._replace(
                shadow=kept * places[apart_m.argmin()].shadow + math.sqrt(1 - kept**2) * place.shadow
            )
        places.append(place)

        away_m = (uav_m[task] - devices_m)[:, None].astype(np.float32)
        slow = sampler.slow(lengths(away_m), place)
        if error_m := conditions.flight.position_error_m:
            off_m = away_m + error_m * sampler.rng.standard_normal((shape[1], 2), dtype=np.float32)
            real_m = np.sqrt(off_m[..., 0] ** 2 + off_m[..., 1] ** 2)
            slow = slow._replace(amplitude=slow.amplitude * displacement(plan.scenario, lengths(away_m) ** 2, real_m))
        faded.append(sampler.slot(lengths(away_m), slow, shape))
    return faded


def _noise_w(plan: Plan, conditions: Conditions, uav_m: Array) -> Array:
    """Return each link's noise with the jammers', in the lap in which timed rises make it worst."""
    mission = plan.scenario.mission
    time_s, uavs = (
        np.array([link.slot for link in plan.links]) * mission.slot_s,
        np.array([link.uav for link in plan.links]),
    )
    rises = [event for event in conditions.events if event.rise_db]
    worst_db = np.zeros(len(time_s))
    # The worst lap is one in which some rise has just begun.
    for lap in {event.start_s // mission.duration_s + later for event in rises for later in (0, 1)}:
        covered = (
            event.covers(time_s + lap * mission.duration_s) & (event.uav is None or uavs == event.uav)
            for event in rises
        )
        worst_db = np.maximum(
            worst_db, sum(during * (e.rise_db or 0) for during, e in zip(covered, rises, strict=True))
        )
    return np.asarray(
        plan.scenario.radio.noise_w * from_db(worst_db) + jamming_w(plan.scenario, conditions.jammers, uav_m)
    )


def _crossings(plan: Plan, sampler: FadingSampler, uav_m: Array) -> list[tuple[int, int, Array]]:
    """Return a listener, a sender and the mean gains from that one's devices, for each two links that share a slot."""
    together = defaultdict(list)
    for number, link in enumerate(plan.links):
        together[link.slot].append(number)
    table_m = plan.scenario.fleet.altitude_m * np.append(0, np.geomspace(0.2, 100, 40))
    mean_power = sampler.mean_power(table_m)
    devices_m, found = [cluster.xy_m for cluster in plan.scenario.clusters], []
    for listener, sender in (pair for links in together.values() for pair in itertools.permutations(links, 2)):
        theirs_m = devices_m[plan.links[sender].cluster]
        fading = np.interp(lengths(theirs_m - uav_m[listener]), table_m, mean_power)
        found.append((listener, sender, gain(plan.scenario, uav_m[listener], theirs_m) * fading))
    return found
