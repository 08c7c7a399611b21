"""The user's quantity: how a cluster's readings become symbols, and what an error in their sum does to the function.

Each device encodes its reading, takes off its usual value, and multiplies by its weight. One scale for the cluster then
gives the strongest device unit power, so that none sends more than is planned. The UAV knows all of those, and which
devices have a reading. One without stays silent.

A plan for a record is made on one half of its rows, and judged on the other.
"""

import functools
import hashlib
import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from .aggregates import Aggregate, name_of
from .clusters import Cluster, PlannedSymbols
from .conditions import Data, Readings
from .errors import InputError, NoPlanError, suggest
from .radios.covariance import Covariance
from .scenario import Scenario
from .support.types import Array

Rows: TypeAlias = Literal["all", "planning", "held-out"]

MOST_DEVIATIONS = 6.9
"""Synthetic readings stay within so many deviations of their mean."""
_USUAL_DEVIATIONS = 5.0
_CALIBRATION_VALUES, _FEWEST_SAMPLES, _MOST_SAMPLES = 4_000_000, 64, 20_000
_AIM = 0.95
"""Of ``max_error``. It covers the error of the samples from which a target is worked out."""
_BISECTIONS, _LEAST_MSE = 14, 1e-9
_OF_SILENCE = 0.9
"""No target is looser than this share of the MSE that silence would give."""
_MOST_FACTORS = 7
"""Of a record's covariance. What further factors have is covered by raising each device's own power."""
_LEAST_WEIGHT, _NEARLY_ALL = 1e-3, 0.9999
_PAIRS_OF_RUNS = 256
"""A record is cut into about so many pairs of runs of rows, and each half takes one run of each pair."""
_NOISES_A_SAMPLE = 4
"""A rank errs seldom and by much, so the forecast draws the noise several times."""
_ERRORS_COVERED = 3
"""What is estimated on the planning rows is raised by so many standard errors of its difference from other rows."""


