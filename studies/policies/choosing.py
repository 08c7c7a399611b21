"""The ways in to closed-loop runs: the built-in policies by name, and the Gymnasium environment."""

import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...models.conditions import Conditions
from ...models.errors import InputError
from ...models.flight.routing import router_of
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...models.support import limits
from ...models.support.schema import Count, Flag, Table
from ...scenarios import load_conditions, load_scenario
from ...scenarios.conditions_file import Sources
from ...scenarios.scenario_file import ScenarioSource
from ...simulator import Observation, Order, Policy
from ...simulator.preparation import Sampling, prepare
from ...simulator.simulation import policy_of
from .replanning import Replan


def any_policy(policy: Policy | str, conditions: Conditions | None, known: Sequence[Plan] = ()) -> Policy | None:
    """Return the policy that is given or named, ``replan`` included; None for following the plan."""
    return Replan(known) if policy == Replan.name else policy_of(policy, conditions or Conditions())


class _Batching(Table):
    flat: Flag
    count: Annotated[Count, Field(le=limits.MAX_EPISODES)] | None


def make_env(
    scenario: ScenarioSource | Plan,
    conditions: Sources = None,
    *,
    flat: bool = False,
    count: int | None = None,
    laps: int = 1,
    reward: Callable[[Observation, Observation], float] | None = None,
    num_envs: int | None = None,
    render_mode: None = None,
) -> Any:
    """Return the simulator as a ``gymnasium.Env``: one slot a step, and so many ``laps`` an episode.

    If ``flat``, actions and observations are each one ``Box`` from -1 to 1. With a ``count``, it is a
    ``gymnasium.vector.VectorEnv`` of so many episodes.
    ``reward(before, after)`` gets the observations on either side of a step. Given a plan, the UAVs start as it does.
    ``num_envs`` is Gymnasium's name for ``count``; it and ``render_mode`` let this be registered as an entry point.
    """
    if importlib.util.find_spec("gymnasium") is None:
        raise InputError("make_env: needs Gymnasium; pip install 'uav-aircomp[gym]'")
    from .environment import Environment, VectorEnvironment
    from .spaces import FlatSpaces, NamedSpaces

    if render_mode is not None:
        raise InputError(f"render_mode: is {render_mode!r:.40}, but the environment draws nothing; leave it out")
    if None not in (count, num_envs) and count != num_envs:
        raise InputError(f"count: is {count!r:.20}, and num_envs is {num_envs!r:.20}; they mean the same, so give one")
    count = _Batching.from_dict({"flat": flat, "count": num_envs if count is None else count}).count
    start = scenario if isinstance(scenario, Plan) else _standing_by(load_scenario(scenario))
    world = load_conditions(conditions, scenario=start.scenario)
    setup = prepare(start, world, Sampling.from_dict({"trials": 1, "laps": laps}), (), _Agent())
    setup = replace(setup, is_measured=False)
    spaces = (FlatSpaces if flat else NamedSpaces)(start.scenario, setup.laps)
    if count is None:
        return Environment(setup, spaces, reward)
    if count * start.scenario.fleet.count * sum(c.size for c in start.scenario.clusters) > limits.MAX_EPISODE_PATHS:
        raise InputError(f"count: is past the limit of {limits.MAX_EPISODE_PATHS:,} for count x UAVs x devices")
    return VectorEnvironment(setup, spaces, reward, count)


class _Agent(Policy):
    """Stands for whoever calls ``step``."""

    def decide(self, seen: Observation) -> list[Order]:
        raise AssertionError("the environment takes its orders from step")


def _standing_by(scenario: Scenario) -> Plan:
    """Return a plan with no task, whose UAVs are at their bases, or in a row across the middle of the clusters."""
    fleet = scenario.fleet
    middle_m = np.mean([cluster.xy_m.mean(axis=0) for cluster in scenario.clusters], axis=0)
    row_m = middle_m + np.outer(np.arange(fleet.count) - (fleet.count - 1) / 2, [2 * fleet.min_separation_m, 0])
    if scenario.zones:
        row_m = np.array([router_of(scenario.zones).outside(place_m) for place_m in row_m])
    return Plan(scenario, 0, np.tile(fleet.bases_m or row_m, (scenario.mission.slot_count, 1, 1)), ())
