"""What a cluster sends, as far as the error of its sum depends on that.

Let C be the second moments of the devices' symbols, and w the weights of the sum that is wanted. When the symbols
arrive with the alignments u, the sum's error is

    (u - w)' C (u - w) + eta^2 * disturbance

In the paper C is the identity and w is all ones. Here C is ``own * I + F F'`` with few columns in F, so that Woodbury's
identity solves for all devices at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..support.points import dot
from ..support.types import Array

_LEAST_OWN = 1e-9
"""Keeps C invertible where all devices send the same."""
_NEAR_THE_WEAKEST = 40
_SILENCED, _SILENCINGS = 1e12, 2
"""No device can send a negative amplitude. One that should gets this penalty, in at most so many passes."""


@dataclass(frozen=True, eq=False)
class Covariance:
    """Of one cluster, or of many along the leading axes. Padding has no factors and a weight of 0."""

    is_rigid: ClassVar[bool] = False

    own: Array
    """``[..., 1]``. It is 1 where there are no factors."""
    factors: Array
    """F, ``[..., device, factor]``."""
    wanted: Array
    """w, ``[..., device]``."""
    is_real: Array = field(default_factory=lambda: np.zeros(1, dtype=bool))
    """``[..., 1]``: whether only the in-phase part of the error counts, and twice, so that noise counts as ever.
    Then C is twice the moments."""

    @classmethod
    def alike(cls, size: int, correlation: float = 0.0) -> Self:
        """Return that of a plain sum of unit symbols, of which every two have this correlation."""
        factors = np.full((size, int(correlation > 0)), correlation**0.5)
        return cls(np.array([max(1 - correlation, _LEAST_OWN)]), factors, np.ones(size))

    @classmethod
    def above(cls, moments: Array, wanted: Array, most_factors: int) -> Self:
        """Return one whose error is never below that of the matrix ``moments``. It is exact with K - 1 factors."""
        values, vectors = np.linalg.eigh(moments)
        rest = max(len(values) - 1 - most_factors, 0)
        own, kept = max(values[rest], _LEAST_OWN), slice(min(rest + 1, len(values) - 1), None)
        return cls(np.array([own]), vectors[:, kept] * np.sqrt(np.maximum(values[kept] - own, 0)), wanted)

    @classmethod
    def stacked(cls, clusters: Sequence["Covariance"]) -> Self:
        """Return those of several clusters, padded to the largest."""
        devices, rank = np.max([each.factors.shape for each in clusters], axis=0)
        factors, wanted = np.zeros((len(clusters), devices, rank)), np.zeros((len(clusters), devices))
        for index, each in enumerate(clusters):
            size, own_rank = each.factors.shape
            factors[index, :size, :own_rank], wanted[index, :size] = each.factors, each.wanted
        return cls(
            np.array([each.own for each in clusters]), factors, wanted, np.array([each.is_real for each in clusters])
        )

    def of_real_symbols(self) -> "Covariance":
        factors = np.zeros((len(self.wanted), 1)) if self.is_independent else self.factors
        return Covariance(2 * self.own, 2**0.5 * factors, self.wanted, np.ones(1, dtype=bool))

    def __getitem__(self, clusters: Any) -> "Covariance":
        return type(self)(self.own[clusters], self.factors[clusters], self.wanted[clusters], self.is_real[clusters])

    def without_padding(self, size: int) -> "Covariance":
        return replace(self, factors=self.factors[:size], wanted=self.wanted[:size])

    @cached_property
    def separately(self) -> "Covariance":
        """That of independent symbols with the same weights."""
        return Covariance(np.ones_like(self.own), self.factors[..., :0], self.wanted)

    @property
    def is_independent(self) -> bool:
        return not self.factors.shape[-1]

    @cached_property
    def is_the_papers(self) -> bool:
        return self.is_independent and bool(np.isin(self.wanted, (0, 1)).all())

    @cached_property
    def pull(self) -> Array:
        """C w: how each device's symbol goes with the wanted sum."""
        return self.times(self.wanted)

    @cached_property
    def silence(self) -> Array:
        """w' C w: the error when no device sends."""
        return dot(self.pull, self.wanted)

    @cached_property
    def separate(self) -> Array:
        """``[..., 1]``: what a unit misalignment of one device costs, once eta has taken out what all share."""
        strongest = (self.factors**2).sum(axis=-2).max(axis=-1, initial=0)
        others = (self.factors**2).sum(axis=(-2, -1)) - strongest
        return np.asarray(self.own + (others / np.maximum((self.wanted != 0).sum(axis=-1) - 1, 1))[..., None])

    def times(self, vector: Array) -> Array:
        """Return C times ``vector[..., device]``."""
        if self.is_independent:
            return vector
        return np.asarray(self.own * vector + (self.factors @ (vector[..., None, :] @ self.factors).mT)[..., 0])

    def power(self, amplitude: Array) -> Array:
        """Return the mean power of the symbols' sum, for amplitudes ``[..., device]``."""
        if self.is_independent:
            return dot(amplitude, amplitude)
        is_one = self.factors.ndim == 2
        common = amplitude @ self.factors if is_one else (amplitude[..., None, :] @ self.factors)[..., 0, :]
        return np.asarray(self.own[..., 0] * dot(amplitude, amplitude) + dot(common, common))

    def bias_power(self, bias: Array) -> Array:
        """Return one cluster's error where each device's term of the sum is off by the share ``bias[device, ...]``."""
        bias = bias.real if self.is_real[0] else bias
        weighted = bias if self.is_the_papers else bias * self.wanted[:, None].astype(np.float32)
        if self.is_independent:
            return np.asarray((weighted.real**2 + weighted.imag**2 if np.iscomplexobj(bias) else weighted**2).sum(0))
        parts = (weighted.real, weighted.imag) if np.iscomplexobj(bias) else (weighted,)
        return np.asarray(sum(self.power(part.T) for part in parts), dtype=bias.real.dtype)

    def error(self, alignment: Array) -> Array:
        """Return the error of misalignment alone."""
        return self.power(alignment - self.wanted)

    def best_eta(self, amplitude: Array, disturbance: Array | float) -> Array:
        """Return the eta of least error, for ``amplitude[..., device]`` and the power of noise and interference."""
        return np.asarray(np.maximum(dot(self.pull, amplitude), 0) / (self.power(amplitude) + disturbance))

    def least_error(self, amplitude: Array, disturbance: Array | float) -> Array:
        """Return the error at that eta."""
        return np.asarray(self.silence - self.best_eta(amplitude, disturbance) * dot(self.pull, amplitude))

    def saved(self, alignment: Array, outside: Array) -> Array:
        """Return the error that a unit rise in the logarithm of each gain saves. ``outside`` is the disturbance's."""
        return np.asarray(alignment * self.times(self.wanted - alignment))

    def alignment(self, penalty: Array) -> Array:
        """Return the u with the least ``error(u) + sum(penalty u^2)``. It may be negative."""
        if self.is_independent:
            return np.asarray(self.wanted / (1 + penalty))
        inverse = 1 / (self.own + penalty)
        scaled = (self.factors * inverse[..., None]).mT
        coupling = scaled @ self.factors + np.eye(self.factors.shape[-1])
        lacking = scaled @ (penalty * self.wanted)[..., None]
        made_up = lacking / coupling if coupling.shape[-1] == 1 else np.linalg.solve(coupling, lacking)
        return np.asarray((self.own * self.wanted + (self.factors @ made_up)[..., 0]) * inverse)

    def sent_alignment(self, penalty: Array) -> Array:
        """Return the same among the alignments that devices can send."""
        alignment = self.alignment(penalty)
        if self.is_independent:
            return alignment
        for _ in range(_SILENCINGS):
            if alignment.min(initial=0) >= -1 / _SILENCED**0.5:
                break
            penalty = np.where(alignment < 0, _SILENCED, penalty)
            alignment = self.alignment(penalty)
        return np.asarray(np.maximum(alignment, 0))

    def floor(self, scatter: Array) -> Array:
        """Return the least error where each device also adds ``scatter * u^2``, as random flaws make it do."""
        best = self.alignment(scatter + 0 * self.wanted)
        return np.asarray(self.error(best) + dot(scatter * best, best))

    def with_scatter(self, scatter: Array, scale: float) -> "Covariance":
        """Return the covariance whose error at ``scale * u`` is ``scale`` times that above the `floor`.

        For independent symbols the scale must be ``1 + scatter``.
        """
        if self.is_independent or scale == 1:
            return self
        wanted = scale * self.alignment(scatter + 0 * self.wanted)
        return Covariance((self.own + scatter) / scale, self.factors / scale**0.5, wanted, self.is_real)


