"""What a cluster's devices measure, how they turn it into symbols, and how the UAV turns their sum back."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.aggregates import Aggregate
from ...models.conditions import Data
from ...models.quantities import MOST_DEVIATIONS, Quantity, Rows, quantities_of
from ...models.radios.covariance import Covariance
from ...models.radios.energy import Energies
from ...models.radios.quantising import gaussian_reach, quantised
from ...models.scenario import Scenario
from ...models.support.draws import complex_normal, power, uniform
from ...models.support.types import Array
from ..samples import by_sample
from ..streams import Streams

_READINGS_A_TASK = 512
"""Where a reading takes many values, a task's samples share so many draws of the readings."""


class Draw(NamedTuple):
    """The data that the devices send in one task, ``[device, symbol]``; not a draw of the shadows."""

    symbols: Array
    power: Array | None = None
    """Each symbol's expected power, where that is not 1."""
    present: Array | None = None
    """False where a device has no reading, and so stays silent."""
    readings: Array | None = None
    """In the sensor's unit, and NaN at a gap."""

    def of_samples(self, chosen: Array) -> "Draw":
        return Draw(*(None if values is None else values[:, chosen] for values in self))  # type: ignore[arg-type]


class Symbols:
    """Complex symbols of unit variance, as in the paper. Their real parts stand for the readings."""

    def __init__(self, data: Data, cluster: int, size: int, aggregate: Aggregate) -> None:
        self.data, self.aggregate, self.cluster, self.size = data, aggregate, cluster, size
        self.name = getattr(aggregate, "name", "")
        self.norm = float(size**2)
        """What the squared error of the sum is divided by, to give that of the mean."""
        self._covariance = Covariance.alike(size, data.correlation)

    @property
    def silent_mse(self) -> float:
        """The MSE if nothing at all is received."""
        return float(self.bias_power(np.ones((self.size, 1)))[0]) / self.norm

    @property
    def symbol_power(self) -> Array:
        """Each device's mean symbol power, ``[device]``."""
        return np.ones(self.size, dtype=np.float32)

    @property
    def coherence(self) -> float:
        """An upper bound on the largest eigenvalue of the symbols' covariance."""
        return float(self._covariance.own[0] + np.sum(self._covariance.factors**2))

    def draw(self, streams: Streams, samples: int) -> Draw:
        rho, shape = self.data.correlation, (self.size, samples)
        if not samples:
            return Draw(np.zeros(shape, dtype=np.complex64))
        symbols = self._independent(streams("symbols", self.cluster), shape)
        if rho:
            rng = streams("correlation", self.cluster)
            common = self._independent(rng, (1, samples))
            if self.data.distribution == "gaussian":
                symbols = math.sqrt(1 - rho) * symbols + math.sqrt(rho) * common
            else:  # A sum would change the distribution; copying the common symbol at random does not.
                symbols = np.where(uniform(rng, shape) < math.sqrt(rho), common, symbols)
        return Draw(symbols)

    def bias_power(self, bias: Array) -> Array:
        """Return ``E|sum_k bias_k s_k|^2`` over the data, for ``bias[device, sample]``."""
        return self._covariance.bias_power(bias)

    def mse_given_channel(self, alignment: Array, disturbance: Array, blocks: int = 1) -> Array:
        """Return each sample's MSE over the data and the noise. ``alignment`` is ``[device, block]``."""
        return np.asarray((by_sample(self.bias_power(alignment - 1), blocks) + disturbance) / self.norm)

    def squared(self, error: Array) -> Array:
        """Return what sampled errors of the sum count toward the MSE."""
        return 2 * error.real**2 if self._covariance.is_real[0] else power(error)

    def quantised(self, symbols: Array, bits: int) -> Array:
        """Return the symbols as packets carry them, with ``bits`` bits for each real value, over the best range."""
        deviations = gaussian_reach(bits) if self.data.distribution == "gaussian" else math.sqrt(3)
        real, imag = (
            quantised(part.astype(float), bits, deviations / math.sqrt(2)) for part in (symbols.real, symbols.imag)
        )
        return np.asarray(real + 1j * imag)

    def values_of(self, draw: Draw, total: Array) -> tuple[Array, Array]:
        """Return the function that the UAV forms from ``total``, and the true one. Only their difference may count."""
        error = math.sqrt(2) * self.data.std * (total - draw.symbols.sum(axis=0)).real.astype(float)
        return self.aggregate.decode(error[None], self.size), np.zeros_like(error)  # The function is linear.

    def _independent(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        if self.data.distribution == "gaussian":
            return complex_normal(rng, shape)
        parts = uniform(rng, (shape[0], 2 * shape[1])) - 0.5
        parts = parts * math.sqrt(6) if self.data.distribution == "uniform" else np.copysign(math.sqrt(0.5), parts)
        return np.asarray(parts, dtype=np.float32).view(np.complex64)


class Measurements(Symbols):
    """Real readings, recorded or synthetic, as a `Quantity` turns them into symbols.

    Where a reading takes several values, a task's symbol stands for one of them, and `values_over` sends them all.
    """

    def __init__(self, data: Data, cluster: int, quantity: Quantity) -> None:
        super().__init__(data, cluster, quantity.size, quantity.aggregate)
        self._quantity, self.name = quantity, quantity.name
        self.norm = float(quantity.weights.sum() ** 2)
        self._root: Array | None = None
        symbols = quantity.usual_symbols
        self._reach = max(float(np.abs(symbols).max()), MOST_DEVIATIONS * (quantity.record is None))
        """The largest magnitude of a symbol, which sets the range of the quantiser."""
        if quantity.record is not None:
            self._root = np.asarray(np.linalg.qr(symbols.T / math.sqrt(symbols.shape[1]), mode="r"))
        else:
            self._covariance = replace(Covariance.alike(self.size, quantity.correlation), wanted=quantity.weights[:, 0])
        self._covariance = self._covariance.of_real_symbols() if quantity.is_real else self._covariance

    @property
    def symbol_power(self) -> Array:
        return np.asarray(self._quantity.power[:, 0], dtype=np.float32)

    @property
    def coherence(self) -> float:
        if self._root is None:
            return super().coherence
        return max(1.0, float(np.linalg.norm(self._root, 2)) ** 2) * (1 + self._quantity.is_real)

    def draw(self, streams: Streams, samples: int) -> Draw:
        quantity, record = self._quantity, self._quantity.record
        count = samples if quantity.values == 1 else min(samples, _READINGS_A_TASK)
        if record is None:
            deviation = math.sqrt(2) * Symbols.draw(self, streams, samples).symbols[:, :count].real.astype(float)
            readings = self.data.mean + self.data.std * np.clip(deviation, -MOST_DEVIATIONS, MOST_DEVIATIONS)
        else:
            readings = record[:, streams("readings", self.cluster).integers(record.shape[1], size=samples)[:count]]
        values = streams("values", self.cluster).integers(quantity.values, size=samples)
        columns = np.arange(samples) % max(count, 1)
        symbols, readings = quantity.symbols(readings)[values, :, columns].T, readings[:, columns]
        present = np.isfinite(readings)
        return Draw(np.ascontiguousarray(symbols, dtype=np.complex64), quantity.power * present, present, readings)

    def bias_power(self, bias: Array) -> Array:
        if self._root is None:
            return super().bias_power(bias)
        return np.asarray(self.squared(self._root @ bias).sum(axis=0))

    def quantised(self, symbols: Array, bits: int) -> Array:
        return quantised(symbols.real.astype(float), bits, self._reach)

    def values_of(self, draw: Draw, total: Array) -> tuple[Array, Array]:
        assert draw.readings is not None
        return self._quantity.estimate(total.real.astype(float)[None], draw.readings), self._quantity.exact(
            draw.readings
        )

    @property
    def is_one_sum(self) -> bool:
        return self._quantity.values == 1

    def values_over(
        self, draw: Draw, alignment: Array, disturbance: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """As `values_of`, but every value passes ``alignment[device, sample, block]``, with its own noise."""
        assert draw.readings is not None
        readings = draw.readings[:, : len(disturbance)]
        return self._quantity.over_the_air(readings, alignment, disturbance, rng), self._quantity.exact(readings)

    def values_as_energy(
        self, draw: Draw, alignment: Array, energies: Energies, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The same for non-coherent AirComp, with ``alignment[device, sample]``."""
        assert draw.readings is not None
        readings = draw.readings[:, : alignment.shape[1]]
        sums = energies.sums(self._quantity.symbols(readings), alignment, rng)
        return self._quantity.estimate(sums, readings), self._quantity.exact(readings)

    def values_by_packets(self, draw: Draw, is_heard: Array, bits: int) -> tuple[Array, Array]:
        """As `values_of`, where the readings that are heard arrive themselves, rounded. With none, the UAV guesses."""
        assert draw.readings is not None
        low, high = self._quantity.range
        arrived = (low + high) / 2 + quantised(
            np.nan_to_num(draw.readings) - (low + high) / 2, bits, (high - low) / 2 or 1
        )
        is_heard = is_heard & np.isfinite(draw.readings)
        arrived = np.where(is_heard, arrived, np.nan)
        arrived[0, ~is_heard.any(axis=0)] = (low + high) / 2
        return self._quantity.exact(arrived), self._quantity.exact(draw.readings)


def sources_of(data: Data, scenario: Scenario, rows: Rows = "held-out") -> list[Symbols]:
    """Return each cluster's source. Raises `InputError` where the data does not fit the scenario."""
    if data.is_the_papers:
        return [
            Symbols(data, n, each.size, data.aggregate_for(each.function)) for n, each in enumerate(scenario.clusters)
        ]
    return [Measurements(data, index, quantity) for index, quantity in enumerate(quantities_of(data, scenario, rows))]
