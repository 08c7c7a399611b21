"""The user's quantity: how a cluster's readings become symbols, and what an error in their sum does to the function.

Each device encodes its reading, takes off its usual value, and multiplies by its weight. One scale for the cluster then
gives the strongest device unit power, so that none sends more than is planned. The UAV knows all of those, and which
devices have a reading. One without stays silent.
"""

import functools
import math

import numpy as np

from .aggregates import Aggregate, name_of
from .clusters import Cluster
from .conditions import Data, Readings
from .errors import InputError, NoPlanError, suggest
from .scenario import Scenario
from .support.types import Array

MOST_DEVIATIONS = 6.9
"""Synthetic readings stay within so many deviations of their mean."""
_USUAL_DEVIATIONS = 5.0
_CALIBRATION_VALUES, _FEWEST_SAMPLES, _MOST_SAMPLES = 4_000_000, 64, 20_000
_AIM = 0.95
"""Of ``max_error``. It covers the error of the samples from which a target is worked out."""
_BISECTIONS, _LEAST_MSE = 14, 1e-9
_OF_SILENCE = 0.9
"""No target is looser than this share of the MSE that silence would give."""


class Quantity:
    """One cluster's function of its readings. Arrays of readings are ``[device, sample]``, with NaN for a gap."""

    def __init__(self, data: Data, cluster: Cluster, record: Array | None) -> None:
        self.record, self.size, self._cluster = record, cluster.size, cluster
        aggregate = data.aggregate_for(cluster.function)
        self.name = name_of(aggregate)
        self.weights = weights_of(data, cluster)[:, None]
        reach = _USUAL_DEVIATIONS * data.std
        low, high = (data.mean - reach, data.mean + reach) if record is None else (np.nanmin(record), np.nanmax(record))
        self.range = float(low), float(high)
        self.aggregate = aggregate.over(*self.range, cluster.max_error or math.inf)
        self.values = len(encoded(self.aggregate, np.full((self.size, 1), high)))

        count = int(np.clip(_CALIBRATION_VALUES / self.values / self.size, _FEWEST_SAMPLES, _MOST_SAMPLES))
        self._readings = readings = _sample_of(data, record, self.size, count)
        values, present = encoded(self.aggregate, readings), np.isfinite(readings)
        self._centres, self._scale = np.zeros((1, 1, 1)), 1.0
        if record is None and aggregate.is_linear:
            self._centres, self._scale = np.full((1, 1, 1), data.mean), data.std
            self.power = self.weights**2
        else:
            alike = (2,) if record is not None else (1, 2)  # Synthetic devices are alike, so their moments are pooled.
            counts = np.maximum(present[None].sum(axis=alike, keepdims=True), 1)
            self._centres = aggregate.is_centred * values.sum(axis=alike, keepdims=True, dtype=float) / counts
            squares = ((self.symbols(readings) ** 2).sum(axis=alike, keepdims=True) / counts).mean(axis=0)
            self._scale = math.sqrt(squares.max()) or 1.0
            self.power = np.broadcast_to(squares / self._scale**2, (self.size, 1))
        """``[device, 1]``: each one's mean symbol power, when it has a reading."""

    @functools.cached_property
    def usual_symbols(self) -> Array:
        """``[device, symbol]``: a large sample of what the devices send."""
        return np.asarray(self.symbols(self._readings).swapaxes(0, 1).reshape(self.size, -1))

    def symbols(self, readings: Array) -> Array:
        """Return ``[value, device, sample]``."""
        factors = self.weights / self._scale * np.isfinite(readings)
        if not self.aggregate.is_centred:
            return np.asarray(encoded(self.aggregate, readings) * factors.astype(np.float32))
        return np.asarray((encoded(self.aggregate, readings) - self._centres) * factors)

    def estimate(self, sums: Array, readings: Array) -> Array:
        """Return the function that the UAV forms from the sums of the symbols, ``[value, sample]``."""
        weights, count = self.weights * np.isfinite(readings), np.isfinite(readings).sum(axis=0)
        totals = self._scale * sums + (self._centres * weights).sum(axis=1)
        return checked(self.aggregate.decode(totals * (count / weights.sum(axis=0)), count), count.shape, "decode")

    def exact(self, readings: Array) -> Array:
        if self.aggregate.is_linear:
            return self.estimate(self.symbols(readings).sum(axis=1), readings)
        present = np.isfinite(readings)
        if self.aggregate.takes_gaps or present.all():
            return checked(self.aggregate.exact(readings), readings.shape[1:], "exact")
        patterns, pattern_of = np.unique(present, axis=1, return_inverse=True)
        found = np.empty(readings.shape[1])
        for number, devices in enumerate(patterns.T):
            own = pattern_of.ravel() == number
            found[own] = self.aggregate.exact(readings[devices][:, own])
        return found

    def mse_for(self, max_error: float) -> float:
        """Return the MSE at which the function has this RMS error, by sampling. Raises `NoPlanError` if none does.

        The readings are real, so the noise is half harmless, and misalignment is not. A linear function must bear an
        MSE that is all of either. For the others it is divided as it is at the least power, and a simulation then
        confirms the plan or tightens it.
        """
        symbols, rng = self.symbols(self._readings), np.random.default_rng(1)
        sums, truth = symbols.sum(axis=1), self.exact(self._readings)
        scattered = (symbols * rng.standard_normal(symbols.shape[1:])).sum(axis=1)
        scattered /= math.sqrt(np.mean(scattered**2)) or 1.0
        noise = math.sqrt(0.5) * rng.standard_normal(sums.shape)
        errors = [scattered, noise] if self.aggregate.is_linear else [noise]

        def rmse_at(mse: float) -> float:
            sized = (self.weights.sum() * math.sqrt(mse) * each for each in errors)
            kept = 1 if self.aggregate.is_linear else 1 - self.size * mse  # The least power shrinks the sum so much.
            estimates = (self.estimate(kept * sums + math.sqrt(kept) * each, self._readings) for each in sized)
            return max(math.sqrt(np.mean((each - truth) ** 2)) for each in estimates)

        low, high = _LEAST_MSE, _OF_SILENCE * float((self.weights**2).sum() / self.weights.sum() ** 2)
        if (least := rmse_at(low)) > _AIM * max_error:
            raise NoPlanError(
                f"the {self.name} of {self._cluster.name} is off by {least:.3g} at any power, and its max_error is "
                f"{max_error:g}. Raise that, or remove outliers that widen the range of the readings"
            )
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if rmse_at(middle) <= _AIM * max_error else (low, middle)
        return float(f"{low:.3g}")


