"""A level array of antennas at half a wavelength, and the beams that it forms.

With u the unit vector from the UAV to a device, element (i, j) hears it with the phase
``a = exp(1j pi (i u_east + j u_north))``, and has noise of its own. A beam w of unit norm multiplies that device's
power gain by ``|w^H a|^2``. The elements are listed east first.
"""

from typing import NamedTuple

import numpy as np

from ..support.types import Array

LEAST_BEAM_GAIN = 1e-12
"""Keeps a ratio of two beam gains finite in a null."""
_NEWTON_STEPS = 3
"""After the first guess. They leave the power within about 1 % of the least."""
_WEAKEST_RESPONSE = 0.1
"""In a step, no device counts as weaker than this share of the mean, since its cost has a pole at 0."""


class AntennaArray(NamedTuple):
    east: int
    north: int

    @property
    def elements(self) -> int:
        return self.east * self.north

    def gain(self, beam: Array, east: Array, north: Array) -> Array:
        """Return a beam's power gain toward the unit vectors that have these east and north parts.

        The beam is ``[element]``; or ``[element, sample]``, for directions whose last axis runs over the same samples.
        """
        kind = np.result_type(east, np.complex64)
        eastward, northward = np.empty((2, *east.shape), dtype=kind)
        for turn, part in ((eastward, east), (northward, north)):
            turn.real, turn.imag = np.cos(np.pi * part), np.sin(np.pi * part)
        weights = (beam.conj() / np.linalg.norm(beam, axis=0)).astype(kind).reshape(self.north, self.east, -1)
        response = _polynomial([_polynomial(row, eastward) for row in weights], northward)
        return np.asarray(np.maximum(np.broadcast_to(response.real**2 + response.imag**2, east.shape), LEAST_BEAM_GAIN))

    def responses(self, east: Array, north: Array) -> Array:
        """Return ``[element, ...]``: the phase factor with which each element hears these directions."""
        eastward, northward = (
            np.exp(np.multiply.outer(1j * np.pi * np.arange(count), part).astype(np.complex64))
            for count, part in ((self.east, east), (self.north, north))
        )
        return np.asarray((northward[:, None] * eastward).reshape(self.elements, *east.shape))

    def real_steering(self, directions: Array) -> Array:
        """Return ``[..., element]``: what a beam with real responses makes of each direction.

        Seen from the array's middle, opposite elements hear conjugate phases. So a beam whose opposite weights are
        conjugate has a real response, ``sum(v (cos(phase) + sin(phase)))``, for a real vector v of the same norm.
        """
        north, east = np.indices((self.north, self.east)).reshape(2, -1)
        offsets = np.pi * np.array([east - (self.east - 1) / 2, north - (self.north - 1) / 2])
        phases = (directions.reshape(-1, 2) @ offsets.astype(directions.dtype)).reshape(*directions.shape[:-1], -1)
        return np.asarray(np.cos(phases - np.pi / 4) * 2**0.5)


def _polynomial(coefficients: Array | list[Array], variable: Array) -> Array:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * variable + coefficient
    return np.asarray(total)


class Beams(NamedTuple):
    """For sets of links that share a slot."""

    weights: Array
    """``[set, link, element]``: complex, and of unit norm."""
    gain: Array
    """``[set, sender, listener, device]``."""


def best_beams(array: AntennaArray, directions: Array, gain: Array, present: Array, allowed: Array) -> Beams:
    """Return, for each link, the beam with which its devices need the least power in all.

    ``gain[set, sender, listener, device]`` is one element's, over the noise power, and ``directions`` has the east and
    north parts of the unit vectors in a last axis. ``present[set, link, device]`` is 0 for padding, and
    ``allowed[set, link]`` is K^2 times the target.

    Devices that align themselves need ``sum(1 / (gain x^2))`` times the disturbance, where x is the beam's response.
    Among beams whose responses are real and positive that is a convex problem, which Newton's method solves. Each step
    also updates the powers with which the other links interfere. For a cluster so wide that one element alone does
    better, that element is the beam.
    """
    links = np.arange(gain.shape[1])
    steering = array.real_steering(directions.swapaxes(1, 2))
    heard = gain.swapaxes(1, 2) * (1 - np.eye(len(links)))[..., None]
    loss = present / gain[:, links, links]

    def outside(response: Array, disturbance: Array) -> Array:
        """Return what arrives at one element from each other link's device, ``[set, listener, sender, device]``."""
        power = loss / response**2 * (disturbance / allowed)[..., None]
        return np.asarray(heard * power[:, None])

    flat = steering.reshape(*steering.shape[:2], -1, array.elements)
    response = np.full(loss.shape, array.elements**0.5 / 1.5)
    disturbance = np.ones(allowed.shape)
    for _ in range(1 + _NEWTON_STEPS):
        arriving = outside(response, disturbance)
        # In units in which the link's cost and the disturbance are both 1, each is a sum of squares to second order.
        share = loss / response**2 / (loss / response**2).sum(axis=-1, keepdims=True)
        squares = arriving / disturbance[..., None, None]
        squares[:, links, links] = 3 * share / response**2
        curvature = (flat * squares.reshape(*flat.shape[:3], 1)).swapaxes(2, 3) @ flat
        curvature += np.eye(array.elements) / np.minimum(disturbance, 1e6)[..., None, None]
        pull = (4 * share / response)[..., None, :] @ steering[:, links, links]
        real = np.linalg.solve(curvature, pull.swapaxes(2, 3))
        real /= np.linalg.norm(real, axis=2, keepdims=True)
        responses = (flat @ real).reshape(steering.shape[:-1])
        disturbance = 1 + np.minimum((arriving * responses**2).sum(axis=(2, 3)), 1e6)
        response = responses[:, links, links]
        response = np.maximum(response, _WEAKEST_RESPONSE * abs(response).mean(axis=-1, keepdims=True))

    beam_gain, real = np.maximum(responses**2, LEAST_BEAM_GAIN), real[..., 0]
    weights = (real + real[..., ::-1]) / 2 + 1j * (real - real[..., ::-1]) / 2
    cost = (loss / beam_gain[:, links, links]).sum(axis=-1) * disturbance
    alone = loss.sum(axis=-1) * (1 + arriving.sum(axis=(2, 3))) < cost
    weights[alone], beam_gain[alone] = np.eye(array.elements)[0], 1
    return Beams(weights, beam_gain.swapaxes(1, 2))
