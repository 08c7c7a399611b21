"""What a plan's links will measure under fading: the radios' own rules, run on the planner's own samples.

Unlike the simulator it samples no symbol and no noise, and takes the other clusters' powers at their mean.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.channel.sampler import FadingSampler, Place
from ...models.clusters import budget_of
from ...models.plans.links import gains_with_beams
from ...models.plans.plan import Plan
from ...models.radios.demand import DemandStatistics, Outlook, outlooks
from ...models.radios.pacing import Pacing, leeway_of
from ...models.radios.slot_rules import inverting_level, overspends, peak_power_w, within_peak
from ...models.support.types import Array
from .link import Errors, Heard, LinkModel
from .paths import Paths, PathSampler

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
        self._conditions, self._link, self._statistics = plan.made_for.world, link, statistics
        scenario, sampler = plan.scenario, FadingSampler(plan.scenario, self._conditions, _SEED)
        self._sampler = PathSampler(plan, sampler)
        self._tasks = [
            [n for n, each in enumerate(plan.links) if each.cluster == c] for c in range(len(scenario.clusters))
        ]
        wanted = min(_DEVICE_SAMPLES if link.paces else _DEVICE_SAMPLES_IF_UNPACED, _MOST_DRAWS / len(plan.links))
        least_draws, self._laps = _draws_and_laps(plan, link)
        self._paths: dict[int, Paths] = {}
        self._unsteered: dict[int, tuple[Place, int]] = {}
        """A beam is steered for the first powers that are forecast, and then kept."""
        self._flawed = {}
        for index, (cluster, own) in enumerate(zip(scenario.clusters, self._tasks, strict=True)):
            draws = max(least_draws, int(wanted / (cluster.size * self._laps)))
            for n, place in self._sampler.places(index, own, (draws, self._laps)):
                if statistics.steers:
                    self._unsteered[n] = place, draws * self._laps
                else:
                    self._paths[n] = self._sampler.as_planned(n, place, draws * self._laps)
                if plan.made_for.max_outage:
                    self._flawed[n] = link.draw_flaws(sampler.rng, (cluster.size, draws * self._laps))

    def run(self, plan: Plan) -> Played:
        """Forecast a plan that differs from the first in its powers and eta alone. Its links are in order of slot."""
        scenario, links, ahead = plan.scenario, plan.links, []
        if self._link.paces:
            weights = [cluster.shares for cluster in scenario.clusters]
            ahead = outlooks(plan, self._statistics, self._conditions.channel, weights)
        sent, mean_w, boost, spent_w = {}, {}, np.ones(len(links)), np.zeros(len(scenario.clusters))
        for index, (cluster, own) in enumerate(zip(scenario.clusters, self._tasks, strict=True)):
            total_w, budget_w = np.zeros((1, 1), dtype=np.float32), budget_of(cluster, scenario.mission.slot_count)
            gains = gains_with_beams(
                scenario.fleet, scenario.channel, [links[n] for n in own], self._sampler.uav_m[own], index
            )
            for n, planned_gain in zip(own, gains, strict=True):
                power_w, boost[n] = self._asked(plan, n, total_w, ahead)
                total_w = total_w + power_w
                power_w = power_w * ~overspends(total_w, budget_w)
                mean_w[n] = power_w.mean(axis=1) * self._link.flaws.power
                sent[n] = np.sqrt(
                    power_w * (links[n].eta ** 2 * planned_gain / cluster.shares)[:, None].astype(np.float32)
                )
            spent_w[index] = np.max(sum(mean_w[n] for n in own))

        means, slots, kept, covariances = [], [], {}, scenario.covariances
        for n, task in enumerate(links):
            covariance, paths = covariances[task.cluster], self._paths[n]
            heard_w = paths.noise_w + sum(mean_w[sender] @ gains for sender, gains in paths.crossings.items())
            heard = self._link.heard(covariance, sent.pop(n), paths.own, (task.eta**2 * heard_w).astype(np.float32))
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
            levels = (inverting_level(self._link.hardware, self._paths[n].own.estimate) for n in own)
            asked_w = [plan.links[n].power_w[:, None] * level**2 for n, level in zip(own, levels, strict=True)]
            found.append(np.quantile(asked_w, 1 - share))
        return np.array(found)

    def _asked(self, plan: Plan, number: int, spent_w: Array, ahead: list[Outlook]) -> tuple[Array, float]:
        """Return the powers that a link's devices set, within their peak; and their usual boost."""
        task, hardware = plan.links[number], self._link.hardware
        cluster, planned_w = plan.scenario.clusters[task.cluster], task.power_w[:, None].astype(np.float32)
        peak_w = peak_power_w(cluster, hardware)
        pacing = Pacing(ahead[number], hardware, self._link.flaws, spent_w, peak_w) if ahead else None
        if number in self._unsteered:
            left_w = np.maximum(budget_of(cluster, plan.scenario.mission.slot_count) - spent_w, 0)
            leeway = (
                pacing.leeway if pacing else leeway_of(hardware, cluster.shares[:, None], planned_w, left_w, peak_w)
            )
            others = self._sampler.others[number]
            sent_w = {n: ahead[n].expected_w if ahead else plan.links[n].power_w[:, None] for n in others}
            self._paths[number] = self._sampler.steered(number, *self._unsteered.pop(number), sent_w, leeway)
        own, noise_w, _, foreseen_w = self._paths[number]
        if pacing:
            level, boost = pacing.power(own.estimate, own.doubt, task.eta**2 * (noise_w + foreseen_w))
        else:
            level, boost = self._link.fixed_level(own.estimate), np.ones(1)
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
