"""What is asked beyond the paper's problem, and what a method therefore cannot take."""

import warnings

import numpy as np
import numpy.typing as npt

from ...models.access import access_of
from ...models.channel.line_of_sight import LineOfSight
from ...models.errors import InputError, InputWarning
from ...models.plans.check import Constraint, check_plan
from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...models.support import limits
from ...models.support.types import Array, Method
from ..problem.schemes import SCHEMES
from .options import Options

_NEEDS = ("conditions", "max_delay_s", "max_outage", "min_sites")
_FLEET_LIMITS = ("max_acceleration_mps2", "max_climb_mps", "battery_wh", "bases_m", "ends_m")
_CLUSTER_LIMITS = ("peak_power_w", "max_delay_s")


def refuse_unsupported(scenario: Scenario, needs: Needs, method: Method) -> None:
    """Raise `InputError` for what a method cannot honour, and for a scenario past the planner's limits."""
    if method == "paper":
        _refuse_beyond_the_paper(scenario, needs)
    access_of(needs.world).check_fits(scenario)
    if (needs.min_sites or 0) > limits.MAX_SITES:
        raise InputError(
            f"min_sites: {needs.min_sites} is past the limit of {limits.MAX_SITES}, beyond which the draws are too few "
            "to tell; ask for that share, and add a margin with --margin-db"
        )
    if needs.min_sites and not needs.on_site(scenario).world.channel.is_in_doubt:
        message = "min_sites: has no effect, since all sites are alike where no gain is in doubt"
        warnings.warn(f"{message}; add conditions such as rural", InputWarning, stacklevel=2)
    corners = sum(len(zone.corners_m) for zone in scenario.zones)
    if corners * scenario.mission.slot_count * scenario.fleet.count > limits.MAX_SLOT_CORNER_PAIRS:
        raise InputError(
            f"{scenario.name}: is past the planner's limit of {limits.MAX_SLOT_CORNER_PAIRS:,} for slots x UAVs x the "
            "corners of no_fly and of tall buildings; simplify those, fly higher, or lengthen mission.slot_s"
        )
    slots, clusters = scenario.mission.slot_count, scenario.clusters
    size = slots * scenario.fleet.count**2 * max(cluster.size for cluster in clusters) * scenario.fleet.elements
    if size > limits.MAX_PLANNER_SIZE or slots * len(clusters) > limits.MAX_SLOT_CLUSTER_PAIRS:
        raise InputError(
            f"{scenario.name}: is past the planner's limits: {limits.MAX_PLANNER_SIZE:,} for slots x UAVs^2 x the "
            f"largest cluster x an array's elements, and {limits.MAX_SLOT_CLUSTER_PAIRS:,} for slots x clusters; "
            "lengthen mission.slot_s"
        )


def refuse_unfit_preference(scenario: Scenario, options: Options, *, keeps_a_path: bool) -> None:
    """Raise `InputError` if the figure that is preferred means nothing here."""
    prefer, clusters, fault = options.prefer, scenario.clusters, None
    if prefer in ("delay", "margin"):
        return
    if options.method == "paper":
        fault = "the paper's method seeks the most tasks alone; use the fast method"
    elif prefer in ("lap", "uavs") and keeps_a_path:
        fault = "a given path has its own lap and its own UAVs; leave one of the two out"
    elif prefer in ("lap", "uavs") and (free := [cluster.name for cluster in clusters if not cluster.tasks]):
        fault = f"needs the tasks of every cluster, and {free[0]} states none; add them, or --set tasks=N for all"
    elif prefer == "energy" and (free := [cluster.name for cluster in clusters if not cluster.mse_target]):
        fault = f"{free[0]} has no mse_target, so its devices would stay silent; add one"
    if fault:
        raise InputError(f"prefer: {prefer}: {fault}")


def _refuse_beyond_the_paper(scenario: Scenario, needs: Needs) -> None:
    stated = ["clusters.tasks"] if any(cluster.tasks for cluster in scenario.clusters) else []
    extras, features = ", ".join(extras_of(scenario, needs) + stated), ", ".join(scenario.site_features)
    if scenario.fleet.array:
        raise InputError("the paper's method has one antenna, and cannot plan with fleet.array; use the fast method")
    if features:
        raise InputError(f"the paper's method cannot plan with {features}; use the fast method")
    if extras:
        raise InputError(f"the paper's method cannot honour {extras}; use the fast method, or leave that out")
    if not isinstance(scenario.channel, LineOfSight):
        raise InputError("the paper's method is derived for the paper's channel alone; use the fast method")


def extras_of(scenario: Scenario, needs: Needs) -> list[str]:
    """Name what is asked beyond the paper's problem."""
    return [
        *(key for key in _NEEDS if getattr(needs, key)),
        *(["no_fly zones"] if scenario.no_fly else []),
        *(f"fleet.{key}" for key in _FLEET_LIMITS if getattr(scenario.fleet, key)),
        *(f"clusters.{key}" for key in _CLUSTER_LIMITS if any(getattr(c, key) for c in scenario.clusters)),
    ]


def without_extras(scenario: Scenario) -> Scenario:
    fleet = scenario.fleet.model_copy(update=dict.fromkeys(_FLEET_LIMITS))
    clusters = tuple(cluster.model_copy(update=dict.fromkeys(_CLUSTER_LIMITS)) for cluster in scenario.clusters)
    clusters = tuple(c if c.power_budget_w else given for c, given in zip(clusters, scenario.clusters, strict=True))
    return scenario.model_copy(update={"fleet": fleet, "clusters": clusters, "no_fly": None})


def checked_path(scenario: Scenario, options: Options, positions_m: npt.ArrayLike, source: str) -> Array:
    """Return a path to keep as ``[slot, uav, 2]``. Raises `InputError` unless the scenario's UAVs can fly it."""
    if options.method == "paper" or not SCHEMES[options.scheme].flies:
        raise InputError(f"{source}: the paper's method and the static scheme choose their own path; use the defaults")
    try:
        path_m = np.array(positions_m, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{source}: is no array of numbers; give [slot, uav, 2] in metres") from None
    if path_m.ndim == 2 and scenario.fleet.count == 1:
        path_m = path_m[:, None]
    for broken in check_plan(Plan(scenario, 0, path_m, ())).violations:
        if broken.constraint not in (Constraint.ACCESS_DELAY, Constraint.NEEDED_TASKS):
            raise InputError(
                f"{source}: breaks the scenario's {broken.constraint}: {broken.message}. "
                "Give a lap within its limits, or ease that limit"
            )
    return path_m
