"""Federated learning over a mission: each cluster trains a softmax classifier, one round for each aggregation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ..models.aggregates import Mean
from ..models.causes import in_effect
from ..models.conditions import Conditions
from ..models.errors import InputError
from ..models.plans.delay import digital_tasks
from ..models.plans.file_format import VERSION
from ..models.plans.plan import Plan
from ..models.radios.frame_choice import symbols_a_slot
from ..models.support.csv_text import csv_bytes
from ..models.support.schema import Count, Index, Table
from ..models.support.types import Array, Progress
from ..scenarios.encoding import json_bytes
from ..scenarios.examples import Examples
from ..simulator.streams import Streams
from ..simulator.uplink import Uplink

FOLDER_KIND = "learning"
_HELD_OUT = 0.25
_STEP = 2.0
"""Over the features' largest second moment. The loss curves by at most half of that, so this step always descends."""


class Training(Table):
    rounds: Annotated[Count, Field(le=1_000_000)] = 100
    split: Literal["iid", "by-label"] = "iid"
    """How rows are dealt to the devices: at random, or so that each has few classes."""
    seed: Index = 0


class Curve(NamedTuple):
    """One cluster's training. Each array has an entry for each round."""

    name: str
    times_s: Array
    accuracy: Array
    ideal_accuracy: Array
    """With exact means."""
    digital_times_s: Array
    """When digital access at its best would end each of those exact rounds; infinite if it gets no task."""
    delivered: Array


@dataclass(frozen=True)
class Learning:
    curves: list[Curve]
    source: str
    held_out: int

    def to_dict(self) -> dict[str, Any]:
        return {"data": self.source, "held_out_rows": self.held_out, "clusters": list(map(_outcome, self.curves))}

    def files(self) -> dict[str, bytes]:
        header = ["cluster", "round", "time_s", "accuracy", "ideal_accuracy", "digital_time_s", "delivered"]
        rows = (
            [curve.name, number, *(None if value == math.inf else value for value in row)]
            for curve in self.curves
            for number, row in enumerate(zip(*(column.tolist() for column in curve[1:]), strict=True), start=1)
        )
        record = {"format": "aircomp-learning", "version": VERSION} | self.to_dict()
        return {"learning.json": json_bytes(record, indent=1), "learning.csv": csv_bytes(header, rows)}


def _outcome(curve: Curve) -> dict[str, Any]:
    digital = int((curve.digital_times_s <= curve.times_s[-1]).sum())
    return {
        "name": curve.name,
        "rounds": len(curve.times_s),
        "time_s": float(curve.times_s[-1]),
        "accuracy": float(curve.accuracy[-1]),
        "ideal_accuracy": float(curve.ideal_accuracy[-1]),
        "outage_rate": float(1 - curve.delivered.mean()),
        "digital_rounds": digital,
        "digital_accuracy": float(curve.ideal_accuracy[digital - 1]) if digital else None,
    }


class _Task:
    """The rows, standardised, with some kept out of training."""

    def __init__(self, examples: Examples, streams: Streams) -> None:
        order = streams("held out").permutation(len(examples.labels))
        self.tested, self.trained = np.split(order, [max(1, round(_HELD_OUT * len(order)))])
        seen = examples.features[self.trained]
        scaled = (examples.features - seen.mean(axis=0)) / np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), np.inf)
        self.inputs, self.labels = np.column_stack([scaled, np.ones(len(scaled))]), examples.labels
        self.shape = self.inputs.shape[1], int(self.labels.max()) + 1
        self._step = _STEP * len(seen) / np.linalg.norm(self.inputs[self.trained], 2) ** 2

    def train(self, shares: list[Array], rounds: int, mean_of: Callable[[Array], Array]) -> Array:
        """Return the accuracy on the rows kept out, after each round. ``shares`` are the rows of each device."""
        weights, accuracy = np.zeros(self.shape), np.empty(rounds)
        for number in range(rounds):
            # Each device weighs its gradient by its rows, so that the plain mean is the gradient over all of them.
            gradients = (
                np.array([self._gradient(weights, rows).ravel() for rows in shares]) * len(shares) / len(self.trained)
            )
            weights = weights - self._step * mean_of(gradients).reshape(self.shape)
            accuracy[number] = np.mean((self.inputs[self.tested] @ weights).argmax(axis=1) == self.labels[self.tested])
        return accuracy

    def _gradient(self, weights: Array, rows: Array) -> Array:
        scores = self.inputs[rows] @ weights
        chances = np.exp(scores - scores.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        chances[np.arange(len(rows)), self.labels[rows]] -= 1
        return np.asarray(self.inputs[rows].T @ chances)


def learn(plan: Plan, conditions: Conditions, examples: Examples, training: Training, progress: Progress) -> Learning:
    """Train in each cluster, over the air and with exact means. Every estimate is used, outage or not."""
    scenario, streams = plan.scenario, Streams(training.seed, (0, 0))
    task = _Task(examples, streams)
    data = in_effect(conditions, scenario).data
    is_a_mean = all(type(data.aggregate_for(cluster.function)) is Mean for cluster in scenario.clusters)
    uplink = Uplink(plan, conditions, seed=training.seed, aggregate=None if is_a_mean else Mean())
    curves = []
    most = max(cluster.size for cluster in scenario.clusters)
    if len(task.trained) < most:
        raise InputError(f"{examples.source}: has {len(task.trained)} rows to train on, for {most} devices; give more")
    symbols = math.ceil(math.prod(task.shape) / 2)
    digital_round_s = math.ceil(symbols / (symbols_a_slot(scenario) or symbols)) * scenario.mission.duration_s
    tasks = digital_tasks(scenario)
    digital_round_s = digital_round_s / tasks if tasks else math.inf
    for index, cluster in enumerate(scenario.clusters):
        rows = streams("dealing", index).permutation(task.trained)
        rows = rows[np.argsort(task.labels[rows], kind="stable")] if training.split == "by-label" else rows
        shares, got = np.array_split(rows, cluster.size), list[tuple[float, bool]]()

        def over_the_air(gradients: Array, index: int = index, got: list[tuple[float, bool]] = got) -> Array:
            progress("Training", index * training.rounds + len(got), len(scenario.clusters) * training.rounds)
            mean = uplink.aggregate(index, gradients)
            got.append((mean.time_s, mean.delivered))
            return mean.value

        accuracy = task.train(shares, training.rounds, over_the_air)
        ideal = task.train(shares, training.rounds, lambda gradients: gradients.mean(axis=0))
        times_s, delivered = map(np.array, zip(*got, strict=True))
        curves.append(
            Curve(cluster.name, times_s, accuracy, ideal, digital_round_s * np.arange(1, len(ideal) + 1), delivered)
        )
    return Learning(curves, examples.source, len(task.tested))
