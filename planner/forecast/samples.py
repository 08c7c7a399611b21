"""What a plan's links will measure under fading: the radios' own rules, run on the planner's own samples.

Unlike the simulator it samples no symbol and no noise, and takes interference at its mean.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...models.channel.base import Channel
from ...models.channel.fading import mean_beam_gain
from ...models.channel.sampler import BeamGain, Faded, FadingSampler
from ...models.clusters import budget_of
from ...models.conditions import Conditions
from ...models.jammers import Jammers
from ...models.plans.links import beam_gain, gains_with_beams
from ...models.plans.plan import Plan
from ...models.radios.demand import DemandStatistics, Outlook, outlooks
from ...models.radios.pacing import adaptive_power
from ...models.radios.slot_rules import inverting_level, overspends, peak_power_w, within_peak
from ...models.support.types import Array
from ...models.support.units import from_db
from .link import Errors, Heard, LinkModel

_DEVICE_SAMPLES, _DEVICE_SAMPLES_IF_UNPACED, _LEAST_SAMPLES = 6000, 20_000, 32
"""For each link; they give its mean error to about 1 %. Running empty is a rare event, which takes more to see."""
_MOST_DRAWS = 4e7
"""In all, which caps the memory at about 200 MB."""
_MISSES_SEEN = 40
"""With ``min_sites``, the draws are so many that the plan may miss on this number of them."""
_LONG_RUN_TASKS, _LONG_RUN_TASKS_IF_UNPACED = 12, 64
"""The mean of so many tasks stands for a draw's long run. Running empty is a matter of luck, and takes more."""
_SEED = 1


class Played(NamedTuple):
    """Lists are by link."""

    means: list[Errors]
    """By sample, and averaged over the hardware's flaws."""
    slots: list[Errors]
    """With those drawn too, as an outage sees them. Empty unless the outage is capped."""
    heard: dict[int, Heard]
    """For the links whose function has a limit on its error."""
    boost: Array
    laps: int
    """The samples run through the same draws of the shadows so many times."""
    spent_w: Array
    """By cluster: the most that a device spends in a lap, on average."""


class SampledLaps:
    """Holds one set of draws for a path and a schedule, so that forecasts for other powers compare exactly."""

    def __init__(self, plan: Plan, link: LinkModel, statistics: DemandStatistics) -> None:
        conditions = plan.made_for.world
        self._conditions, self._link, self._statistics = conditions, link, statistics
        scenario, sampler = plan.scenario, FadingSampler(plan.scenario, conditions, _SEED)
        self._channel = scenario.channel
        self._uav_m = np.array([plan.positions_m[each.slot, each.uav] for each in plan.links])
        self._noise_w = noise_of_links_w(plan, conditions, self._uav_m)
        self._crossings = _crossings(plan, sampler, self._uav_m)
        self._tasks = [
            [n for n, each in enumerate(plan.links) if each.cluster == c] for c in range(len(scenario.clusters))
        ]
        wanted = min(_DEVICE_SAMPLES if link.paces else _DEVICE_SAMPLES_IF_UNPACED, _MOST_DRAWS / len(plan.links))
        least_draws, self._laps = _draws_and_laps(plan, link)
        self._faded: dict[int, Faded] = {}
        time_s = np.array([each.slot for each in plan.links]) * scenario.mission.slot_s
        for index, (cluster, own) in enumerate(zip(scenario.clusters, self._tasks, strict=True)):
            of_beams = beam_gain_of(plan, self._channel, index, own)
            draws = max(least_draws, int(wanted / (cluster.size * self._laps)))
            faded = sampler.tasks(self._channel, index, self._uav_m[own], time_s[own], (draws, self._laps), of_beams)
            self._faded |= zip(own, faded, strict=True)
        self._flawed = {
            n: link.draw_flaws(sampler.rng, faded.true.shape)
            for n, faded in self._faded.items()
            if plan.made_for.max_outage
        }

    def run(self, plan: Plan) -> Played:
        """Forecast a plan that differs from the first in its powers and eta alone. Its links are in order of slot."""
        scenario, links, ahead = plan.scenario, plan.links, []
        if self._link.paces:
            weights = [cluster.shares for cluster in scenario.clusters]
            ahead = outlooks(plan, self._statistics, self._conditions.channel, weights)
        sent, mean_w, boost, spent_w = {}, {}, np.ones(len(links)), np.zeros(len(scenario.clusters))
        for index, (cluster, own) in enumerate(zip(scenario.clusters, self._tasks, strict=True)):
            total_w, budget_w = np.zeros((1, 1), dtype=np.float32), budget_of(cluster, scenario.mission.slot_count)
            gains = gains_with_beams(scenario.fleet, self._channel, [links[n] for n in own], self._uav_m[own], index)
            for n, planned_gain in zip(own, gains, strict=True):
                power_w, boost[n] = self._asked(plan, n, total_w, ahead)
                total_w = total_w + power_w
                power_w = power_w * ~overspends(total_w, budget_w)
                mean_w[n] = power_w.mean(axis=1) * self._link.flaws.power
                sent[n] = np.sqrt(
                    power_w * (links[n].eta ** 2 * planned_gain / cluster.shares)[:, None].astype(np.float32)
                )
            spent_w[index] = np.max(sum(mean_w[n] for n in own))

        heard_w = self._noise_w.copy()
        for listener, sender, gains in self._crossings:
            heard_w[listener] += mean_w[sender] @ gains
        outside = (heard_w * [each.eta**2 for each in links]).astype(np.float32)[:, None]
        means, slots, kept, covariances = [], [], {}, scenario.covariances
        for n, task in enumerate(links):
            covariance = covariances[task.cluster]
            heard = self._link.heard(covariance, sent.pop(n), self._faded[n], outside[n])
            means.append(self._link.errors(covariance, heard))
            if self._flawed:
                flawed = self._link.with_flaws(covariance, heard, self._flawed[n])
                slots.append(Errors(covariance.bias_power(flawed.alignment - 1), flawed.outside))
            if scenario.clusters[task.cluster].max_error:
                kept[n] = heard
        return Played(means, slots, kept, boost, self._laps, spent_w)

    def asked_w(self, plan: Plan) -> list[Array]:
        """Return, for each cluster of devices that do not pace themselves, what their laps would take."""
        return [np.asarray(sum(self._asked(plan, n, np.zeros(1), [])[0] for n in own)) for own in self._tasks]

    def loudest_w(self, plan: Plan, shares: Array) -> Array:
        """Return the power that each cluster's devices, with no peak, would pass only in its share of the tasks."""
        found = []
        for own, share in zip(self._tasks, shares, strict=True):
            levels = (inverting_level(self._link.hardware, self._faded[n].estimate) for n in own)
            asked_w = [plan.links[n].power_w[:, None] * level**2 for n, level in zip(own, levels, strict=True)]
            found.append(np.quantile(asked_w, 1 - share))
        return np.array(found)

    def _asked(self, plan: Plan, number: int, spent_w: Array, ahead: list[Outlook]) -> tuple[Array, float]:
        """Return the powers that a link's devices set, within their peak; and their usual boost."""
        task = plan.links[number]
        hardware = self._link.hardware
        estimate = self._faded[number].estimate
        peak_w = peak_power_w(plan.scenario.clusters[task.cluster], hardware)
        if self._link.paces:
            noise = task.eta**2 * self._noise_w[number, None]
            level, boost = adaptive_power(ahead[number], hardware, self._link.flaws, estimate, spent_w, peak_w, noise)
        else:
            level, boost = self._link.fixed_level(estimate), np.ones(1)
        planned_w = task.power_w[:, None].astype(np.float32)
        return planned_w * within_peak(level, planned_w, peak_w) ** 2, float(boost.mean())