class Quantity:
    """One cluster's function of its readings. Arrays of readings are ``[device, sample]``, with NaN for a gap."""

    def __init__(
        self,
        data: Data,
        cluster: Cluster,
        record: Array | None,
        rows: Rows = "all",
        span: tuple[float, float] | None = None,
    ) -> None:
        """Centres, scale and any range but a ``span`` are of the whole ``record``. All else is of these ``rows``."""
        self.size, self._cluster, self._data = cluster.size, cluster, data
        self.digest = None if record is None else digest_of(record)
        self.record = record if record is None or rows == "all" else _half(record, rows)
        aggregate = data.aggregate_for(cluster.function)
        self.name = name_of(aggregate)
        self.weights = weights_of(data, cluster)[:, None]
        reach = _USUAL_DEVIATIONS * data.std
        low, high = (data.mean - reach, data.mean + reach) if record is None else (np.nanmin(record), np.nanmax(record))
        self.range = span or (float(low), float(high))
        self.aggregate = aggregate.over(*self.range, cluster.max_error or math.inf)
        self.values = len(encoded(self.aggregate, np.full((self.size, 1), high)))

        count = int(np.clip(_CALIBRATION_VALUES / self.values / self.size, _FEWEST_SAMPLES, _MOST_SAMPLES))
        readings = _sample_of(data, record, self.size, count)
        self._readings = readings if self.record is record else _sample_of(data, self.record, self.size, count)
        values, present = encoded(self.aggregate, readings), np.isfinite(readings)
        self._centres, self._scale = np.zeros((1, 1, 1)), np.ones((1, 1, 1))
        if record is None and aggregate.is_linear:
            self._centres, self._scale = np.full((1, 1, 1), data.mean), np.full((1, 1, 1), data.std)
            self.power = self.weights**2
        else:
            alike = (2,) if record is not None else (1, 2)  # Synthetic devices are alike, so their moments are pooled.
            counts = np.maximum(present[None].sum(axis=alike, keepdims=True), 1)
            self._centres = aggregate.is_centred * values.sum(axis=alike, keepdims=True, dtype=float) / counts
            squares = (self.symbols(readings) ** 2).sum(axis=alike, keepdims=True) / counts
            # The counts of a rank's levels share one scale. Any other value has its own, so its unit does not matter.
            squares = squares if aggregate.is_centred else squares.mean(axis=0, keepdims=True)
            self._scale = np.sqrt(squares.max(axis=1, keepdims=True))
            self._scale[self._scale == 0] = self._scale.max() or 1.0
            self.power = np.broadcast_to((squares / self._scale**2).mean(axis=0), (self.size, 1))
        """``[device, 1]``: each one's mean symbol power, when it has a reading."""

    @functools.cached_property
    def usual_symbols(self) -> Array:
        """``[device, symbol]``: a large sample of what the devices send."""
        return np.asarray(self._symbols.swapaxes(0, 1).reshape(self.size, -1))

    @functools.cached_property
    def correlation(self) -> float:
        """That between the symbols of any two devices whose readings are synthetic."""
        if self.aggregate.is_linear or self.size == 1 or (self.aggregate.is_centred and not self._data.correlation):
            return self._data.correlation
        coherence = np.mean(self.usual_symbols.sum(axis=0) ** 2) / self.size
        return float(np.clip((coherence - 1) / (self.size - 1), 0, 1))

    @property
    def is_real(self) -> bool:
        """Whether its MSE is that of the in-phase part alone, which is all that the UAV reads the function from."""
        return bool(self._cluster.max_error) and not self._data.is_the_papers

    def planned_symbols(self) -> PlannedSymbols:
        """Return what a plan may count on. A record's covariance is shrunk toward that of independent readings.

        One device alone may decide a minimum or a count. So where symbols are not centred, none stands in for another.
        """
        is_centred = self.aggregate.is_centred
        wanted = np.sqrt(self.power[:, 0]).clip(_LEAST_WEIGHT, 1) if is_centred else np.ones(self.size)
        covariance = Covariance.alike(self.size, self.correlation if self.record is None else 0)
        if self.record is not None:
            unit, rows = self.usual_symbols / wanted[:, None], self.record.shape[1]
            moments = unit @ unit.T / unit.shape[1] * (1 + _ERRORS_COVERED * math.sqrt(4 / rows))
            moments += np.eye(self.size) * min(self.size / rows, 1)
            covariance = Covariance.above(moments, wanted, _MOST_FACTORS)
        return PlannedSymbols(
            own=max(float(covariance.own[0]), 0.0 if is_centred else 1.0),
            factors=covariance.factors.tolist(),
            is_real=self.is_real,
            wanted=tuple(wanted.tolist()),
            norm=float(self.weights.sum() ** 2),
            reach=float(np.quantile(np.abs(self.usual_symbols).max(axis=0), _NEARLY_ALL)) or 1.0,
            record=self.digest,
            range=None if self.record is None else self.range,
        )

    def symbols(self, readings: Array) -> Array:
        """Return ``[value, device, sample]``."""
        factors = self.weights / self._scale * np.isfinite(readings)
        if not self.aggregate.is_centred:
            return np.asarray(encoded(self.aggregate, readings) * factors.astype(np.float32))
        return np.asarray((encoded(self.aggregate, readings) - self._centres) * factors)

    def estimate(self, sums: Array, readings: Array) -> Array:
        """Return the function that the UAV forms from the sums of the symbols, ``[value, sample]``."""
        weights, count = self.weights * np.isfinite(readings), np.isfinite(readings).sum(axis=0)
        totals = self._scale[..., 0] * sums + (self._centres * weights).sum(axis=1)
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

    def over_the_air(self, readings: Array, alignment: Array, disturbance: Array, rng: np.random.Generator) -> Array:
        """Return the estimate when every value passes ``alignment[device, sample, block]``, with noise of its own."""
        symbols = self.symbols(readings)
        sums = np.sqrt(disturbance / 2) * rng.standard_normal((len(symbols), len(disturbance)))
        for block, own in enumerate(np.array_split(np.arange(len(symbols)), alignment.shape[-1])):
            sums[own] += np.einsum("vks,ks->vs", symbols[own], alignment[..., block].real)
        return self.estimate(sums, readings)

    @property
    def samples(self) -> int:
        """How many channels `squared_error` takes."""
        return int(self._readings.shape[1])

    def squared_error(self, alignment: Array, disturbance: Array) -> float:
        """Return the mean square of the function's error that other readings than these are likely to stay under."""
        rng, sums = np.random.default_rng(2), np.einsum("vks,ks->vs", self._symbols, alignment.real.astype(np.float32))
        noises = (np.sqrt(disturbance / 2) * rng.standard_normal(sums.shape) for _ in range(_NOISES_A_SAMPLE))
        squares = np.mean(
            [(self.estimate(sums + noise, self._readings) - self._truth) ** 2 for noise in noises], axis=0
        )
        if self.record is not None:  # A short one is sampled again and again.
            squares = squares.reshape(-1, min(self.record.shape[1], self.samples)).mean(axis=0)
        return float(squares.mean() + _ERRORS_COVERED * math.sqrt(2 * squares.var() / len(squares)))

    @functools.cached_property
    def _symbols(self) -> Array:
        return self.symbols(self._readings)

    @functools.cached_property
    def _truth(self) -> Array:
        return self.exact(self._readings)

    def mse_for(self, max_error: float) -> float:
        """Return the MSE at which the function has this RMS error, by sampling. Raises `NoPlanError` if none does.

        The MSE is taken to be noise, with the sum shrunk as it is at the least power. The planner's forecast then takes
        the `squared_error` of each draft's own links.
        """
        sums = self._symbols.sum(axis=1)
        silence = 2 * np.mean(sums**2) / self.weights.sum() ** 2 or 1.0
        real_share = self._data.values_a_symbol / 2
        noise = self.weights.sum() * math.sqrt(real_share) * np.random.default_rng(1).standard_normal(sums.shape)

        def rmse_at(mse: float) -> float:
            kept = 1 if self.aggregate.is_linear else max(1 - mse / silence, 0)
            estimate = self.estimate(kept * sums + math.sqrt(kept * mse) * noise, self._readings)
            return math.sqrt(np.mean((estimate - self._truth) ** 2))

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
    if values.shape != shape or values.dtype.kind not in "fiub":
        wanted = "[value, device, sample]" if method == "encode" else "[sample]"
        raise InputError(f"aggregate: {method} gave the shape {list(values.shape)}; give finite numbers as {wanted}")
    if count := np.count_nonzero(~np.isfinite(values)):
        hint = ". Noise can take a sum anywhere, so clip it before a logarithm or a root" * (method == "decode")
        raise InputError(
            f"aggregate: {method} gave {count:,} values that are NaN or infinite; give finite numbers{hint}"
        )
    return values


