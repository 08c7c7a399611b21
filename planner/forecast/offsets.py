"""What a task takes under fading, by the UAV's offset from its cluster: the first estimate that steers a search."""

import math

import numpy as np

from ...models.channel.sampler import Faded, FadingSampler, Place
from ...models.channel.shadows import Shadows
from ...models.conditions import Conditions
from ...models.jammers import Jammers
from ...models.radios.covariance import Covariance
from ...models.radios.demand import steered_alone, steered_array
from ...models.radios.slot_rules import BoostSearch, alignment_at, one_slot_optimum
from ...models.support.points import as_points, lengths
from ...models.support.types import Array
from ..problem.offset_cost import OFFSETS
from ..problem.problem import Problem
from .link import LinkModel

_DEVICE_SAMPLES, _LEAST_SAMPLES = 3000, 16
"""At each offset. They give its cost to about 2 %, which is enough to steer a path."""
_NOISE_SHARES = np.array([1.5, 1.1, 0.9, 0.78, 0.68, 0.6, 0.52, 0.43, 0.33, 0.2, 0.1, 0.03, 0.003])
"""The levels that are tried, as the noise's share of the error that the target leaves. The last stands for no noise."""
_PAST_REACH = 4.0
"""Where no power meets the target, a task costs a whole budget, and this many times more at each further offset."""


class OffsetSamples:
    """One cluster's mean error and power from all sides, at each offset and at several levels, if no budget runs out.

    ``room`` is about the error that noise may add.
    """

    def __init__(self, problem: Problem, conditions: Conditions, cluster: int, room: float) -> None:
        link, self._cluster = LinkModel.of(conditions), cluster
        self._gains, faded = _sample_around(problem, conditions, cluster)
        jamming_w = Jammers(problem.scenario, conditions).power_w(problem.to_metres(problem.centroids[cluster]))
        gains = (self._gains / (1 + jamming_w / problem.scenario.radio.noise_w)).astype(np.float32)
        peak_w = min(problem.peak_w[cluster], link.hardware.peak_power_w or np.inf)
        covariance = problem.scenario.covariances[cluster]
        tried = [_at_level(link, covariance, gains, faded, share * room, peak_w) for share in _NOISE_SHARES]
        self._errors, self._spent_w = (
            np.reshape(tried, (len(tried), 2, len(OFFSETS), -1)).mean(axis=-1).T.swapaxes(0, 1)
        )

    @property
    def least_error(self) -> float:
        return float(self._errors.min())

    def factors(self, model: Problem, allowed: float) -> Array:
        """Return, at each offset, the least mean power for an ``allowed`` error, over that of the model's own cone."""
        losses = 1 / (self._gains.T * model.moments.power)
        plain_w = model.lone_cost(self._cluster, losses).reshape(len(OFFSETS), -1).mean(axis=1)
        needed_w = [_first_crossing(*pair, allowed) for pair in zip(self._errors, self._spent_w, strict=True)]
        factors, whole_w = np.maximum(needed_w / plain_w, 1), model.budget_w[self._cluster] * len(self._gains)
        factors[: factors.argmin()] = factors.min()
        for offset in np.flatnonzero(np.isinf(factors)):
            factors[offset] = max(whole_w / plain_w[offset], _PAST_REACH * factors[offset - 1])
        return np.maximum.accumulate(factors)


def _sample_around(problem: Problem, conditions: Conditions, cluster: int) -> tuple[Array, Faded]:
    """Return gains and fading ``[device, offset * sample]`` from all sides of a cluster. Offsets share shadows."""
    size = int(problem.sizes[cluster])
    samples = max(_LEAST_SAMPLES, _DEVICE_SAMPLES // size)
    sampler = FadingSampler(problem.scenario, conditions, seed=cluster)
    angle = 2 * np.pi * np.arange(samples) / samples
    points = problem.centroids[cluster] + as_points(OFFSETS[:, None] * np.exp(1j * angle)).reshape(-1, 2)
    offsets_m = problem.channel.offsets_m(problem.to_metres(points), cluster).swapaxes(0, 1)
    ground_m = lengths(offsets_m).astype(np.float32)
    draws = (np.tile(draw, len(OFFSETS)) if draw.size > 1 else draw for draw in sampler.shadows((size, samples)))
    slow = sampler.slow(ground_m, Shadows(*draws))
    if error_m := conditions.flight.position_error_m:
        real_m = lengths(offsets_m + error_m * sampler.rng.standard_normal(points.shape)).astype(np.float32)
        slow = slow._replace(amplitude=slow.amplitude * problem.channel.law.displacement(ground_m**2, real_m))
    gains = problem.gains(points, cluster).T / problem.moments.power
    if not (array := steered_array(problem.scenario, conditions)):
        return gains, sampler.slot(ground_m, slow, ground_m.shape)
    faded = steered_alone(problem.scenario, sampler, cluster, Place(problem.to_metres(points), ground_m, slow))
    unit = array.elements**-0.5  # The gains are those of a perfect beam.
    return gains, Faded(faded.true * unit, faded.estimate * unit, faded.turn, faded.doubt * unit**2)


def _at_level(
    link: LinkModel, covariance: Covariance, gains: Array, faded: Faded, noise: float, peak_w: float
) -> tuple[Array, Array]:
    """Return each sample's error and summed power, where eta^2 sigma^2 is ``noise`` and no budget runs out."""
    size, outside = len(gains), np.array([noise], dtype=np.float32)
    shares, one = covariance.wanted[:, None].astype(np.float32) ** 2, np.ones(1, dtype=np.float32)
    align_w = shares / (outside * gains)
    if link.paces:
        cost_w = align_w / np.maximum(faded.estimate, 1e-6) ** 2
        price = cost_w / shares * (outside / align_w.sum(axis=0))
        cap = min(float(peak_w), 1e12) / cost_w
        if link.hardware.receiver == "adaptive":
            aligned, boost = one_slot_optimum(price, cap, shares, outside, link.flaws, BoostSearch(one))
        else:
            aligned, boost = alignment_at(one, price, cap, link.flaws), one
        power_w = aligned**2 * boost * cost_w
    else:
        level = link.fixed_level(faded.estimate)
        power_w = np.minimum(
            align_w * (level * (link.flaws.mean / (link.flaws.power + outside / size))) ** 2, float(peak_w)
        )
    errors = link.errors(covariance, link.heard(covariance, np.sqrt(power_w / align_w), faded, outside))
    return errors.misalignment + errors.outside, power_w.sum(axis=0)


def _first_crossing(errors: Array, spent_w: Array, allowed: float) -> float:
    """Return the power at which the errors, for rising powers, first come down to ``allowed``; infinite if never."""
    if not (errors <= allowed).any():
        return math.inf
    first = int((errors <= allowed).argmax())
    pair = [first, max(first - 1, 0)]
    return float(1 / np.interp(allowed, errors[pair], 1 / spent_w[pair]))  # The error is about linear in 1 / power.
