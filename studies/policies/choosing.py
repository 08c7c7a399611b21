"""The ways in to closed-loop runs: the built-in policies by name, and the Gymnasium environment."""

import importlib.util
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.conditions import Conditions
from ...models.errors import InputError, require
from ...models.flight.routing import router_of
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...simulator import Observation, Order, Policy
from ...simulator.preparation import Sampling, prepare
from ...simulator.simulation import policy_of
from .replanning import Replan

if TYPE_CHECKING:
    import gymnasium


def any_policy(policy: Policy | str, conditions: Conditions | None, known: Sequence[Plan] = ()) -> Policy | None:
    """Return the policy that is given or named, ``replan`` included; None for following the plan."""
    return Replan(known) if policy == Replan.name else policy_of(policy, conditions or Conditions())


def make_env(
    scenario: Scenario | Plan,
    conditions: Conditions | None = None,
    *,
    laps: int = 1,
    reward: Callable[[Observation, Observation], float] | None = None,
) -> "gymnasium.Env[Any, Any]":
    """Return the simulator as a Gymnasium environment: one slot a step, and so many ``laps`` an episode.

    ``reward(before, after)`` gets the observations on either side of a step. Given a plan, the UAVs start as it does.
    """
    if importlib.util.find_spec("gymnasium") is None:
        raise InputError("make_env: needs Gymnasium; pip install 'uav-aircomp[gym]'")
    from .environment import Environment

    if not isinstance(scenario, Plan):
        require(scenario, Scenario, "scenario", "load_scenario()")
        scenario = _standing_by(scenario)
    sampling = Sampling.from_dict({"trials": 1, "laps": laps})
    return Environment(prepare(scenario, conditions or Conditions(), sampling, (), _Agent()), reward)


class _Agent(Policy):
    """Stands for whoever calls ``step``."""

    def decide(self, seen: Observation) -> list[Order]:
        raise AssertionError("the environment takes its orders from step")


def _standing_by(scenario: Scenario) -> Plan:
    """Return a plan with no task, whose UAVs are at their bases, or in a row across the middle of the clusters."""
    fleet, middle_m = scenario.fleet, np.mean([cluster.xy_m.mean(axis=0) for cluster in scenario.clusters], axis=0)
    row_m = middle_m + np.outer(np.arange(fleet.count) - (fleet.count - 1) / 2, [2 * fleet.min_separation_m, 0])
    if scenario.zones:
        row_m = np.array([router_of(scenario.zones).outside(place_m) for place_m in row_m])
    return Plan(scenario, 0, np.tile(fleet.bases_m or row_m, (scenario.mission.slot_count, 1, 1)), ())
