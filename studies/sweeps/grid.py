"""The points of a sweep: every combination of the varied keys, for each layout and repeat."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any

from ...models.conditions import Conditions
from ...models.errors import InputError, suggest
from ...models.plans.needs import Needs
from ...models.scenario import Scenario
from ...models.support import limits
from ...models.support.schema import Count, Table
from ...planner import Options
from ...scenarios import load_conditions, load_scenario
from ...scenarios.conditions_file import Sources
from ...scenarios.keys import Key, find_key
from ...scenarios.scenario_file import ScenarioSource
from ...simulator.preparation import Sampling
from ...simulator.simulation import POLICY_NAMES
from ..policies.choosing import any_policy
from ..runs.planning import straight_path
from ..seeds import LAYOUT, NOISE, derived_seed

_PLANNER_KEYS = ("method", "scheme", "solver", "scheduling", *Needs().limits, "prefer")


class Replications(Table):
    layouts: Count = 1
    repeats: Count = 1


@dataclass(frozen=True)
class Point:
    """One row to be. Its inputs are plain data, so that they can be hashed and sent to any worker."""

    labels: dict[str, Any]
    planning: dict[str, Any] | None = None
    playing: dict[str, Any] | None = None
    error: str | None = None
    """Why the inputs could not be made."""


class Grid:
    """Checks the keys at once, and makes the points one at a time."""

    def __init__(
        self,
        scenario: ScenarioSource,
        vary: Mapping[str, Sequence[Any]],
        conditions: Sources,
        replications: Replications,
        sampling: Sampling,
        plan_for_conditions: bool = False,
        policy: str = "plan",
        own_planner: bool = False,
    ) -> None:
        if not isinstance(policy, str):
            raise InputError(f"policy: a sweep takes a built-in one by name; {suggest('', POLICY_NAMES)}")
        self._plan_for_conditions, self._policy, self._own_planner = plan_for_conditions, policy, own_planner
        self._scenario, self._conditions = scenario, conditions
        self._replications, self._sampling = replications, sampling
        for key, given in vary.items():
            if isinstance(given, str) or not isinstance(given, Sized) or not len(given):
                raise InputError(f"vary: {key}: needs a list of one value or more")
        self._vary = {key: list(map(_plain, values)) for key, values in vary.items()}
        self._homes = {key: _home_of(key, own_planner) for key in vary}
        if len(set(self._homes.values())) < len(vary):
            raise InputError("vary: two keys name the same thing; keep one")
        for key, values in self._vary.items():
            try:
                json.dumps(values, allow_nan=False)
            except (TypeError, ValueError):
                raise InputError(f"vary: {key}: values must be finite numbers, text, or lists of those") from None
            if len(set(map(json.dumps, values))) < len(values):
                raise InputError(f"vary: {key}: has a value twice; give each once, with a point for decimals")
        if self.size > limits.MAX_SWEEP_POINTS:
            raise InputError(f"vary: {self.size:,} points are past the limit of {limits.MAX_SWEEP_POINTS:,}; use fewer")
        base = load_scenario(scenario)
        load_conditions(conditions, scenario=base)
        if replications.layouts > 1 and ("scenario", "seed") in self._homes.values():
            raise InputError("layouts: sets the scenario's seed, and so does vary; keep one")
        if replications.layouts > 1 and isinstance(scenario, Scenario):
            raise InputError("layouts: the devices of a Scenario are fixed; give its file, with discs of devices")
        if replications.layouts > 1 and load_scenario(scenario, {"seed": derived_seed(0, LAYOUT, 1)}) == base:
            raise InputError(f"layouts: the devices of {scenario} are fixed; give center_m, radius_m and device_count")
        self._refuse_bad_values()

    def _refuse_bad_values(self) -> None:
        """A value that fits some values of the other keys is kept, and its other points become rows with an error."""
        untried = {(key, json.dumps(value)) for key, values in self._vary.items() for value in values}
        faults: dict[tuple[str, str], str] = {}
        for values in itertools.product(*self._vary.values()):
            chosen = dict(zip(self._vary, values, strict=True))
            own = [pair for key, value in chosen.items() if (pair := (key, json.dumps(value))) in untried]
            if not own:
                continue
            try:
                self._inputs(chosen, 0)
                untried.difference_update(own)
            except InputError as fault:
                faults |= {pair: str(fault) for pair in own if pair not in faults}
        for (key, value), message in faults.items():
            if (key, value) in untried:
                raise InputError(f"vary: no point with {key} = {value:.60} is usable: {message}")
        if not self._vary:
            self._inputs({}, 0)

    @property
    def size(self) -> int:
        return math.prod(map(len, self._vary.values())) * self._replications.layouts * self._replications.repeats

    def description(self) -> dict[str, Any]:
        return {
            "vary": self._vary,
            **self._replications.to_dict(),
            "seed": self._sampling.seed,
            "plan_for_conditions": self._plan_for_conditions,
            "policy": self._policy,
        }

    def __iter__(self) -> Iterator[Point]:
        for *values, layout in itertools.product(*self._vary.values(), range(self._replications.layouts)):
            chosen = dict(zip(self._vary, values, strict=True))
            try:
                planning, conditions, error = *self._inputs(chosen, layout), None
            except InputError as fault:
                planning, conditions, error = None, None, str(fault)
            for repeat in range(self._replications.repeats):
                seed = derived_seed(self._sampling.seed, NOISE, layout, repeat)
                playing = {
                    "conditions": conditions,
                    "policy": chosen.get("policy", self._policy),
                    "sampling": self._sampling.to_dict() | {"seed": seed, "threads": 1},
                }
                yield Point(chosen | {"layout": layout, "repeat": repeat, "noise_seed": seed}, planning, playing, error)

    def _inputs(self, chosen: Mapping[str, Any], layout: int) -> tuple[dict[str, Any], dict[str, Any]]:
        parts: dict[str, dict[str, Any]] = {"scenario": {}, "conditions": {}, "planner": {}, "policy": {}}
        for key, value in chosen.items():
            home, name = self._homes[key]
            parts[home][name] = value
        if layout:
            parts["scenario"]["seed"] = derived_seed(self._sampling.seed, LAYOUT, layout)
        scenario = load_scenario(self._scenario, parts["scenario"])
        source = self._conditions
        named = parts["conditions"].pop("", None)
        if named is not None:
            listed = named if isinstance(named, list | tuple) else [named]
            shared = [] if source is None else source
            source = [*(shared if isinstance(shared, list | tuple) else [shared])]
            source += [Conditions.from_dict(each) if isinstance(each, dict) else str(each) for each in listed]
        conditions = load_conditions(source, parts["conditions"], scenario=scenario)
        any_policy(str(chosen.get("policy", self._policy)), conditions)
        # Traffic and true gains change no plan, so points that differ only in those share one.
        planned_for = conditions.believed().model_copy(update={"traffic": None}).to_dict() or None
        if self._own_planner:
            keywords = parts["planner"] | ({"conditions": planned_for} if self._plan_for_conditions else {})
            return {"scenario": scenario.to_dict(), "keywords": keywords}, conditions.to_dict()
        asked = {key: parts["planner"].pop(key) for key in Needs.model_fields if key in parts["planner"]}
        for key in ("max_outage", "min_sites"):
            if asked.get(key) and not self._plan_for_conditions:
                raise InputError(f"{key}: is met under conditions; add --plan-for-conditions")
        if self._plan_for_conditions:
            asked["conditions"] = planned_for
        straight = {"straight": True} if parts["planner"].get("scheme") == "straight" else {}
        if straight:
            straight_path(scenario)
            del parts["planner"]["scheme"]
        needs, options = Needs.from_dict(asked), Options.from_dict(parts["planner"])
        return {
            "scenario": scenario.to_dict(),
            "needs": needs.model_dump(mode="json"),
            "options": options.to_dict(),
            **straight,
        }, conditions.to_dict()


def _plain(value: Any) -> Any:
    """Return a varied value as data that a row can hold."""
    if isinstance(value, Conditions):
        return value.to_dict()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def _home_of(key: str, own_planner: bool) -> Key:
    """Return what a key belongs to. The caller's own planner may take any keyword, as ``planner.NAME``."""
    home, _, name = key.partition(".")
    if own_planner and home == "planner" and name.isidentifier():
        return Key(home, name)
    others = {f"planner.{name}": Key("planner", name) for name in _PLANNER_KEYS}
    return find_key(key, "vary", others | {"conditions": Key("conditions", ""), "policy": Key("policy", "policy")})
