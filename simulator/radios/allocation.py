"""The powers of tasks that no plan has foreseen: the least that meet their targets together.

A cluster without a target has no least powers. Its devices spread their budgets evenly over its stated tasks.

A *set* is some links that share a slot, and many sets of one size are solved at once. Arrays are ``[set, link]`` or
``[set, link, device]``, padded to the largest cluster. `least_power` defines the other terms.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.channel.beams import best_beams
from ...models.channel.fading import mean_beam_gain
from ...models.clusters import budget_of
from ...models.conditions import Conditions
from ...models.jammers import Jammers
from ...models.quantities import weights_of
from ...models.radios.covariance import Covariance
from ...models.radios.demand import steered_array
from ...models.radios.frame import Factors, Frame
from ...models.radios.least_power import BOOSTS_TRIED, Alignment, Errors, least_power, within_caps
from ...models.radios.slot_rules import peak_power_w
from ...models.scenario import Scenario
from ...models.support.types import Array
from .response import FrameResponses, Responses

REASONS = ("", "one_task", "mse_target", "peak_power", "power_budget")
"""Why an order was refused, indexed by its code. The names are fields of `results.Refusals`; code 0 is granted."""
GRANTED, ONE_TASK, _MSE_TARGET, _PEAK_POWER, _POWER_BUDGET = range(len(REASONS))

_ROUNDS, _HEADROOM = 4, 1.05
"""Powers change the interference and the deep fades that they must overcome, so they are found in rounds.

There are at most `_ROUNDS`, and each allows for `_HEADROOM` times what the round before gave.
"""
_NEGLIGIBLE, _CLIPPED = 1.01, 2
"""Two limits on deep fades.

Fades that raise the error by a factor below `_NEGLIGIBLE` are ignored. A device that would need more than `_CLIPPED`
times its peak power counts as silent.
"""
_STAND_IN, _LEAST_SHARE = 0.1, 0.5
"""Without a target: the share of silence's error that a beam is aimed for, and of its power that a task must get."""
_INSIDE = 1 - 1e-6
"""Keeps rounding from putting a task over its target."""


class Links(NamedTuple):
    """The inputs from which the powers of some sets of links are found."""

    clusters: Array
    uav_m: Array
    noise_w: Array
    left_w: Array
    """What each device may still spend; 0 if it is down, and for padding."""
    own_w: Array | None = None
    """Powers that are given, and NaN for the links whose powers are sought."""


class Powers(NamedTuple):
    eta: Array
    power_w: Array
    expected_w: Array
    """The mean power that the devices will really send, after their own power control."""
    beam: Array
    """``[set, link, element]``; unused without an array."""
    gain: Array
    room: Array
    """How far the allowed error lies above the floor, which is the error that no power removes."""
    disturbance_w: Array

    def put(self, places: Any, other: "Powers", chosen: Any) -> None:
        """Copy ``other[chosen]`` into ``self[places]``, for every field."""
        for ours, theirs in zip(self, other, strict=True):
            ours[places] = theirs[chosen]


class Aim(NamedTuple):
    """What adaptive devices need to meet an unplanned task's target in its fading. Arrays begin with ``[sample]``."""

    gain: Array
    room: Array
    disturbance_w: Array
    coherence: Array


class _Problem(NamedTuple):
    errors: Errors
    gain: Array
    price: Array
    cap_w: Array
    noise_w: Array
    crossing: Array | None
    """``[set, sender, listener, device]``: the mean power that arrives for each nominal watt. None for lone links."""
    own_w: Array
    is_own: Array

    def of_sets(self, sets: Array) -> "_Problem":
        if len(sets) == len(self.gain):
            return self
        arrays: list[Any] = [None if values is None else values[sets] for values in self[1:]]
        return _Problem(self.errors.of_links(sets), *arrays)

    def heard_w(self, sent_w: Array) -> Array:
        """Return the noise and the interference at each link's UAV."""
        if self.crossing is None:
            return self.noise_w
        return np.asarray(self.noise_w + np.vecdot(self.crossing, sent_w[:, :, None]).sum(axis=1))


class _Answer(NamedTuple):
    reason: Array
    """``[set]``: an index into `REASONS`. The other fields are valid only where it is `GRANTED`."""
    boost: Array
    power_w: Array
    disturbance_w: Array
    allowed: Array

    def put(self, sets: Array, other: "_Answer") -> None:
        for ours, theirs in zip(self, other, strict=True):
            ours[sets] = theirs


