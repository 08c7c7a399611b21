"""Reading a command's scenario and conditions, with what ``--set`` changes in them."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..models import Conditions, InputError, Plan, Scenario
from ..scenarios import load_conditions, load_scenario
from ..scenarios.conditions_file import Sources
from ..scenarios.keys import Overrides, overrides_of

_SITE_FILES = ("site.gain_map", "site.terrain", "site.buildings")


class Inputs(NamedTuple):
    scenario: Scenario
    conditions: Conditions
    settings: list[str]
    """Those of the conditions, each ``KEY=VALUE``."""


def for_planning(scenario: str, conditions: Sequence[str] | None, settings: Sequence[str] | None) -> Inputs:
    overrides = overrides_of(settings or ())
    for key in _SITE_FILES:  # A file is looked for beside the scenario's own, and then where the command is run.
        name = overrides.scenario.get(key)
        is_beside = Path(scenario).is_file() and (Path(scenario).parent / str(name)).is_file()
        if isinstance(name, str) and not is_beside and Path(name).is_file():
            overrides.scenario[key] = str(Path(name).absolute())
    return _with_conditions(load_scenario(scenario, overrides.scenario), conditions, overrides)


def for_playing(plan: Plan, conditions: Sources, settings: Sequence[str] | None) -> Inputs:
    """A plan belongs to its scenario, so only the conditions may be changed. By default they are the plan's own."""
    overrides = overrides_of(settings or ())
    if overrides.scenario:
        key = next(iter(overrides.scenario))
        mend = "`aircomp run` plans anew with it"
        if key == "radio.noise_dbm":
            mend += '. To play this plan in more noise, give conditions with an event of the kind "noise_rise"'
        raise InputError(f"--set: {key}: is a key of the scenario, for which the plan was made; {mend}")
    return _with_conditions(plan.scenario, conditions or plan.made_for.world, overrides)


def _with_conditions(scenario: Scenario, conditions: Sources, overrides: Overrides) -> Inputs:
    settings = [f"{key}={v if isinstance(v, str) else json.dumps(v)}" for key, v in overrides.conditions.items()]
    return Inputs(scenario, load_conditions(conditions, overrides.conditions, scenario=scenario), settings)
