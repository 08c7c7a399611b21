"""A plan as plain data: the layout of its JSON file."""

import logging
import warnings
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from ..conditions import ACCESSES
from ..errors import InputError, InputWarning
from ..scenario import Scenario
from ..support.points import as_points
from ..support.schema import Flag, Index, Number, Point, Table
from .links import Link
from .needs import Needs
from .plan import Plan, Search

PLAN_FORMAT = "aircomp-plan"
VERSION = 1
"""The version of a format that has never changed."""
_RETIRED_KEYS = {"channel": ("shadows", "blocked_fading"), "hardware": ("adaptive_rule",), "flight": ("keep_apart",)}
"""Keys of the conditions that files stored by releases 1.2 and 1.3 may hold. Each chose physics that is gone."""


class _LinkTable(Table):
    model_config = ConfigDict(extra="ignore")

    slot: Index
    uav: Index
    cluster: Index
    eta: Annotated[Number, Field(le=1e40)]
    power_w: list[Annotated[Number, Field(le=1e9)]]
    beam: list[tuple[Number, Number]] | None = None
    continues: Flag = False


class _PlanTable(Table):
    """Other optimizers may add keys of their own."""

    model_config = ConfigDict(extra="ignore")

    scenario: Scenario
    tasks_per_cluster: Index
    positions_m: list[list[Point]]
    links: list[_LinkTable]
    upper_bound: Index | None = None
    made_for: Needs | None = None
    search: Search | None = None


def require_format(data: Any, name: str, source: str, newest: int = VERSION) -> None:
    """Raise `InputError` unless ``data`` says that it is in the named format, in a version that we read."""
    found = data.get("format") if isinstance(data, dict) else None
    if not isinstance(found, str) or found != name:
        text = "missing" if found is None else repr(found)[:60]
        raise InputError(f"{source}: format: should be {name!r}, but is {text}; is this the right file?")
    version = data.get("version")
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1 or version % 1:
        raise InputError(f"{source}: version: should be {newest}, but is {version!r:.60}")
    if version > newest:
        raise InputError(
            f"{source}: version: {version!r:.20} is newer than the {newest} that this release reads; "
            "upgrade uav-aircomp"
        )


def migrated_conditions(stored: dict[str, Any], source: str) -> dict[str, Any]:
    """Return conditions that a release stored without their retired keys, and note which those were.

    Where gains are in doubt, stored conditions name their radios. Before release 1.4, no name meant fixed powers.
    """
    migrated, hardware = dict(stored), stored.get("hardware", {})
    names_none = isinstance(hardware, dict) and not hardware.keys() & {"power_control", "receiver"}
    if _is_in_doubt(stored) and names_none and _has_power_control(stored):
        stored = stored | {"hardware": hardware | {"power_control": "planned"}}
    for name, retired in _RETIRED_KEYS.items():
        if isinstance(table := stored.get(name), dict):
            migrated[name] = {key: value for key, value in table.items() if key not in retired}
            for key in sorted(table.keys() & retired):
                logging.getLogger("aircomp").info("%s: %s.%s is retired, and has no effect", source, name, key)
    return migrated


def _has_power_control(stored: dict[str, Any]) -> bool:
    match stored:
        case {"link": {"access": str(name)}} if name in ACCESSES:
            return "power_control" not in ACCESSES[name].replaces
    return True


def _is_in_doubt(stored: dict[str, Any]) -> bool:
    channel = stored.get("channel")
    return isinstance(channel, dict) and any(map(channel.get, ("model", "shadowing_db", "map_errors")))


def plan_from_dict(data: Any, source: str) -> Plan:
    """Validate plain data as a plan. Errors name ``source``."""
    require_format(data, PLAN_FORMAT, source)
    match data:
        case {"made_for": {"conditions": dict(stored)} as made_for}:
            # Before release 1.4, a plan that gave no share was for the average.
            on_average = {"min_sites": 0} if _is_in_doubt(stored) else {}
            data = data | {"made_for": {**on_average, **made_for, "conditions": migrated_conditions(stored, source)}}
    table = _PlanTable.from_dict(data, source)
    for slot, uavs in enumerate(table.positions_m):
        if len(uavs) != table.scenario.fleet.count:
            raise InputError(
                f"{source}: positions_m[{slot}]: has {len(uavs)} points, but fleet.count is "
                f"{table.scenario.fleet.count}; the order is [slot][uav][x, y]"
            )
    links = tuple(
        Link(
            k.slot,
            k.uav,
            k.cluster,
            k.eta,
            np.array(k.power_w),
            None if k.beam is None else np.array(k.beam),
            k.continues,
        )
        for k in table.links
    )
    if table.upper_bound is not None and table.upper_bound < table.tasks_per_cluster:
        message = f"{source}: upper_bound: {table.upper_bound} is below tasks_per_cluster, so it is no bound; remove it"
        warnings.warn(message, InputWarning, stacklevel=2)
    try:
        return Plan(
            table.scenario,
            table.tasks_per_cluster,
            np.array(table.positions_m),
            links,
            table.upper_bound,
            table.made_for or Needs(),
            table.search,
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    """Return plain data from which `plan_from_dict` rebuilds the plan to the last bit."""
    data = {
        "format": PLAN_FORMAT,
        "version": VERSION,
        "tasks_per_cluster": int(plan.tasks_per_cluster),
        "upper_bound": plan.upper_bound,
        "made_for": plan.made_for.model_dump(exclude_defaults=True) or None,
        "scenario": plan.scenario.to_dict(),
        "positions_m": plan.positions_m.tolist(),
        "links": [_link_to_dict(link, with_beam=bool(plan.scenario.fleet.array)) for link in plan.links],
        "search": plan.search and plan.search.to_dict(),
    }
    return {key: value for key, value in data.items() if value is not None}


def _link_to_dict(link: Link, *, with_beam: bool) -> dict[str, Any]:
    data: dict[str, Any] = {"slot": int(link.slot), "uav": int(link.uav), "cluster": int(link.cluster)}
    data |= {"eta": float(link.eta), "power_w": link.power_w.tolist()}
    if link.continues:
        data["continues"] = True
    if with_beam:  # A single element needs no beam in memory, and has the weight 1 in a file.
        data["beam"] = as_points([1] if link.beam is None else link.beam).tolist()
    return data