def digest_of(record: Array) -> str:
    return hashlib.sha256(np.nan_to_num(record, nan=np.inf).astype("<f8").tobytes()).hexdigest()[:16]


def _half(record: Array, rows: Rows) -> Array:
    """Return one half of a record's rows. The rare ones that few devices have decide errors, so both get as many.

    The choice within each pair of runs follows no period of the record.
    """
    count = record.shape[1]
    pair, is_second = np.divmod(np.arange(count) // max(count // (2 * _PAIRS_OF_RUNS), 1), 2)
    is_chosen = (np.bitwise_count(pair) % 2 == is_second) == (rows == "planning")
    by_devices = np.argsort(np.isfinite(record).sum(axis=0), kind="stable")
    return record[:, np.sort(by_devices[is_chosen])] if count > 1 else record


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


def quantities_of(data: Data, scenario: Scenario, rows: Rows = "held-out") -> list[Quantity]:
    """Return each cluster's. Raises `InputError` where the data does not fit the scenario.

    No rows are held out of a record that the scenario was not planned on, and there the devices keep their range.
    """
    names = [cluster.name for cluster in scenario.clusters]
    for name in (name for name in data.weights or () if name not in names):
        raise InputError(f"data.weights.{name}: no such cluster; {suggest(name, names)}")
    if data.readings is None:
        return [Quantity(data, cluster, None) for cluster in scenario.clusters]
    quantities = []
    for cluster, record in zip(scenario.clusters, _records(data, data.readings, scenario.clusters), strict=True):
        is_split = rows == "planning" or (cluster.symbols and cluster.symbols.record == digest_of(record))
        span = None if is_split or not cluster.symbols else cluster.symbols.range
        quantities.append(Quantity(data, cluster, record, rows if is_split else "all", span))
    return quantities


def for_planning(scenario: Scenario, data: Data) -> tuple[Scenario, dict[str, Quantity]]:
    """Return the scenario with all that a plan takes from the data; and by cluster, the quantities to forecast."""
    has_limits = any(cluster.max_error for cluster in scenario.clusters)
    quantities = quantities_of(data, scenario, "planning") if has_limits or not data.is_the_papers else []
    scenario = with_targets(scenario, data, quantities)
    clusters, to_forecast = [], {}
    for index, cluster in enumerate(scenario.clusters):
        symbols = None if data.is_the_papers else quantities[index].planned_symbols()
        clusters.append(cluster.model_copy(update={"symbols": symbols}))
        if symbols and cluster.max_error:
            to_forecast[cluster.name] = quantities[index]
    planned_data = scenario.data if scenario.correlation == data.correlation else data
    return scenario.model_copy(update={"clusters": tuple(clusters), "data": planned_data}), to_forecast


def with_targets(scenario: Scenario, data: Data, quantities: Sequence[Quantity] = ()) -> Scenario:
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
    for cluster, quantity in zip(
        scenario.clusters, quantities or quantities_of(data, scenario, "planning"), strict=True
    ):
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
