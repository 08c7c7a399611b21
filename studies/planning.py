"""The main job: plan a scenario for some conditions, and play the plan in them."""

from ..models.conditions import Conditions
from ..models.errors import NoPlanError, require
from ..models.needs import Needs
from ..models.plan import Plan
from ..models.scenario import Scenario
from ..models.types import Method, Progress, Scheme, no_progress
from ..planner import Options, start_planner
from ..simulator import Policy
from ..simulator.preparation import Sampling, sample_counts
from .confirmation import Confirmed, confirmed_plan
from .policies import any_policy
from .runs import Run, play


def run(
    scenario: Scenario,
    conditions: Conditions | None = None,
    *,
    method: Method = "fast",
    scheme: Scheme = "joint",
    margin_db: float = 0.0,
    max_delay_s: float | None = None,
    max_outage: float | None = None,
    prefer: str = "delay",
    time_limit_s: float | None = None,
    trials: int | None = None,
    laps: int | None = None,
    seed: int = 0,
    policy: Policy | str = "plan",
    progress: Progress = no_progress,
) -> Run:
    """Plan for the conditions, simulate under them, and diagnose a failure.

    Where their MSE has no closed form, the plan is confirmed by simulation, on seeds other than ``seed``.
    The arguments are those of `plan` and `simulate`, and ``policy`` may also be "replan".
    Raises `NoPlanError` if a target is out of reach.
    """
    require(scenario, Scenario, "scenario", "load_scenario()")
    options = Options.from_dict({"method": method, "scheme": scheme, "time_limit_s": time_limit_s, "prefer": prefer})
    sampling = Sampling.from_dict({"trials": trials, "laps": laps, "seed": seed})
    deciding = any_policy(policy, conditions)
    made = plan_for(
        scenario, Needs.of(conditions, margin_db, max_delay_s, max_outage), options, sampling, progress
    ).plan
    return play(made, conditions or Conditions(), sampling, progress, policy=deciding)


def plan_for(scenario: Scenario, needs: Needs, options: Options, sampling: Sampling, progress: Progress) -> Confirmed:
    """Plan by the closed form where there is one; and else on samples, confirmed by simulation."""
    sample_counts(scenario, needs.world, sampling)  # Refuse a misfit before the long part.
    with start_planner(options, progress) as planner:
        made = (
            Confirmed(planner.best(scenario, needs))
            if needs.moments
            else confirmed_plan(planner, scenario, needs, sampling)
        )
        return made._replace(plan=planner.priced(made.plan))


def plan_that_holds(scenario: Scenario, needs: Needs, options: Options, progress: Progress) -> Plan:
    """As `plan_for`, but raise `NoPlanError` if the simulation does not confirm the plan."""
    made, objection = plan_for(scenario, needs, options, Sampling(), progress)
    if objection:
        raise NoPlanError(
            f"none was found that holds under these conditions. In the best try, {objection}; "
            "`aircomp run` with the same options shows why"
        )
    return made
