"""What a cluster's devices measure, how they turn it into symbols, and how the UAV turns their sum back."""

import math
from typing import NamedTuple

import numpy as np

from ...models.aggregates import Aggregate
from ...models.conditions import Data, Readings
from ...models.errors import InputError, suggest
from ...models.radios.mse import bias_power
from ...models.radios.quantising import gaussian_reach, quantised
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..samples import by_sample
from ..streams import Streams, complex_normal, power, uniform

_CALIBRATION_VALUES = 200_000
_MOST_DEVIATIONS = 6.9


class Draw(NamedTuple):
    """The data that the devices send in one task, ``[device, symbol]``; not a draw of the shadows."""

    symbols: Array
    power: Array | None = None
    """Each symbol's expected power, where that is not 1."""
    present: Array | None = None
    """False where a device has no reading, and so stays silent."""
    processed: Array | None = None
    """The readings after pre-processing, and zero at a gap."""

    def of_samples(self, chosen: Array) -> "Draw":
        return Draw(*(None if values is None else values[:, chosen] for values in self))  # type: ignore[arg-type]


class Symbols:
    """Complex symbols of unit variance, as in the paper. Their real parts stand for the readings."""

    def __init__(self, data: Data, cluster: int, size: int) -> None:
        self.data, self.aggregate, self.cluster, self.size = data, data.aggregate, cluster, size

    @property
    def symbol_power(self) -> Array:
        """Each device's mean symbol power, ``[device]``."""
        return np.ones(self.size, dtype=np.float32)

    @property
    def coherence(self) -> float:
        """An upper bound on the largest eigenvalue of the symbols' covariance."""
        return 1 + self.data.correlation * (self.size - 1)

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
        return bias_power(bias, self.data.correlation, axis=0)

    def mse_given_channel(self, alignment: Array, disturbance: Array, blocks: int = 1) -> Array:
        """Return each sample's MSE over the data and the noise. ``alignment`` is ``[device, block]``."""
        return np.asarray((by_sample(self.bias_power(alignment - 1), blocks) + disturbance) / self.size**2)

    def quantised(self, symbols: Array, bits: int) -> Array:
        """Return the symbols as packets carry them, with ``bits`` bits for each real value, over the best range."""
        deviations = gaussian_reach(bits) if self.data.distribution == "gaussian" else math.sqrt(3)
        real, imag = (
            quantised(part.astype(float), bits, deviations / math.sqrt(2)) for part in (symbols.real, symbols.imag)
        )
        return np.asarray(real + 1j * imag)

    def value_error(self, draw: Draw, total: Array) -> Array:
        """Return the error, in the sensor's unit, of the function that the UAV forms from ``total``."""
        error = math.sqrt(2) * self.data.std * (total - draw.symbols.sum(axis=0)).real.astype(float)
        return self.aggregate.decode(error[None], self.size)  # The function is linear.

    def _independent(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        if self.data.distribution == "gaussian":
            return complex_normal(rng, shape)
        parts = uniform(rng, (shape[0], 2 * shape[1])) - 0.5
        parts = parts * math.sqrt(6) if self.data.distribution == "uniform" else np.copysign(math.sqrt(0.5), parts)
        return np.asarray(parts, dtype=np.float32).view(np.complex64)


class Measurements(Symbols):
    """Real readings, recorded or synthetic, pre-processed and then normalised.

    The devices of a cluster share one centre and scale, which they know from the record. The scale gives the
    strongest device unit power, so that none sends more than is planned. The UAV knows both too, and which
    devices have a reading.
    """

    def __init__(self, data: Data, cluster: int, weights: Array, record: Array | None) -> None:
        super().__init__(data, cluster, len(weights))
        self._record, self._weights = record, (weights / weights.max())[:, None]
        self._correlation, self._centre, self._scale = data.correlation, data.mean, data.std
        self._power = self._weights**2
        self._root: Array | None = None
        self._reach = _MOST_DEVIATIONS
        """The largest magnitude of a symbol, which sets the range of the quantiser."""
        if record is not None:
            self._calibrate_on_record(record)
        elif not self.aggregate.is_linear:
            self._calibrate_on_draws()

    @property
    def symbol_power(self) -> Array:
        return np.asarray(self._power[:, 0], dtype=np.float32)

    @property
    def coherence(self) -> float:
        if self._root is None:
            return 1 + self._correlation * (self.size - 1)
        return max(1.0, float(np.linalg.norm(self._root, 2)) ** 2)

    def _calibrate_on_record(self, record: Array) -> None:
        values = self._processed(record)
        self._centre = float(np.nanmean(values))
        deviations = self._weights * np.nan_to_num(values - self._centre)
        squares = (deviations**2).sum(axis=1) / np.maximum((~np.isnan(record)).sum(axis=1), 1)
        self._scale = math.sqrt(squares.max()) or 1.0
        self._power, self._reach = squares[:, None] / self._scale**2, float(np.abs(deviations).max() / self._scale)
        self._root = np.asarray(np.linalg.qr(deviations.T / self._scale / math.sqrt(record.shape[1]), mode="r"))

    def _calibrate_on_draws(self) -> None:
        """Find the centre and scale from synthetic readings. The devices are alike, so their moments are pooled."""
        values = self._processed(self._synthetic(Streams(0, (0, 0)), max(64, _CALIBRATION_VALUES // self.size)))
        self._centre, self._scale = float(values.mean()), float(values.std()) or 1.0
        self._reach = max(self._reach, float(np.abs(values - self._centre).max() / self._scale))
        if self._correlation and self.size > 1:
            coherence = values.sum(axis=0).var() / self.size / self._scale**2
            self._correlation = float(np.clip((coherence - 1) / (self.size - 1), 0, 1))

    def draw(self, streams: Streams, samples: int) -> Draw:
        if self._record is None:
            return self._encode(self._synthetic(streams, samples))
        rows = streams("readings", self.cluster).integers(self._record.shape[1], size=samples)
        return self._encode(self._record[:, rows])

    def bias_power(self, bias: Array) -> Array:
        if self._root is None:
            return bias_power(bias * self._weights, self._correlation, axis=0)
        return np.asarray(power(self._root @ bias).sum(axis=0))

    def quantised(self, symbols: Array, bits: int) -> Array:
        return quantised(symbols.real.astype(float), bits, self._reach)

    def value_error(self, draw: Draw, total: Array) -> Array:
        assert draw.present is not None and draw.processed is not None
        weight, count = (self._weights * draw.present).sum(axis=0), draw.present.sum(axis=0)
        truth = (self._weights * draw.processed).sum(axis=0) / weight
        estimate = self._centre + self._scale * total.real.astype(float) / weight
        estimated, exact = (self.aggregate.decode(count * mean[None], count) for mean in (estimate, truth))
        return np.asarray(estimated - exact)

    def _processed(self, readings: Array) -> Array:
        (values,) = self.aggregate.encode(readings)
        return np.asarray(values)

    def _synthetic(self, streams: Streams, samples: int) -> Array:
        deviation = math.sqrt(2) * Symbols.draw(self, streams, samples).symbols.real.astype(float)
        return np.asarray(self.data.mean + self.data.std * np.clip(deviation, -_MOST_DEVIATIONS, _MOST_DEVIATIONS))

    def _encode(self, readings: Array) -> Draw:
        present, processed = ~np.isnan(readings), np.nan_to_num(self._processed(readings))
        symbols = self._weights * (processed - self._centre) / self._scale * present
        return Draw(symbols.astype(np.complex64), self._power * present, present, processed)


def sources_of(data: Data, scenario: Scenario) -> list[Symbols]:
    """Return each cluster's source. Raises `InputError` where the data does not fit the scenario."""
    names = [cluster.name for cluster in scenario.clusters]
    for name in data.weights or ():
        if name not in names:
            raise InputError(f"data.weights.{name}: no such cluster; {suggest(name, names)}")
    if data.readings is None and data.is_sent_as_a_mean:
        return [Symbols(data, index, cluster.size) for index, cluster in enumerate(scenario.clusters)]
    records = [None] * len(names) if data.readings is None else _records(data.readings, scenario, data.aggregate)
    sources: list[Symbols] = []
    for index, (cluster, record) in enumerate(zip(scenario.clusters, records, strict=True)):
        weights = np.array((data.weights or {}).get(cluster.name, [1.0] * cluster.size))
        if len(weights) != cluster.size:
            raise InputError(
                f"data.weights.{cluster.name}: has {len(weights)} values; give one for each of {cluster.size} devices"
            )
        sources.append(Measurements(data, index, weights, record))
    return sources


def _records(readings: Readings, scenario: Scenario, aggregate: Aggregate) -> list[Array]:
    """Return each cluster's readings, ``[device, row]``, without the rows in which it has no reading at all."""
    values = np.array(readings.rows, dtype=float).T
    column_of = {name.casefold(): column for column, name in enumerate(readings.device_ids)}
    sizes = [cluster.size for cluster in scenario.clusters]
    by_id = all(cluster.device_ids for cluster in scenario.clusters)
    if not by_id and len(values) != sum(sizes):
        raise InputError(
            f"data.readings: has {len(values)} columns for {sum(sizes)} devices without ids; give one column a "
            "device, cluster by cluster, or give the devices ids that match the headers"
        )
    records = []
    for cluster, end in zip(scenario.clusters, np.cumsum(sizes), strict=True):
        ids = cluster.device_ids if by_id and cluster.device_ids else readings.device_ids[end - cluster.size : end]
        for name in ids:
            if name.casefold() not in column_of:
                raise InputError(
                    f"data.readings: has no column for the device {name!r} of {cluster.name}, only "
                    f"{', '.join(readings.device_ids[:8])}; mend its header, or add a column of gaps"
                )
        record = values[[column_of[name.casefold()] for name in ids]]
        if aggregate.needs_positive_readings and (record <= 0).any():
            device, row = np.argwhere(record <= 0)[0]
            raise InputError(
                f"data.readings: reading {row + 1} of {ids[device]} is {record[device, row]:g}, and a "
                f"{aggregate.name.replace('-', ' ')} needs positive values; change the unit (kelvin, say) or "
                "data.function"
            )
        if np.isnan(record).all():
            raise InputError(f"data.readings: no device of {cluster.name} has any reading; add some")
        records.append(record[:, ~np.isnan(record).all(axis=0)])
    return records
