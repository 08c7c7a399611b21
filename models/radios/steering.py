"""Choosing an array's beam in one slot, together with the devices' powers.

Through its beam an array is one antenna, so the rules of `slot_rules` and `pacing` then apply unchanged. With m the
beam times the receiver's scaling, h a device's estimated channels and b its amplitude, the beam minimises

    sum weight ((|m^H h| b - 1)^2 + price b^2) + the noise, interference and estimation error that m lets through

For any m the best b is known, which leaves a smooth function of m alone. Arrays end in ``[device, sample]``, in units
in which the planned eta is 1, and in which b = 1 aligns a device whose channel is as planned.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..channel.elements import Elements, combined
from ..support.draws import power
from ..support.types import Array

_FAIR_DOUBTS = np.geomspace(3, 0.2, 10, dtype=np.float32)
"""One for each round of the first beam: the gain below which a device's claim stops growing, in one element's gains.
Starting high passes over most of the poor local minima."""
_MOST_STEPS, _FLAT = 40, 0.12
"""A descent ends once the slope, as the cost's share for each share of m, is this small."""
_FIRST_STEP, _LONGEST_STEP = 0.2, 0.4
"""As shares of the length of m."""
_TINY, _HUGE = np.float32(1e-20), np.float32(1e9)


class Leeway(NamedTuple):
    """What the devices' power control would do with each amplitude b."""

    weight: Array
    price: Array
    least: Array
    most: Array


LeewayOf: TypeAlias = Callable[[Array, Array], Leeway]
"""Gives the leeway for each device's estimated fading and the disturbance ``[sample]``, as through a first beam."""


def no_leeway(weight: Array) -> LeewayOf:
    """For devices that send as planned."""
    one = np.ones((1, 1), dtype=np.float32)
    return lambda estimate, noise: Leeway(weight, 0 * one, one, one)


def frugal_leeway(weight: Array, cost: Array, most: Array) -> LeewayOf:
    """For devices that align themselves at the planned level, and would spend as little ``cost * b^2`` as they can."""

    def leeway(estimate: Array, noise: Array) -> Leeway:
        price = noise * cost / np.maximum((cost / (estimate**2 + 1e-6)).sum(axis=0), _TINY)
        return Leeway(weight, price / np.maximum(weight, _TINY), np.zeros((1, 1)), most)

    return leeway


def best_beam(
    own: Elements, eta: Array | float, noise_w: Array, rays: Sequence[Array], leeway_of: LeewayOf
) -> tuple[Array, Array | float]:
    """Return the beam ``[element, sample]``, of unit norm; and the power of other clusters that it is thought to pass.

    ``noise_w`` is one element's. ``rays`` hold the amplitudes ``[element, source, sample]`` with which the jammers,
    and then each other cluster's devices, are expected to arrive. No sample's answer depends on another's.
    """
    channels, whitening, noise = own.estimate, None, np.maximum(eta**2 * noise_w, 1e-12)
    if any(each.size for each in rays):
        whitening = _whitening(rays, noise_w)
        channels = np.ascontiguousarray((whitening @ channels.transpose(2, 0, 1)).transpose(1, 2, 0))

    def beam_of(whitened: Array) -> Array:
        return whitened if whitening is None else (whitened.T[:, None] @ whitening.conj())[:, 0].T

    first = _fair_beam(channels)
    stretch, response = _norm(beam_of(first)), np.abs(combined(first, channels))
    leeway = leeway_of(response / stretch, noise / stretch**2)
    arrays = np.broadcast_arrays(*leeway, np.asarray(own.doubt / noise), response)
    *terms, response = (np.minimum(each, _HUGE, dtype=np.float32) for each in arrays)
    unit = (noise**-0.5).astype(np.float32)
    cost = _Cost(np.broadcast_to(channels * unit, (len(first), *response.shape)), *terms)
    beam = beam_of(_descended(cost, first * cost.first_length(response * unit)))
    beam /= _norm(beam)
    return beam, sum(power(combined(beam, each)).sum(axis=0) for each in rays[1:])