class Allocator:
    """Finds the powers of unplanned tasks, from the believed channel and the statistics of the fading."""

    def __init__(
        self, scenario: Scenario, conditions: Conditions, coherences: Sequence[float], frames: Sequence[Frame]
    ) -> None:
        self._channel, self._responses = scenario.channel, Responses(scenario, conditions)
        self._fleet, self._propagation = scenario.fleet, conditions.channel
        self._jammers, self._steers = Jammers(scenario, conditions), bool(steered_array(scenario, conditions))
        self._sizes, self._coherences = np.array([c.size for c in scenario.clusters]), np.array(coherences)
        self._covariances = Covariance.stacked(
            [Covariance.alike(c.size, conditions.data.correlation) for c in scenario.clusters]
        )
        targets = np.array([cluster.mse_target or _STAND_IN / cluster.size for cluster in scenario.clusters])
        norms = np.array([weights_of(conditions.data, cluster).sum() ** 2 for cluster in scenario.clusters])
        self._allowed = targets * norms * self._responses.aim * _INSIDE
        self._frames = FrameResponses(scenario, conditions, frames, self._allowed) if frames else None
        self.peaks_w = np.array([peak_power_w(cluster, conditions.hardware) for cluster in scenario.clusters])
        self.widest, slots = int(self._sizes.max()), scenario.mission.slot_count
        self.present = np.arange(self.widest) < self._sizes[:, None]
        """``[cluster, device]``: False for padding."""
        self._has_peaks = np.isfinite(self.peaks_w).any()
        self._all_have_targets = all(cluster.mse_target for cluster in scenario.clusters)
        shares_w = [np.nan if c.mse_target else budget_of(c, slots) / (c.tasks or 1) for c in scenario.clusters]
        self._shares_w = np.array(shares_w)
        """The mean power of a task of each cluster that has no target, and NaN for the others."""

    def no_powers(self, shape: tuple[int, ...]) -> Powers:
        eta, room, disturbance_w = np.zeros((3, *shape))
        power_w, expected_w, gain = np.zeros((3, *shape, self.widest))
        beam = np.zeros((*shape, self._fleet.elements), dtype=complex)
        return Powers(eta, power_w, expected_w, beam, gain, room, disturbance_w)

    def aim(self, cluster: int, powers: Powers, devices: tuple[Array, int, slice]) -> Aim:
        """Return the aim of one cluster's task. ``devices`` indexes ``powers`` by trials, UAV and devices."""
        links = devices[:2]
        return Aim(powers.gain[devices], powers.room[links], powers.disturbance_w[links], self._coherences[cluster])

    def allocate(self, links: Links) -> tuple[Array, Powers]:
        """Return each set's index into `REASONS`, and the powers, which are valid for the sets that are `GRANTED`."""
        clusters, left_w = links.clusters, links.left_w
        response = self._responses.at(self._channel, links.uav_m, clusters)
        links, is_spent = self._with_even_shares(links, response.spent)
        gain, crossing, beam = self._gains(links)
        links = self._with_jammers(links, beam)
        frame = self._frames.at(gain, clusters) if self._frames else Factors()
        mean, power = response.mean * frame.mean, response.power * frame.power
        errors = Errors.of(mean, power, left_w > 0, self._coherences[clusters], self._sizes[clusters])
        own_w = np.full(gain.shape, np.nan) if links.own_w is None else links.own_w
        problem = _Problem(
            errors,
            gain,
            # A device's power is priced by the inverse of what it has left, which spares those that are nearly empty.
            price=response.spent / (gain * np.maximum(left_w, 1e-30)),
            cap_w=np.minimum(left_w / response.spent, self.peaks_w[clusters][..., None]),
            noise_w=links.noise_w,
            crossing=None if crossing is None else crossing * np.broadcast_to(response.spent, gain.shape)[:, :, None],
            own_w=own_w,
            is_own=own_w[..., 0] >= 0,
        )
        found = _least_powers(problem, self._allowed[clusters])
        if self._responses.answers_fades and not found.reason.all():
            self._allow_for_deep_fades(links, problem, found)

        if self._has_peaks and found.reason.any():  # The peak is to blame where every device could afford it.
            is_short = found.reason == _POWER_BUDGET
            is_at_peak = (problem.cap_w == self.peaks_w[clusters][..., None]) | ~self.present[clusters]
            found.reason[is_short & (is_at_peak.all(axis=-1) & (found.boost < 0)).any(axis=1)] = _PEAK_POWER
        found.reason[is_spent] = _POWER_BUDGET
        if np.count_nonzero(found.reason) == len(clusters):  # Nobody will read the powers.
            return found.reason, Powers(
                found.boost, found.power_w, found.power_w, beam, gain, found.allowed, links.noise_w
            )
        eta = np.where(found.boost > 0, found.boost, np.inf) ** -0.5
        if links.own_w is not None:
            best = self._covariances[clusters].best_eta(np.sqrt(found.power_w * gain), found.disturbance_w)
            eta = np.where(problem.is_own, best, eta)
        expected_w, room = found.power_w * response.spent, found.allowed - errors.floor()
        return found.reason, Powers(eta, found.power_w, expected_w, beam, gain, room, found.disturbance_w)

    def _with_jammers(self, links: Links, beam: Array) -> Links:
        """Return the links with the noise that their beams pass. One that is steered does no worse than one element."""
        if self._steers or beam.shape[-1] == 1:
            return links
        by_link = beam.reshape(-1, beam.shape[-1]).T, links.uav_m.reshape(-1, 2), links.noise_w.ravel()
        noise_w = self._jammers.through_w(self._fleet.antenna_array, *by_link)
        return links._replace(noise_w=noise_w.reshape(links.noise_w.shape))

    def _with_even_shares(self, links: Links, spent: Array | float) -> tuple[Links, Array]:
        """Return the links with the powers of those that have no target; and the sets that cannot pay for those."""
        if self._all_have_targets or np.isnan(share_w := self._shares_w[links.clusters][..., None]).all():
            return links, np.zeros(len(links.clusters), dtype=bool)
        even_w = np.minimum(np.minimum(share_w, links.left_w) / spent, self.peaks_w[links.clusters][..., None])
        is_spent = links.left_w.sum(axis=-1) < _LEAST_SHARE * share_w[..., 0] * self._sizes[links.clusters]
        if links.own_w is not None:
            is_given = links.own_w >= 0
            even_w, is_spent = np.where(is_given, links.own_w, even_w), is_spent & ~is_given[..., 0]
        return links._replace(own_w=even_w), np.asarray(is_spent.any(axis=1))

    def _gains(self, links: Links) -> tuple[Array, Array | None, Array]:
        """Return each link's own gains, its mean gains to the other links' UAVs, and the beam a planner would pick."""
        channel, array, diagonal = self._channel, self._fleet.antenna_array, np.arange(links.clusters.shape[1])
        listeners_m, senders = links.uav_m[:, None], links.clusters[..., None]
        gains, beam_gains = channel.gain(listeners_m, senders), None
        beam = np.ones((*links.clusters.shape, 1))
        if array:
            present = self.present[links.clusters]
            over_noise, directions = gains / links.noise_w[:, None, :, None], channel.directions(listeners_m, senders)
            beam, beam_gains = best_beams(array, directions, over_noise, present, self._allowed[links.clusters])
        own = (gains if beam_gains is None else gains * beam_gains).diagonal(axis1=1, axis2=2).swapaxes(1, 2)
        if len(diagonal) == 1:
            return own, None, beam

        crossing = gains * self._responses.mean_fading(channel, listeners_m, senders)
        if beam_gains is not None:
            ground_m = channel.ground_m(listeners_m, senders)
            crossing *= mean_beam_gain(self._propagation, channel.law.altitude_m, ground_m, beam_gains)
        crossing[:, diagonal, diagonal] = 0
        return own, crossing, beam

    def _allow_for_deep_fades(self, links: Links, problem: _Problem, found: _Answer) -> None:
        """Change ``found`` in place to leave room for deep fades, and refuse the sets that have no such room.

        A device that cannot pay for a fade is silent, which adds 1 to the error.
        """
        whole = self._allowed[links.clusters]
        most_w = np.minimum(links.left_w, _CLIPPED * self.peaks_w[links.clusters][..., None])
        place, is_sought = self._responses.place(self._channel, links.uav_m, links.clusters), ~problem.is_own[..., None]
        sets = (found.reason == GRANTED).nonzero()[0]
        for tries in range(1, _ROUNDS + 1):
            if not len(sets):
                return
            power_w = found.power_w[sets]
            sends = (power_w > 0) & is_sought[sets]
            silent = (sends * self._responses.unaffordable(place[sets], most_w[sets] / (power_w + 1e-30))).sum(axis=-1)
            is_short = (found.allowed[sets] + silent > whole[sets] * _NEGLIGIBLE).any(axis=1)
            sets, silent = sets[is_short], silent[is_short]
            if tries < _ROUNDS and len(sets):
                found.put(sets, _least_powers(problem.of_sets(sets), whole[sets] - _HEADROOM * silent))
                sets = sets[found.reason[sets] == GRANTED]
        found.reason[sets] = _POWER_BUDGET