def _draws_and_laps(plan: Plan, link: LinkModel) -> tuple[int, int]:
    """Return the fewest draws of the shadows, and the laps on each, that show all that the plan is asked for."""
    needs = plan.made_for
    if not (share := needs.share_of_sites(needs.world)):
        return _LEAST_SAMPLES, 1
    long_run = _LONG_RUN_TASKS if link.paces else _LONG_RUN_TASKS_IF_UNPACED
    laps = math.ceil(long_run / max(plan.task_counts()))
    affordable = _MOST_DRAWS / (laps * sum(each.power_w.size for each in plan.links))
    return int(max(min(_MISSES_SEEN / (1 - share), affordable), _LEAST_SAMPLES)), laps


def beam_gain_of(plan: Plan, channel: Channel, cluster: int, own: list[int]) -> BeamGain | None:
    array = plan.scenario.fleet.antenna_array

    def gain(task: int, uav_m: Array) -> Array:
        beam = plan.links[own[task]].beam
        assert array is not None and beam is not None
        return array.gain(beam, *channel.directions_by_sample(uav_m, 0.0, cluster))

    return gain if array else None


def noise_of_links_w(plan: Plan, conditions: Conditions, uav_m: Array) -> Array:
    """Return each link's noise with the jammers', in the lap in which timed rises make it worst."""
    mission, period_s = plan.scenario.mission, plan.scenario.period_s
    time_s = np.array([link.slot for link in plan.links]) * mission.slot_s
    uavs = np.array([link.uav for link in plan.links])
    rises = [event for event in conditions.events if event.rise_db]
    worst_db = np.zeros(len(time_s))
    # The worst lap is one in which some rise has just begun.
    for lap in {event.start_s // period_s + later for event in rises for later in (0, 1)}:
        covered = (event.covers(time_s + lap * period_s) & (event.uav is None or uavs == event.uav) for event in rises)
        worst_db = np.maximum(
            worst_db, sum(during * (e.rise_db or 0) for during, e in zip(covered, rises, strict=True))
        )
    jamming_w = Jammers(plan.scenario, conditions).power_w(uav_m)
    return np.asarray(plan.scenario.radio.noise_w * from_db(worst_db) + jamming_w)


def _crossings(plan: Plan, sampler: FadingSampler, uav_m: Array) -> list[tuple[int, int, Array]]:
    """Return a listener, a sender and the mean gains from that one's devices, for each two links that share a slot."""
    together = defaultdict(list)
    for number, link in enumerate(plan.links):
        together[link.slot].append(number)
    table_m = plan.scenario.fleet.altitude_m * np.append(0, np.geomspace(0.2, 100, 40))
    mean_power = sampler.mean_power(table_m)
    channel, fleet, found = plan.scenario.channel, plan.scenario.fleet, []
    for listener, sender in (pair for links in together.values() for pair in itertools.permutations(links, 2)):
        cluster = plan.links[sender].cluster
        ground_m = channel.ground_m(uav_m[listener], cluster)
        fading = np.interp(ground_m, table_m, mean_power)
        if fleet.antenna_array:
            planned = beam_gain(fleet, channel, plan.links[listener], uav_m[listener], cluster)
            fading = fading * mean_beam_gain(plan.made_for.world.channel, fleet.altitude_m, ground_m, planned)
        found.append((listener, sender, channel.gain(uav_m[listener], cluster) * fading))
    return found