def _whitening(rays: Sequence[Array], noise_w: Array) -> Array:
    """Return ``[sample, element, element]``: what turns the interference and the noise into the noise alone."""
    by_sample = [np.ascontiguousarray(each.transpose(2, 0, 1), dtype=complex) for each in rays]
    covariance = sum(each @ each.conj().mT for each in by_sample) / noise_w[:, None, None] + np.eye(len(rays[0]))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), dtype=np.complex64)


def _fair_beam(channels: Array) -> Array:
    """Return a beam with a large product of gains (Gopalakrishnan and Sidiropoulos, 2015), whatever the prices."""
    # One element hears all directions alike. The others have a small, irregular part, in case that one is deaf.
    number = np.arange(len(channels))[:, None]
    beam = np.where(number, 0.01 * np.exp(1j * number**2), 1).astype(np.complex64)
    usual = power(channels).mean(axis=0) + _TINY
    for doubt in _FAIR_DOUBTS:
        response = combined(beam, channels)
        response *= 1 / (power(response) + doubt * usual)
        beam = _pull(channels, response) + 1e-6 * beam
        beam *= 1 / _norm(beam)
    return beam


class _Cost(NamedTuple):
    """The function of m, where the noise is white and has power 1."""

    channels: Array
    weight: Array
    price: Array
    least: Array
    most: Array
    doubt: Array

    def first_length(self, response: Array) -> Array:
        """Return about the best length of an m whose direction has this response, where prices or caps bind."""
        response, devices = response + 1e-6, self.weight.sum(axis=0)
        priced = np.minimum((self.weight * self.price / response**2).sum(axis=0) ** 0.25, np.sqrt(devices) / 2)
        silent = self.most < 1 / _HUGE
        loudest = 1 / (~silent / (response * self.most + silent)).mean(axis=0).clip(1 / _HUGE)
        return np.asarray(np.maximum(priced, devices * loudest / (devices * loudest**2 + 1)))

    def at(self, m: Array) -> tuple[Array, Array]:
        """Return the cost, and half its gradient."""
        response, length = combined(m, self.channels), power(m).sum(axis=0)
        squared = power(response) + _TINY
        size, price = np.sqrt(squared), self.price + self.doubt * length
        off = np.maximum(np.minimum(-price / (squared + price), size * self.most - 1), size * self.least - 1)
        amplitude = (1 + off) / size
        weighted = self.weight * amplitude
        spent = weighted * amplitude
        response *= weighted * off / size
        cost = (self.weight * off * off + price * spent).sum(axis=0) + length
        return cost, _pull(self.channels, response) + m * (1 + (self.doubt * spent).sum(axis=0))


def _descended(cost: _Cost, m: Array) -> Array:
    """Return the best m on a descent with Barzilai and Borwein's steps, which need not all go down."""
    (least, slope), best, searching = cost.at(m), m.copy(), np.arange(m.shape[1])
    stride, going = _FIRST_STEP * _norm(m) / _norm(slope), np.ones(m.shape[1], dtype=bool)
    for number in range(_MOST_STEPS):
        step = slope * (-stride * going)
        m = m + step
        value, new_slope = cost.at(m)
        change, slope, is_better = new_slope - slope, new_slope, going & (value < least)
        best[:, searching[is_better]], least = m[:, is_better], np.minimum(value, least)
        along, moved, changed = (step.conj() * change).real.sum(axis=0), _norm(step), _norm(change)
        secant = along / changed**2 if number % 2 else moved**2 / np.maximum(along, _TINY)
        length, steepness = _norm(m), _norm(slope)
        stride = np.minimum(np.where(along > 0, secant, moved / changed), _LONGEST_STEP * length / steepness)
        going &= steepness * length > _FLAT * least
        if not going.any():
            break
        if going.mean() < 0.7:
            cost = _Cost(*(each.compress(going, axis=-1) for each in cost))
            m, slope, least, stride, searching, going = (
                each.compress(going, axis=-1) for each in (m, slope, least, stride, searching, going)
            )
    return best


def _pull(channels: Array, response: Array) -> Array:
    """Return the sum of the devices' channels, each times the conjugate of its ``response``."""
    response = response.conj()
    return np.array([(element * response).sum(axis=0) for element in channels])


def _norm(vectors: Array) -> Array:
    return np.asarray(np.sqrt(power(vectors).sum(axis=0) + 1e-30))
