"""The error of each cluster's function, in the sensor's unit."""

import math
from collections.abc import Iterator

import numpy as np

from ...models.aggregates import Counting
from ...models.plans.check import SENSOR_ERROR, Violation
from ...models.support.types import Array
from ..preparation import Batch, Setup
from ..results import ClusterResult, Estimate, SensorError
from ..samples import by_symbol
from ..streams import Streams
from ..world.signals import Reception
from ..world.sources import Measurements
from ..world.tasks import Task
from .statistics import ratio
from .totals import GROUPS, ValueTotals

_SAMPLES_A_BATCH, _FEWEST_A_TASK = 40_000, 64
"""Where a reading takes many values, all of them are sent in about so many samples of a batch's tasks."""
_AS_SILENCE = 0.95
_SIGNIFICANT = 1.6
"""This many half-widths of the 95 % interval are about three standard errors."""


class ValueMeter:
    def __init__(self, setup: Setup, batch: Batch) -> None:
        self._setup, self._streams = setup, Streams(setup.seed, (batch.key[0], batch.laps.start))
        self._groups = np.tile(batch.trials, len(batch.laps)) % GROUPS
        self._most = max(_SAMPLES_A_BATCH // max(len(setup.plan.links), 1), _FEWEST_A_TASK)
        count, errors, squares = np.zeros((3, len(setup.sources), GROUPS))
        self.totals = ValueTotals(count, errors, squares, np.zeros((len(setup.sources), 2, 2)))

    def heard(self, task: Task, heard: Reception, total: Array, received: Array) -> None:
        setup, source, groups = self._setup, self._setup.sources[task.cluster], self._groups[task.samples]
        if isinstance(source, Measurements) and not (source.aggregate.is_linear or setup.access.adds_in_the_air):
            estimate, truth = source.values_by_packets(
                heard.draw, heard.alignment != 0, setup.conditions.link.value_bits
            )
        elif isinstance(source, Measurements) and not source.is_one_sum:
            count = min(len(received), self._most)
            alignment = np.broadcast_to(heard.alignment, (source.size, len(received) * heard.blocks))
            channel = alignment.reshape(source.size, -1, heard.blocks)[:, :count], np.resize(heard.disturbance, count)
            rng = self._streams("noise of values", task.cluster)
            if heard.energies:
                energies = heard.energies.of_the_first(count)
                estimate, truth = source.values_as_energy(heard.draw, channel[0][..., 0], energies, rng)
            else:
                estimate, truth = source.values_over(heard.draw, *channel, rng)
            groups, received = groups[:count], received[:count]
        else:
            estimate, truth = source.values_of(heard.draw, total)
            groups, received = by_symbol(groups, setup.symbols), by_symbol(received, setup.symbols)
        counts, error = np.broadcast_to(received, truth.shape), np.subtract(estimate, truth, dtype=float)
        totals, groups = self.totals, np.broadcast_to(groups, truth.shape)
        for sums, values in (
            (totals.count, counts),
            (totals.errors, error * counts),
            (totals.squares, error**2 * counts),
        ):
            sums[task.cluster] += np.bincount(groups, values, GROUPS)
        if isinstance(source.aggregate, Counting):
            totals.alarms[task.cluster] += np.bincount(2 * (truth > 0) + (estimate > 0), counts, 4).reshape(2, 2)


def sensor_error(setup: Setup, totals: ValueTotals, cluster: int) -> SensorError | None:
    count, squares, alarms = totals.count[cluster], totals.squares[cluster], totals.alarms[cluster]
    if not count.any():
        return None
    square = Estimate.around(squares.sum() / count.sum(), ratio(squares, count))
    false_alarm_rate, miss_rate = (float(row[1 - n] / row.sum()) if row.any() else None for n, row in enumerate(alarms))
    source = setup.sources[cluster]
    is_a_count = isinstance(source.aggregate, Counting)
    return SensorError(
        function=source.name,
        unit="devices" if is_a_count else setup.conditions.data.unit,
        rmse=math.sqrt(square.value),
        bias=totals.errors[cluster].sum() / count.sum(),
        rmse_ci95=square.ci95 and (math.sqrt(max(square.ci95[0], 0)), math.sqrt(square.ci95[1])),
        max_error=setup.plan.scenario.clusters[cluster].max_error,
        miss_rate=miss_rate,
        false_alarm_rate=false_alarm_rate,
    )


def error_violations(setup: Setup, clusters: list[ClusterResult]) -> Iterator[Violation]:
    """Yield one for errors that are significantly past their limits, and one for errors that silence would match."""
    over = [
        f"the {error.function} of {cluster.name} is off by {error.rmse:.3g}{unit} (rms); max_error is {limit:g}{unit}"
        for cluster in clusters
        if (error := cluster.error) and (limit := error.max_error) and error.rmse_ci95
        for unit in [f" {error.unit}" if error.unit else ""]
        if error.rmse - _SIGNIFICANT * (error.rmse - error.rmse_ci95[0]) > limit
    ]
    useless = [
        f"the MSE of {cluster.name} is {cluster.mse:.3g}, and receiving nothing gives {source.silent_mse:.3g}"
        for cluster, source in zip(clusters, setup.sources, strict=True)
        if cluster.mse
        and not cluster.mse_target
        and (cluster.mse_ci95 or [cluster.mse])[-1] >= _AS_SILENCE * source.silent_mse
    ]
    for constraint, messages in ((SENSOR_ERROR, over), ("need to beat silence", useless)):
        if messages:
            yield Violation(constraint=constraint, message=messages[0], count=len(messages))


def undecided_error(setup: Setup, clusters: list[ClusterResult]) -> str | None:
    """Say if the samples are too few to show that some error is within the tolerance of its limit."""
    for cluster in clusters:
        if (error := cluster.error) and error.max_error:
            highest = error.rmse_ci95[1] if error.rmse_ci95 else math.inf
            if highest > error.max_error * math.sqrt(1 + setup.tolerance):
                return (
                    f"the samples are too few to show that the {error.function} of {cluster.name} is within max_error"
                )
    return None
