"""The main job: plan a scenario for some conditions, and play the plan in them."""

from collections.abc import Sequence

from ...models.plans.needs import Needs
from ...models.support.types import Method, Progress, Scheme, no_progress
from ...planner import Options
from ...scenarios import load_conditions, load_scenario
from ...scenarios.conditions_file import Sources
from ...scenarios.scenario_file import ScenarioSource
from ...simulator import Aggregate, Effect, Policy
from ...simulator.preparation import Sampling
from ..policies.choosing import any_policy
from .planning import plan_for
from .playing import Run, play


def run(
    scenario: ScenarioSource,
    conditions: Sources = None,
    *,
    method: Method = "fast",
    scheme: Scheme = "joint",
    margin_db: float = 0.0,
    max_delay_s: float | None = None,
    max_outage: float | None = None,
    min_sites: float | None = None,
    prefer: str = "delay",
    time_limit_s: float | None = None,
    trials: int | None = None,
    laps: int | None = None,
    seed: int = 0,
    policy: Policy | str = "plan",
    effects: Sequence[Effect] = (),
    aggregate: Aggregate | None = None,
    progress: Progress = no_progress,
) -> Run:
    """Plan for the conditions, simulate under them, and diagnose a failure.

    Where their MSE has no closed form, the plan is confirmed by simulation, on seeds other than ``seed``.
    The arguments are those of `plan` and `simulate`, and ``policy`` may also be "replan".
    The plan is made for an ``aggregate``, but knows nothing of ``effects``.
    Raises `NoPlanError` if a target is out of reach.
    """
    scenario = load_scenario(scenario)
    conditions = load_conditions(conditions, scenario=scenario).with_aggregate(aggregate)
    options = Options.from_dict({"method": method, "scheme": scheme, "time_limit_s": time_limit_s, "prefer": prefer})
    sampling = Sampling.from_dict({"trials": trials, "laps": laps, "seed": seed})
    deciding = any_policy(policy, conditions)
    needs = Needs.of(
        conditions, margin_db=margin_db, max_delay_s=max_delay_s, max_outage=max_outage, min_sites=min_sites
    )
    made = plan_for(scenario, needs, options, sampling, progress).plan
    return play(made, conditions, sampling, progress, policy=deciding, effects=effects)