class Rigid(Covariance):
    """Stands in for an access under which every device must arrive with the power ``wanted^2`` over the disturbance.

    It is the limit of a misalignment that costs without end. The error that is allowed is 1.
    """

    is_rigid = True
    is_the_papers = False

    @classmethod
    def of_levels(cls, snr: Array) -> Self:
        return cls(np.ones(1), np.zeros((len(snr), 0)), np.sqrt(snr))

    @cached_property
    def silence(self) -> Array:
        """Any number above the error that is allowed."""
        return np.full(self.wanted.shape[:-1], 2.0)

    def error(self, alignment: Array) -> Array:
        return np.zeros(alignment.shape[:-1])

    def alignment(self, penalty: Array) -> Array:
        return np.broadcast_to(self.wanted, penalty.shape)

    def best_eta(self, amplitude: Array, disturbance: Array | float) -> Array:
        return np.asarray((self.wanted / np.maximum(amplitude, 1e-50)).max(axis=-1))

    def least_error(self, amplitude: Array, disturbance: Array | float) -> Array:
        return np.asarray(self.best_eta(amplitude, disturbance) ** 2 * disturbance)

    def saved(self, alignment: Array, outside: Array) -> Array:
        """The weakest device decides, and those near it share in that, so that a path does not swing between them."""
        weight = (self.wanted / np.maximum(alignment, 1e-50)) ** _NEAR_THE_WEAKEST
        return np.asarray(outside[..., None] * weight / weight.sum(axis=-1, keepdims=True))
