"""Samples of what each link's UAV hears: its own cluster, the other clusters of its slot, and noise."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...models.channel.elements import Elements
from ...models.channel.fading import mean_beam_gain
from ...models.channel.sampler import Faded, FadingSampler, Place
from ...models.jammers import Jammers
from ...models.plans.links import beam_gain
from ...models.plans.plan import Plan
from ...models.radios.steering import LeewayOf, best_beam
from ...models.support.types import Array
from ...models.support.units import from_db


class Paths(NamedTuple):
    """Those of one link, through its beam."""

    own: Faded
    noise_w: Array
    """``[sample]``, with the jammers'."""
    crossings: dict[int, Array]
    """For each other link of the slot, the gains from its devices, ``[device, sample]``."""
    foreseen_w: Array | float = 0.0
    """The interference that a UAV which steers expects."""


class PathSampler:
    """Draws the paths of a plan's links, which it numbers as the plan does."""

    def __init__(self, plan: Plan, sampler: FadingSampler) -> None:
        self._plan, self._sampler, self._channel = plan, sampler, plan.scenario.channel
        self._array, self._jammers = plan.scenario.fleet.antenna_array, Jammers(plan.scenario, plan.made_for.world)
        self.uav_m = np.array([plan.positions_m[each.slot, each.uav] for each in plan.links])
        self._noise_w = _risen_noise_w(plan) + self._jammers.power_w(self.uav_m)
        together = defaultdict(list)
        for number, link in enumerate(plan.links):
            together[link.slot].append(number)
        self.others: dict[int, list[int]] = defaultdict(list)
        for listener, sender in (pair for links in together.values() for pair in itertools.permutations(links, 2)):
            self.others[listener].append(sender)
        self._table_m = plan.scenario.fleet.altitude_m * np.append(0, np.geomspace(0.2, 100, 40))
        self._mean_power = sampler.mean_power(self._table_m)

    def places(self, cluster: int, own: list[int], counts: tuple[int, int]) -> Iterator[tuple[int, Place]]:
        """Return the slow fading of a cluster's links, for so many draws of the shadows and laps on each."""
        time_s = np.array([self._plan.links[n].slot for n in own]) * self._plan.scenario.mission.slot_s
        return zip(own, self._sampler.places(self._channel, cluster, self.uav_m[own], time_s, counts), strict=True)

    def as_planned(self, number: int, place: Place, samples: int) -> Paths:
        """Return the paths through the link's own beam, if it has one. Other clusters are heard at their mean."""
        link, uav_m, beam_gains = self._plan.links[number], self.uav_m[number, None], None
        if self._array and link.beam is not None:
            planned, real = (
                self._array.gain(link.beam, *self._channel.directions_by_sample(at_m, 0.0, link.cluster))
                for at_m in (uav_m, place.uav_m)
            )
            beam_gains = planned, real
        own = self._sampler.slot(place.ground_m, place.slow, (len(place.ground_m), samples), beam_gains)
        crossings = {sender: self._mean_crossing(number, sender) for sender in self.others[number]}
        return Paths(own, self.noise_w(number), crossings)

    def noise_w(self, number: int) -> Array:
        """Return the noise through the link's own beam, with the jammers'."""
        beam, heard_w = self._plan.links[number].beam, self._noise_w[number, None]
        return (
            heard_w
            if beam is None
            else self._jammers.through_w(self._array, beam[:, None], self.uav_m[number, None], heard_w)
        )

    def steered(self, number: int, place: Place, samples: int, sent_w: dict[int, Array], leeway: LeewayOf) -> Paths:
        """Return the paths through the beam of each sample. The other links are expected to send ``sent_w``."""
        link, uav_m, array = self._plan.links[number], self.uav_m[number, None], self._array
        assert array is not None
        planned = np.asarray(beam_gain(self._plan.scenario.fleet, self._channel, link, uav_m[0], link.cluster))
        own = self._elements(link.cluster, place, samples, planned[:, None])
        others, rays = {}, [self._jammers.rays(array, uav_m)]
        for sender in self.others[number]:
            cluster = self._plan.links[sender].cluster
            ground_m, gain = self._channel.ground_m(uav_m, cluster).T, self._channel.gain(uav_m, cluster).T
            slow = self._sampler.slow(ground_m, self._sampler.shadows((len(ground_m), samples)))
            others[sender] = self._elements(cluster, Place(uav_m, ground_m, slow), samples), gain
            rays.append(others[sender][0].estimate * np.sqrt(gain * sent_w[sender]))
        heard_w = self._noise_w[number, None]
        beam, foreseen_w = best_beam(own, link.eta, self._jammers.without_w(uav_m, heard_w), rays, leeway)
        crossings = {sender: gain * paths.through(beam)[0] ** 2 for sender, (paths, gain) in others.items()}
        noise_w = self._jammers.through_w(array, beam, uav_m, heard_w)
        return Paths(Faded.of(*own.through(beam), own.doubt), noise_w, crossings, foreseen_w)

    def _elements(self, cluster: int, place: Place, samples: int, planned_gain: Array | float = 1.0) -> Elements:
        assert self._array is not None
        direct = self._array.responses(*self._channel.directions_by_sample(place.uav_m, 0.0, cluster))
        return self._sampler.elements(direct, place, samples, planned_gain)

    def _mean_crossing(self, listener: int, sender: int) -> Array:
        fleet, uav_m, cluster = self._plan.scenario.fleet, self.uav_m[listener], self._plan.links[sender].cluster
        ground_m = self._channel.ground_m(uav_m, cluster)
        fading = np.interp(ground_m, self._table_m, self._mean_power)
        if self._array:
            planned = beam_gain(fleet, self._channel, self._plan.links[listener], uav_m, cluster)
            fading = fading * mean_beam_gain(self._plan.made_for.world.channel, fleet.altitude_m, ground_m, planned)
        return np.asarray((self._channel.gain(uav_m, cluster) * fading)[:, None])


def _risen_noise_w(plan: Plan) -> Array:
    """Return each link's noise in the lap in which timed rises make it worst."""
    mission, period_s = plan.scenario.mission, plan.scenario.period_s
    time_s = np.array([link.slot for link in plan.links]) * mission.slot_s
    uavs = np.array([link.uav for link in plan.links])
    rises = [event for event in plan.made_for.world.events if event.rise_db]
    worst_db = np.zeros(len(time_s))
    # The worst lap is one in which some rise has just begun.
    for lap in {event.start_s // period_s + later for event in rises for later in (0, 1)}:
        covered = (event.covers(time_s + lap * period_s) & (event.uav is None or uavs == event.uav) for event in rises)
        worst_db = np.maximum(
            worst_db, sum(during * (e.rise_db or 0) for during, e in zip(covered, rises, strict=True))
        )
    return np.asarray(plan.scenario.radio.noise_w * from_db(worst_db))
