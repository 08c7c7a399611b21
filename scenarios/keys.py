"""Keys by their short names, as ``--set`` and a sweep take them, and their values as typed."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..models.conditions import Conditions
from ..models.errors import InputError, suggest
from ..models.support.schema import dotted_keys
from .conditions_file import TABLE_KEYS
from .scenario_file import scenario_keys

_IN_EVERY_CLUSTER = ("mse_target", "max_error", "power_budget_w", "tasks", "peak_power_dbm")
"""These are also keys of ``[devices]``, and an override of the clusters' sets both."""


class Key(NamedTuple):
    home: str
    """What it belongs to, such as "scenario" or "conditions"."""
    name: str
    """In full, and dotted."""


def find_key(given: str, source: str, others: Mapping[str, Key] | None = None) -> Key:
    """Return the key of a scenario, of conditions or among ``others`` that ends so. Any unique ending will do."""
    known = dict(others or {})
    known |= {f"scenario.{name}": Key("scenario", name) for name in scenario_keys()}
    of_conditions = [name for name in dotted_keys(Conditions) if not name.startswith("channel.true_gain_map.")]
    known |= {f"conditions.{name}": Key("conditions", name) for name in (*of_conditions, *TABLE_KEYS)}
    matches = [full for full in known if f".{full}".endswith(f".{given}")]
    matches = matches[-1:] if given == "function" else matches  # That of the data, which serves all clusters.
    if given in _IN_EVERY_CLUSTER or (matches and known[matches[0]].home == "planner"):
        matches = matches[:1]
    if len(matches) > 1:
        choices = " or ".join(full.partition(".")[2] for full in matches)
        raise InputError(f"{source}: {given}: could be {choices}; write it in full")
    if not matches:
        names = [key.name if "." in given else key.name.split(".")[-1] for key in known.values()]
        homes = "scenario, conditions or planner key, nor policy" if others else "key of a scenario or of conditions"
        raise InputError(f"{source}: {given}: is no {homes}; {suggest(given, filter(None, names))}")
    return known[matches[0]]


def typed_value(text: str) -> Any:
    """Read JSON or TOML where that is possible, so ``[5,15]`` is a list; else text, or a list of it."""
    for read in (json.loads, int, float, _toml_table):
        try:
            return read(text)
        except (ValueError, RecursionError):
            continue
    text = text.strip()
    return [name.strip() for name in text[1:-1].split(",")] if text[0] + text[-1] == "[]" else text


def _toml_table(text: str) -> dict[str, Any]:
    table = tomllib.loads(f"value = {text}")["value"]
    if not isinstance(table, dict):
        raise ValueError("no table")
    return table


class Overrides(NamedTuple):
    scenario: dict[str, Any]
    conditions: dict[str, Any]


def key_and_text(setting: str) -> tuple[str, str]:
    key, _, text = (part.strip() for part in setting.partition("="))
    if not key or not text:
        raise InputError(f"--set: should be KEY=VALUE such as fleet.count=2, but is {setting!r}")
    return key, text


def overrides_of(settings: Iterable[str]) -> Overrides:
    """Read the arguments of ``--set``, each ``KEY=VALUE``."""
    found = Overrides({}, {})
    for setting in settings:
        given, text = key_and_text(setting)
        home, name = find_key(given, "--set")
        if name in getattr(found, home):
            raise InputError(f"--set: {name}: is given twice; keep one")
        getattr(found, home)[name] = str(Path(text).absolute()) if name in TABLE_KEYS else typed_value(text)
    return found