def encoded(aggregate: Aggregate, readings: Array) -> Array:
    """Return what the devices send, ``[value, device, sample]``, with 0 for a gap."""
    present = np.isfinite(readings)
    is_whole = present.all()
    values = np.asarray(aggregate.encode(readings if is_whole else np.where(present, readings, np.nanmax(readings))))
    values = checked(values, (*values.shape[:1], *readings.shape), "encode")
    return values if is_whole else np.asarray(values * present)


def checked(values: Array, shape: tuple[int, ...], method: str) -> Array:
    values = np.asarray(values)
    if values.shape != shape or values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        wanted = "[value, device, sample]" if method == "encode" else "[sample]"
        raise InputError(f"aggregate: {method} gave the shape {list(values.shape)}; give finite numbers as {wanted}")
    return values


def _sample_of(data: Data, record: Array | None, size: int, count: int) -> Array:
    """Return a whole record if it is short, again and again; and else rows that are spread over it."""
    if record is not None:
        rows = record.shape[1]
        return np.tile(record, count // rows) if rows <= count else record[:, np.arange(count) * rows // count]
    normal = np.random.default_rng(0).standard_normal((size + 1, count))
    deviations = math.sqrt(1 - data.correlation) * normal[1:] + math.sqrt(data.correlation) * normal[0]
    return np.asarray(data.mean + data.std * deviations)


def weights_of(data: Data, cluster: Cluster) -> Array:
    """Return each device's weight over the largest."""
    given = (data.weights or {}).get(cluster.name) if cluster.function in (None, data.function) else None
    if given and len(given) != cluster.size:
        raise InputError(
            f"data.weights.{cluster.name}: has {len(given)} values; give one for each of {cluster.size} devices"
        )
    return np.divide(given, max(given)) if given else np.ones(cluster.size)


def quantities_of(data: Data, scenario: Scenario) -> list[Quantity]:
    """Return each cluster's. Raises `InputError` where the data does not fit the scenario."""
    names = [cluster.name for cluster in scenario.clusters]
    for name in (name for name in data.weights or () if name not in names):
        raise InputError(f"data.weights.{name}: no such cluster; {suggest(name, names)}")
    records = [None] * len(names) if data.readings is None else _records(data, data.readings, scenario.clusters)
    return [Quantity(data, cluster, record) for cluster, record in zip(scenario.clusters, records, strict=True)]


def with_targets(scenario: Scenario, data: Data) -> Scenario:
    """Return the scenario with an MSE target for each ``max_error``, and with the data that those rest on."""
    for cluster in scenario.clusters:
        aggregate = data.aggregate_for(cluster.function)
        if aggregate.needs_max_error and not (cluster.max_error or cluster.values_a_reading):
            raise InputError(
                f"{scenario.name}: max_error: is missing for {cluster.name}, and {aggregate.name} needs it; give it in "
                "place of mse_target, in the sensor's unit"
            )
    if not any(cluster.max_error for cluster in scenario.clusters):
        return scenario
    if not (data.readings or "std" in data.model_fields_set):
        raise InputError(f"{scenario.name}: max_error: is in the sensor's unit, so add data.std or data.readings")
    clusters = []
    for cluster, quantity in zip(scenario.clusters, quantities_of(data, scenario), strict=True):
        if cluster.max_error:
            cluster = cluster.model_copy(
                update={"mse_target": quantity.mse_for(cluster.max_error), "values_a_reading": quantity.values}
            )
        clusters.append(cluster)
    return scenario.model_copy(update={"clusters": tuple(clusters), "data": data})


def by_mse_alone(scenario: Scenario) -> Scenario:
    """Return the scenario with its MSE targets as they stand, whatever data it then meets."""
    clusters = tuple(cluster.model_copy(update={"max_error": None, "function": None}) for cluster in scenario.clusters)
    return scenario.model_copy(update={"clusters": clusters, "data": None})


def _records(data: Data, readings: Readings, clusters: tuple[Cluster, ...]) -> list[Array]:
    """Return each cluster's readings, ``[device, row]``, without the rows in which it has no reading at all."""
    values = np.array(readings.rows, dtype=float).T
    column_of = {name.casefold(): column for column, name in enumerate(readings.device_ids)}
    sizes = [cluster.size for cluster in clusters]
    by_id = all(cluster.device_ids for cluster in clusters)
    if not by_id and len(values) != sum(sizes):
        raise InputError(
            f"data.readings: has {len(values)} columns for {sum(sizes)} devices without ids; give one column a "
            "device, cluster by cluster, or give the devices ids that match the headers"
        )
    records = []
    for cluster, end in zip(clusters, np.cumsum(sizes), strict=True):
        ids = cluster.device_ids if by_id and cluster.device_ids else readings.device_ids[end - cluster.size : end]
        for name in ids:
            if name.casefold() not in column_of:
                raise InputError(
                    f"data.readings: has no column for the device {name!r} of {cluster.name}, only "
                    f"{', '.join(readings.device_ids[:8])}; mend its header, or add a column of gaps"
                )
        record = values[[column_of[name.casefold()] for name in ids]]
        aggregate = data.aggregate_for(cluster.function)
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
