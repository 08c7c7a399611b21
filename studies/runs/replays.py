"""Playing a stored run again: to confirm it, or to see the same draws in a changed world."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, Literal, NamedTuple

from ...models.aggregates import name_of
from ...models.causes import causes_in
from ...models.conditions import Conditions
from ...models.errors import InputError, InputWarning, suggest
from ...models.plans.plan import Plan, describe_link
from ...models.support.types import Progress, no_progress
from ...scenarios import load_conditions
from ...scenarios.conditions_file import Sources
from ...scenarios.reading import PathLike
from ...simulator import Aggregate, Effect, Policy, Result
from ...simulator.measurement.comparison import paired_changes
from ...simulator.preparation import Sampling, prepare
from ...simulator.results import Accuracy, ClusterChange
from ...simulator.simulation import POLICY_NAMES, measure
from ..policies.choosing import any_policy
from .folder import current_versions, load_run, read_manifest
from .playing import Run, explained, replans_of

_MOST_POLICY_SLOTS = 300_000
"""About half a minute's work in the paper's world."""
_CAUSE_WORK, _ZONE_WORK = 0.25, 0.5
"""What each cause of error, and each no-fly zone, adds to the work of a slot, as measured under `on-demand`."""
_SAME = 1e-9
_SIGMAS = 5.0
"""Two honest samplings differ by this many standard errors about once in two million comparisons."""


@dataclass(frozen=True)
class Replay:
    """The outcome of `replay`."""

    outcome: Literal["identical", "consistent", "differs", "what-if"]
    """A replay is "consistent" if it agrees statistically, under another release or other libraries."""
    run: Run = field(repr=False)
    """The new run."""
    difference: str | None = None
    """The first event or number that differs."""
    version_changes: tuple[str, ...] = ()
    changes: tuple[ClusterChange, ...] = field(default=(), repr=False)
    """For a what-if, each cluster's paired differences from the stored world."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "outcome": self.outcome,
            "difference": self.difference,
            "version_changes": list(self.version_changes),
            "changes": [change.model_dump(mode="json") for change in self.changes],
            "result": self.run.result.to_dict(),
        }


def replay(
    folder: PathLike,
    conditions: Sources = None,
    *,
    effects: Sequence[Effect] = (),
    aggregate: Aggregate | None = None,
    policy: Policy | str | None = None,
    progress: Progress = no_progress,
) -> Replay:
    """Simulate a stored run again and compare; or play its draws under other ``conditions``, or another ``policy``.

    ``effects`` and ``aggregate`` are the caller's own that the run was made with, and so is such a ``policy``.
    The folder is never written to.
    """
    stored = load_run(folder)
    changed = None if conditions is None else load_conditions(conditions, scenario=stored.plan.scenario)
    stored = replace(stored, conditions=stored.conditions.with_aggregate(aggregate))
    changed = changed and changed.with_aggregate(aggregate)
    return replay_run(folder, stored, changed, effects, policy, progress)


