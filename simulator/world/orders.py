"""Checking what a policy returns, since it is the user's code."""

import cmath
import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.clusters import budget_of
from ...models.errors import InputError, plural, suggest
from ...models.plans.links import SLACK
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..policies.base import Observation, Order
from ..preparation import Setup

IDLE = -1
"""Stands in place of a cluster's index for a UAV that serves none."""


class OwnPowers(NamedTuple):
    power_w: Array
    eta: float | None


class CheckedOrder(NamedTuple):
    goal: complex | None
    longest_step_m: float
    cluster: int
    own_powers: OwnPowers | None


def checked_orders(answer: object, scenario: Scenario) -> list[CheckedOrder]:
    """Return one checked order for each UAV from a policy's ``answer``, or raise `InputError`."""
    orders, uavs = [answer] if isinstance(answer, Order) else answer, scenario.fleet.count
    if (
        not isinstance(orders, (list, Sequence))
        or len(orders) != uavs
        or not all(isinstance(each, Order) for each in orders)
    ):
        raise InputError(f"returned {reprlib.repr(answer)}; return a list of {plural(uavs, 'Order')}, one for each UAV")
    checked = []
    for uav, order in enumerate(orders):
        try:
            checked.append(_checked(order, scenario))
        except InputError as fault:
            raise InputError(f"the order for UAV {uav}: {fault}") from None
    return checked


def within_limits(
    order: CheckedOrder, earlier: list[CheckedOrder], seen: Observation, setup: Setup
) -> tuple[CheckedOrder, list[str]]:
    """Return the order cut down to what the devices can send, and the names of the limits that it broke.

    Its own powers are clipped at the peak, and its task is dropped if they exceed a budget. Too high a speed is only
    reported. ``earlier`` holds this slot's orders for the UAVs of lower index.
    """
    scenario, cluster = setup.plan.scenario, order.cluster
    reasons = ["speed"] if math.inf > order.longest_step_m > scenario.max_step_m * SLACK else []
    if not order.own_powers or any(other.cluster == cluster for other in earlier):  # `Staffing` refuses a repeat.
        return order._replace(own_powers=None), reasons
    (power_w, eta), peak_w = order.own_powers, setup.allocator.peaks_w[cluster]
    if power_w.max() > peak_w * SLACK:
        power_w = np.minimum(power_w, peak_w)
        reasons.append("peak_power")
    spare_w = (SLACK - 1) * budget_of(scenario.clusters[cluster], scenario.mission.slot_count)
    if (power_w > seen.budgets_left_w[cluster] + spare_w).any():
        return order._replace(cluster=IDLE, own_powers=None), [*reasons, "power_budget"]
    return order._replace(own_powers=OwnPowers(power_w, eta)), reasons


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
    cluster = IDLE if order.serve is None else cluster_index(scenario, order.serve, "serve")
    longest_step_m, own_powers = math.inf, None
    if order.speed_mps is not None:
        longest_step_m = _amount(order.speed_mps, "speed_mps") * scenario.mission.slot_s
    if order.power_w is None and order.eta is not None:
        raise InputError("eta: goes with your own power_w; give both, or leave eta out")
    eta = None if order.eta is None else _amount(order.eta, "eta")
    if order.power_w is not None and cluster != IDLE:
        own_powers = OwnPowers(_powers(order.power_w, scenario.clusters[cluster].size), eta)
    return CheckedOrder(goal, longest_step_m, cluster, own_powers)


def _point(value: Any) -> complex:
    try:
        x, y = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(x, complex) and not isinstance(y, complex) and cmath.isfinite(complex(x, y)):
            return complex(x, y)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"toward_m: is {reprlib.repr(value)}; give a point [x, y] in finite metres")


def _amount(value: object, key: str) -> float:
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
