"""Checking what a policy returns, since it is the user's code."""

import cmath
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.errors import InputError, plural, suggest
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..policies.base import Order


class CheckedOrder(NamedTuple):
    goal: complex | None
    cluster: int | None
    speed_mps: float | None
    power_w: Array | None
    eta: float | None


def checked_orders(answer: object, scenario: Scenario) -> list[CheckedOrder]:
    """Return one order a UAV, or raise `InputError`."""
    orders, uavs = [answer] if isinstance(answer, Order) else answer, scenario.fleet.count
    if not isinstance(orders, Sequence) or len(orders) != uavs or not all(isinstance(each, Order) for each in orders):
        raise InputError(f"returned {reprlib.repr(answer)}; return a list of {plural(uavs, 'Order')}, one for each UAV")
    checked = []
    for uav, order in enumerate(orders):
        try:
            checked.append(_checked(order, scenario))
        except InputError as fault:
            raise InputError(f"the order for UAV {uav}: {fault}") from None
    return checked


def cluster_index(scenario: Scenario, cluster: object, key: str) -> int:
    """Return the index of a cluster that is given by its index or its name, or raise `InputError`."""
    count = len(scenario.clusters)
    if isinstance(cluster, str):
        names = [each.name for each in scenario.clusters]
        if cluster not in names:
            raise InputError(f"{key}: there is no cluster {cluster!r}; {suggest(cluster, names)}")
        return names.index(cluster)
    if isinstance(cluster, bool) or not isinstance(cluster, int | np.integer) or not 0 <= cluster < count:
        raise InputError(
            f"{key}: is {reprlib.repr(cluster)}; give a cluster's name, or its index from 0 to {count - 1}"
        )
    return int(cluster)


def _checked(order: Order, scenario: Scenario) -> CheckedOrder:
    goal = None if order.toward_m is None else _point(order.toward_m)
    cluster = None if order.serve is None else cluster_index(scenario, order.serve, "serve")
    if order.power_w is None and order.eta is not None:
        raise InputError("eta: goes with your own power_w; give both, or leave eta out")
    power_w = None
    if order.power_w is not None and cluster is not None:
        power_w = _powers(order.power_w, scenario.clusters[cluster].size)
    return CheckedOrder(goal, cluster, _amount(order.speed_mps, "speed_mps"), power_w, _amount(order.eta, "eta"))


def _point(value: Any) -> complex:
    try:
        x, y = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(x, complex) and not isinstance(y, complex) and cmath.isfinite(complex(x, y)):
            return complex(x, y)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"toward_m: is {reprlib.repr(value)}; give a point [x, y] in finite metres")


def _amount(value: object, key: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{key}: is {reprlib.repr(value)}; give a finite number, not negative")
    return float(value)


def _powers(value: Any, size: int) -> Array:
    try:
        power_w = np.broadcast_to(np.asarray(value, dtype=float), size)
        if 0 <= power_w.min() <= power_w.max() < np.inf:
            return power_w
    except (TypeError, ValueError):
        pass
    raise InputError(f"power_w: is {reprlib.repr(value)}; give one power or {size}, finite and not negative")