def replay_run(
    folder: PathLike,
    stored: Run,
    conditions: Conditions | None,
    effects: Sequence[Effect],
    policy: Policy | str | None,
    progress: Progress,
    trials: int | None = None,
) -> Replay:
    """As `replay`, for a folder whose run is already loaded. A what-if may take another number of ``trials``."""
    then, now = read_manifest(folder).versions, current_versions()
    old, names = stored.result, tuple(effect.name for effect in effects)
    if names != old.own_effects:
        raise InputError(
            f"{folder}: was made with the Python effects {list(old.own_effects)}, and got {list(names)}; "
            "pass the same ones to aircomp.studies.replay"
        )
    for cluster, then_computed in zip(stored.plan.scenario.clusters, old.clusters, strict=False):
        function = name_of(stored.conditions.data.aggregate_for(cluster.function))
        if then_computed.error and then_computed.error.function != function:
            raise InputError(
                f"{folder}: was made with the function {then_computed.error.function}, and got {function}; "
                "pass the same aggregate to aircomp.studies.replay"
            )
    changed = tuple(f"{key} was {then.get(key)} and is {now[key]}" for key in now if then.get(key) != now[key])
    sampling = Sampling.from_dict(
        old.model_dump(include={"trials", "laps", "seed", "tolerance"}), f"{folder}: result.json"
    )
    made_with = old.policy.name if old.policy else "plan"
    same_policy = policy is None or getattr(policy, "name", policy) == made_with
    if made_with not in POLICY_NAMES and not (same_policy and isinstance(policy, Policy)):
        raise InputError(f"{folder}: was made with the Python policy {made_with}; pass it to aircomp.studies.replay")
    given = policy if same_policy and isinstance(policy, Policy) else made_with
    before = _World(stored.conditions, any_policy(given, stored.conditions, stored.replans))
    if conditions is not None or not same_policy:
        world = conditions or stored.conditions
        after = _World(world, any_policy(policy or made_with, world, stored.replans))
        if trials is None:
            sampling = _affordable(stored, after, sampling)
        else:
            sampling = Sampling.from_dict(dict(sampling) | {"trials": trials})
        what_if, changes = _what_if(stored.plan, before, after, sampling, effects, progress)
        moved = any(_unequal([c.mse for c in old.clusters], [c.mse.before for c in changes], ""))
        if moved and not changed and what_if.result.trials == old.trials:
            message = f"{folder}: no longer gives its stored result, so the comparison is with what it gives now"
            warnings.warn(message, InputWarning, stacklevel=3)
        return Replay("what-if", what_if, None, changed, changes)

    if trials is not None:
        raise InputError("--trials: is for a what-if; add --conditions, --set or --policy, or use `aircomp simulate`")
    new = measure(prepare(stored.plan, stored.conditions, sampling, effects, before.policy), None, progress).result
    again = Run(stored.plan, stored.conditions, new, replans_of(before.policy))
    difference = next(_exact_differences(old, new), None)
    if not difference:  # Then the stored causes still hold.
        again = replace(again, result=new.model_copy(update={"diagnosis": old.diagnosis}))
    if difference and changed:
        difference = next(_statistical_differences(old, again), None)
        return Replay("differs" if difference else "consistent", again, difference, changed)
    return Replay("differs" if difference else "identical", again, difference, changed)


class _World(NamedTuple):
    conditions: Conditions
    policy: Policy | None


def _affordable(stored: Run, after: _World, sampling: Sampling) -> Sampling:
    """Return the stored sampling; but fewer trials where a policy is to decide in those of a plan."""
    old, scenario = stored.result, stored.plan.scenario
    work = 1 + _CAUSE_WORK * len(causes_in(after.conditions)) + _ZONE_WORK * len(scenario.zones)
    trials = max(2, int(_MOST_POLICY_SLOTS / (work * old.laps * scenario.mission.slot_count)))
    if not after.policy or old.policy or old.trials <= trials:
        return sampling
    message = f"a policy's trials take long, so both sides are played with {trials:,} of the {old.trials:,} trials"
    warnings.warn(message, InputWarning, stacklevel=4)
    return sampling.model_copy(update={"trials": trials})


def _what_if(
    plan: Plan, before: _World, after: _World, sampling: Sampling, effects: Sequence[Effect], progress: Progress
) -> tuple[Run, tuple[ClusterChange, ...]]:
    """Play the same draws in two worlds. Returns the second's run, and each cluster's paired differences."""
    setups = [prepare(plan, conditions, sampling, effects, policy) for conditions, policy in (before, after)]
    old, new = (measure(setup, None, progress) for setup in setups)
    changes = paired_changes(old, new, plan.scenario.mission.slot_s)
    result = explained(plan, setups[1].conditions, new.result, effects, progress)
    return Run(plan, setups[1].conditions, result, replans_of(after.policy)), changes


