"""Playing a policy. A batch of trials flies at once, each with its own copy of the policy."""

import copy
import math
import operator
import traceback
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..models.errors import AircompError, InputError, require
from ..models.plans.plan import Plan
from .measurement.ledger import Ledger
from .policies.base import Observation
from .preparation import Setup
from .streams import Streams
from .world.lap import Watcher
from .world.orders import CheckedOrder, checked_orders, within_limits
from .world.piloting import FollowOrders, Orders
from .world.traffic import Requests, requests_of

_MOST_TRIALS = 64
"""The most trials in a batch. More would save little time, and each holds a copy of the policy."""


def batches_of_trials(setup: Setup) -> list[range]:
    """Return the trials of each batch.

    With a user's effect, each batch is one trial, since that effect may expect to see all the samples of its batch in
    every call.
    """
    count = setup.trials if setup.own_effects else math.ceil(setup.trials / _MOST_TRIALS)
    return [range(part * setup.trials // count, (part + 1) * setup.trials // count) for part in range(count)]


def laps_by_policy(
    setup: Setup, trials: range, watcher: Watcher | None = None
) -> Iterator[tuple[Ledger, list[Requests]]]:
    """Yield the record of each lap, and each cluster's requests in it."""
    streams, requests = [Streams(setup.seed, (number, 0)) for number in trials], requests_of(setup, trials)
    flights = FollowOrders(setup, trials, streams, requests)
    operators = [_Operator(setup, flights, trial, own("policy")) for trial, own in enumerate(streams)]
    slots, period = setup.plan.scenario.mission.slot_count, setup.plan.scenario.period_slots
    for number in range(setup.laps):
        for slot in range(slots):
            staffing = flights.look()
            if watcher and slot == 0:
                flights.lap.clock.process(watcher(flights.lap))
            flights.obey(_orders(operators, staffing.observations, flights))
            del staffing.observations  # They refer to it in turn, which would leave both to the garbage collector.
        yield flights.lap.finish(), [each.between(number * period, (number + 1) * period) for each in requests]


def _orders(operators: list["_Operator"], observations: list[Observation], flights: FollowOrders) -> Orders:
    places, clusters, own_powers = [], [], {}
    motions = zip(*(each.tolist() for each in flights.motion), strict=True)
    for operating, seen, motion in zip(operators, observations, motions, strict=True):
        for uav, (order, place, last_step) in enumerate(zip(operating.orders(seen), *motion, strict=True)):
            goal = place if order.goal is None else order.goal
            places.append(flights.agility.steer(place, last_step, goal, order.longest_step_m))
            clusters.append(order.cluster)
            if order.own_powers:
                own_powers[operating.trial, uav] = order.own_powers
    return Orders(
        np.array(places).reshape(len(operators), -1), np.array(clusters).reshape(len(operators), -1), own_powers
    )


class _Operator:
    """One trial's copy of the policy."""

    def __init__(self, setup: Setup, flights: FollowOrders, trial: int, rng: np.random.Generator) -> None:
        assert setup.policy is not None
        self.trial, self._setup, self._flights = trial, setup, flights
        self._plan, self._name = setup.plan, setup.policy.name
        try:
            self._policy = policy = copy.deepcopy(setup.policy)
            policy.plan, policy.rng = setup.plan, rng
            policy.conditions = setup.conditions.as_statistics(len(setup.sources))
            policy.start()
        except Exception as error:
            raise self._blame("at its start", error) from error

    def orders(self, seen: Observation) -> list[CheckedOrder]:
        try:
            orders = checked_orders(self._policy.decide(seen), self._setup.plan.scenario)
            if self._policy.plan is not self._plan:
                self._adopt(self._policy.plan)
        except Exception as error:
            raise self._blame(f"in slot {seen.slot} of lap {seen.lap}", error) from error
        for uav, order in enumerate(orders):
            if order.own_powers or order.longest_step_m < math.inf:
                orders[uav], reasons = within_limits(order, orders[:uav], seen, self._setup)
                for reason in reasons:
                    cluster = None if reason == "speed" else order.cluster
                    self._flights.lap.ledger.refused(self.trial, seen.slot, uav, cluster, reason)
        return orders

    def _adopt(self, plan: Plan) -> None:
        require(plan, Plan, "self.plan", "plan() or load_plan()")
        sizes = ([cluster.size for cluster in each.scenario.clusters] for each in (plan, self._plan))
        if plan.positions_m.shape != self._plan.positions_m.shape or operator.ne(*sizes):
            raise InputError("self.plan: has other slots, UAVs or clusters than the mission; plan for the same ones")
        self._plan = plan
        self._flights.planned.adopt(plan, self.trial)

    def _blame(self, when: str, error: Exception) -> InputError:
        """Return an error that says where a policy went wrong."""
        what = str(error)
        if not isinstance(error, AircompError):
            line = traceback.extract_tb(error.__traceback__)[-1]
            what = f"raised {type(error).__name__}: {error} ({Path(line.filename).name}, line {line.lineno})"
        return InputError(f"policy {self._name}, {when}: {what}")