def _least_powers(problem: _Problem, allowed: Array) -> _Answer:
    """Return the powers with errors of at most ``allowed``. A link whose caps are to blame gets a boost of -1."""
    is_lone = problem.crossing is None and not np.count_nonzero(problem.is_own)
    if is_lone and (refused := _plainly_refused(problem, allowed)):
        return refused
    per_watt = least_power(problem.errors, problem.price, allowed, 1.0)
    possible = (per_watt.possible | problem.is_own).all(axis=1)
    per_watt.boost[problem.is_own] = 0
    given_w = np.fmax(problem.own_w, 0)
    assumed_w = problem.heard_w(given_w).copy()
    if problem.crossing is not None:
        # Each cluster's powers are proportional to its disturbance, so the disturbances solve a linear system.
        caused = np.vecdot(problem.crossing, (per_watt.arriving / problem.gain)[:, :, None])
        coupling = np.eye(allowed.shape[1]) - caused.swapaxes(1, 2)
        possible &= np.linalg.det(coupling) > 0
        assumed_w[possible] = np.linalg.solve(coupling[possible], assumed_w[possible, :, None])[..., 0]
        possible &= (assumed_w > 0).all(axis=1)
    elif is_lone:
        found = _capped(problem, per_watt, allowed, assumed_w)
        reason = np.where(found.possible[:, 0], GRANTED, np.where(possible, _POWER_BUDGET, _MSE_TARGET))
        return _Answer(reason, found.boost - ~found.possible, found.arriving / problem.gain, assumed_w, allowed)

    # Caps change the powers, and so the interference. A set is granted once that is no more than was assumed.
    answer = _Answer(np.where(possible, _POWER_BUDGET, _MSE_TARGET), 0 * allowed, given_w.copy(), assumed_w, allowed)
    sets = np.flatnonzero(possible)
    for _ in range(_ROUNDS):
        own = problem.of_sets(sets)
        found = _capped(own, Alignment(*(part[sets] for part in per_watt)), allowed[sets], assumed_w[sets])
        is_short = ~found.possible & ~own.is_own
        sent_w = found.arriving / own.gain + given_w[sets]
        real_w = own.heard_w(sent_w)
        is_within_caps, holds = ~is_short.any(axis=1), (real_w * _INSIDE <= assumed_w[sets]).all(axis=1)
        answer.boost[sets], answer.power_w[sets], assumed_w[sets] = found.boost - is_short, sent_w, real_w
        answer.reason[sets[is_within_caps & holds]] = GRANTED
        sets = sets[is_within_caps & ~holds]
        if not len(sets):
            break
        assumed_w[sets] *= _HEADROOM
    return answer