def select_events(
    run: Run, start_s: float | None, end_s: float | None, uav: int | None, cluster: str | None
) -> list[dict[str, Any]]:
    """Return the traced events from ``start_s`` up to ``end_s``, of one UAV or cluster if those are given."""
    scenario = run.plan.scenario
    names = [each.name for each in scenario.clusters]
    traced_s = (1 + int(run.result.trace[-1]["lap"])) * scenario.mission.duration_s
    if cluster is not None and cluster not in names:
        raise InputError(f"cluster: there is no {cluster!r}; {suggest(cluster, names)}")
    if uav is not None and not 0 <= uav < scenario.fleet.count:
        raise InputError(f"uav: {uav} is out of range; count from 0 to {scenario.fleet.count - 1}")
    if end_s is not None and not (start_s or 0) <= end_s:
        raise InputError(f"the window from {start_s or 0:g} to {end_s:g} s is empty; put its start before its end")
    if (start_s or 0) >= traced_s:
        raise InputError(f"the trace covers the first {traced_s:g} s of the first trial; ask for an earlier time")
    return [
        event | ({"cluster": names[event["cluster"]]} if "cluster" in event else {})
        for event in run.result.trace
        if (start_s or 0) <= event["time_s"] <= (math.inf if end_s is None else end_s)
        and uav in (None, event["uav"])
        and (cluster is None or event.get("cluster") == names.index(cluster))
    ]


def _same_value(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=_SAME)
    return bool(old == new)


def _unequal(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in dict.fromkeys([*old, *new]):
            yield from _unequal(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _unequal(pair[0], pair[1], f"{key}[{index}]")
    elif isinstance(old, list) and isinstance(new, list):
        yield f"{key} had {len(old)} entries and has {len(new)}"
    elif not _same_value(old, new):
        yield f"{key} was {old!r:.120} and is {new!r:.120}"


def _exact_differences(old: Result, new: Result) -> Iterator[str]:
    missing: dict[str, Any] = {}
    for number, (then, now) in enumerate(zip_longest(old.trace, new.trace, fillvalue=missing)):
        for difference in _unequal(then, now, ""):
            event = then or now
            place = "" if event["uav"] is None else f", UAV {event['uav']}"
            yield f"event {number} ({event['event']} at {event['time_s']:g} s{place}): {difference}"
    # The diagnosis is a study of its own, which a replay does not repeat.
    stored, again = (result.model_dump(mode="json", exclude={"diagnosis", "reasons"}) for result in (old, new))
    yield from _unequal(stored, again, "")


def _statistical_differences(old: Result, run: Run) -> Iterator[str]:
    new = run.result
    if (len(old.links), len(old.clusters)) != (len(new.links), len(new.clusters)):
        yield "the plan has other links or clusters than the result"
        return
    labels = [*(describe_link(run.plan, index) for index in range(len(new.links))), *(c.name for c in new.clusters)]
    samples = new.trials * (1 if run.conditions.channel.has_shadows else new.laps)
    for label, then, now in zip(labels, (*old.links, *old.clusters), (*new.links, *new.clusters), strict=True):
        exact = {"slot", "uav", "cluster", "mse_predicted", *(() if new.policy else ["tasks"])}
        exact |= set() if run.plan.scenario.data else {"mse_target"}  # From a max_error, it is itself sampled.
        yield from (
            f"{label}: {found}" for found in _unequal(then.model_dump(include=exact), now.model_dump(include=exact), "")
        )
        if (
            then.mse
            and now.mse
            and abs(math.log(now.mse / then.mse)) > _SIGMAS * math.hypot(_spread(then), _spread(now))
        ):
            yield f"{label}: mse was {then.mse:.6g} and is {now.mse:.6g}, which chance does not explain"
        for key in ("lost_rate", "outage_rate"):
            if abs(getattr(now, key) - getattr(then, key)) > _SIGMAS * math.sqrt(0.5 / samples):
                yield f"{label}: {key} was {getattr(then, key):.4g} and is {getattr(now, key):.4g}"


def _spread(figure: Accuracy) -> float:
    """Return the standard error of the logarithm of an MSE."""
    low, high = figure.mse_ci95 or (0, 0)
    return math.log(high / low) / (2 * 1.96) if high >= low > 0 else math.inf