def _plainly_refused(problem: _Problem, allowed: Array) -> _Answer | None:
    """Refuse lone links without a search, if each misses its target even at its caps and at the highest eta."""
    errors = problem.errors
    best = errors.linear / errors.square
    room = allowed - errors.at(best)
    most = np.sqrt(problem.cap_w * problem.gain * (np.maximum(room, 0) / problem.noise_w)[..., None])
    if np.count_nonzero(errors.at(np.minimum(best, most)) < allowed):
        return None
    reason = np.where(room[:, 0] > 0, _POWER_BUDGET, _MSE_TARGET)
    return _Answer(reason, 0 * room - 1, 0 * most, problem.noise_w.copy(), allowed)


def _capped(problem: _Problem, per_watt: Alignment, allowed: Array, disturbance_w: Array) -> Alignment:
    """Return the alignment for this disturbance in which no device exceeds its power cap."""
    found, cap = per_watt._replace(boost=per_watt.boost * disturbance_w), problem.cap_w * problem.gain
    arriving = found.arriving
    over = (arriving > cap).any(axis=-1)
    if over.any():  # A link whose least cost is past that of all its caps needs no search.
        is_hopeless = np.vecdot(problem.price * (cap > 0), arriving - _HEADROOM * cap) > 0
        found.boost[is_hopeless], over = 0, over & ~is_hopeless
    if over.any():
        limits = allowed[over], disturbance_w[over], cap[over] * _INSIDE, found.boost[over, None] * BOOSTS_TRIED
        capped = within_caps(problem.errors.of_links(over), problem.price[over], *limits, found.trade_off[over])
        found.by_device[over], found.boost[over] = capped.by_device, capped.boost
    return found
