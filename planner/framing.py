"""Planning for real radios: plan with room for the frame's errors, work out what they are, and repeat.

The frame adds nearly the same to a link's MSE whatever the eta. So the search runs without it, on targets that are
lower by an *allowance* for each cluster.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..models.access import access_of
from ..models.conditions import Conditions
from ..models.errors import InputError, NoPlanError
from ..models.plans.frames import Framing, working_snr
from ..models.plans.plan import Plan, predict_mse
from ..models.radios.frame import Factors, Hearing
from ..models.radios.mse import IDEAL, hardware_moments, mse_floor
from ..models.scenario import Scenario
from ..models.support.types import Array
from ..models.support.units import from_db
from .job.context import Context
from .problem.problem import Problem, build_problem

_MOST_ROUNDS, _MORE_ROUNDS = 8, 2
"""Until there is a plan, and for a better one."""
_SAFETY = 1.03
"""An allowance is this much more than the last plan needed, since the next plan differs a little."""
_WORTH_A_ROUND, _LONGEST_STEP = 0.03, 0.25
"""Shares of a lowered target: by which allowances must be too large to be lowered, and by which they rise at most."""
_FURTHER = 1.3
"""A plan with short waits tends to need so many times the allowance."""
_LEAST_ROOM = 0.01
"""The share of a target that the allowance always leaves."""
_USUAL_OFFSET = 0.5
"""In altitudes: how far from a cluster's centre its furthest task tends to be."""
_LOUD = 1e6
_CURED = 0.7
"""A change is advised if it brings the frame's least error under this share of the target."""


Search: TypeAlias = Callable[[Problem], Plan | None]


def plan_with_a_frame(
    problem: Problem, for_count: Search, as_preferred: Search | None, context: Context
) -> Plan | None:
    """Return the plan with the most tasks whose links all have room for the frame, or raise `NoPlanError`.

    The counts are settled first. A search for short waits serves from further away, and that takes a longer feedback.
    """
    scenario, needs = problem.scenario, problem.needs
    framing, flaws = Framing(scenario, needs.world), hardware_moments(needs.world.hardware)
    rooms = needs.mse_targets(scenario) - [mse_floor(cluster.size, flaws) for cluster in scenario.clusters]
    floors = _floors(scenario, needs.world)
    if (floors >= rooms * (1 - _LEAST_ROOM)).any():
        raise _too_much_error(problem, int((floors / rooms).argmax()), floors, "no frame can meet its target")

    rounds = _Rounds(problem, rooms, context)
    guess = np.array([_first_allowance(problem, framing, cluster, room) for cluster, room in enumerate(rooms)])
    best = rounds.rising(for_count, guess)
    if best and ((best.allowances - best.needed) / (rooms - best.allowances)).mean() > _WORTH_A_ROUND:
        best = rounds.rising(for_count, _SAFETY * best.needed, to_match=best) or best
    if best and as_preferred:
        further = np.minimum(_FURTHER * best.needed, best.allowances + _slack(best.plan))
        best = rounds.rising(as_preferred, np.maximum(best.allowances, further), to_match=best) or best
    if best is None and (guess > rooms / 2).any() and not context.deadline.stopped:
        verdict = "no plan was found, as its frame leaves noise little of its target"
        raise _too_much_error(problem, int((guess / rooms).argmax()), floors, verdict)
    return replace(best.plan, scenario=scenario, made_for=needs) if best else None


class _Round(NamedTuple):
    """Arrays are by cluster."""

    plan: Plan
    allowances: Array
    needed: Array


@dataclass(frozen=True)
class _Rounds:
    problem: Problem
    rooms: Array
    """What the hardware's flaws leave of each target."""
    context: Context

    def rising(self, search: Search, allowances: Array, to_match: _Round | None = None) -> _Round | None:
        """Raise the allowances until a plan needs no more. Give up once it has fewer tasks than one ``to_match``."""
        for _ in range(_MORE_ROUNDS if to_match else _MOST_ROUNDS):
            if to_match and self.context.deadline.has_passed():
                return None
            allowances = np.minimum(allowances, self.rooms * (1 - _LEAST_ROOM))
            found = search(_with_lower_targets(self.problem, allowances))
            if found is None or (to_match and sum(found.task_counts()) < sum(to_match.plan.task_counts())):
                return None
            needed = _needed(found, self.problem.needs.world)
            if (needed <= allowances + _slack(found)).all():
                return _Round(found, np.maximum(allowances, needed), needed)
            # With less room for noise the pilots get louder, so a large shortfall is in part made up by itself.
            most = allowances + _LONGEST_STEP * (self.rooms - allowances)
            allowances = np.clip(_SAFETY * needed, allowances, most)
        return None


def _error(framing: Framing, cluster: int, hearing: Hearing) -> Factors:
    return framing.frame(cluster, hearing).factors(hearing)


def _floors(scenario: Scenario, conditions: Conditions) -> Array:
    """Return what each cluster's frame adds to its MSE at any power, and with the UAV at the best place."""
    framing = Framing(scenario, conditions)
    errors = (_error(framing, index, framing.at_best(index, _LOUD)).error for index in range(len(scenario.clusters)))
    return np.array([error.mean() / error.size for error in errors])


def _first_allowance(problem: Problem, framing: Framing, cluster: int, room: float) -> float:
    """Guess that a cluster is served from near its centre. On a site that place may be hidden, so take the best."""
    squared_size = float(problem.sizes[cluster] ** 2)
    near_m = problem.to_metres(problem.centroids[[cluster]] + [_USUAL_OFFSET, 0])

    def hearing(snr: float) -> Hearing:
        is_open = problem.channel.falls_with_distance
        return framing.from_places(cluster, near_m, snr) if is_open else framing.at_best(cluster, snr)

    def error_at(snr: float) -> float:
        return float(frame.factors(hearing(snr)).error.sum())

    snr = 1 / (room * squared_size)
    for _ in range(2):  # The frame and the SNR depend on each other.
        frame = framing.frame(cluster, hearing(snr))
        snr = working_snr(room * squared_size, error_at)
    return error_at(snr) / squared_size


def _with_lower_targets(problem: Problem, allowances: Array) -> Problem:
    scenario, needs = problem.scenario, problem.needs
    targets = (needs.mse_targets(scenario) - allowances) * from_db(needs.margin_db)
    clusters = zip(scenario.clusters, targets.tolist(), strict=True)
    lowered = tuple(cluster.model_copy(update={"mse_target": target}) for cluster, target in clusters)
    scenario = scenario.model_copy(update={"clusters": lowered})
    needs = needs.under(needs.world.without_link())
    lowered_problem = build_problem(scenario, problem.scheme.name, needs, needs.moments_on(scenario) or IDEAL)
    return replace(lowered_problem, given_path_m=problem.given_path_m)


def _needed(found: Plan, conditions: Conditions) -> Array:
    """Return the most that the frame adds to the MSE of any link of each cluster."""
    access, parts = access_of(conditions), (found.scenario, found.positions_m, found.links)
    moments = found.made_for.moments_on(found.scenario) or IDEAL
    with_frames = predict_mse(found, moments, access.factors(*parts, access.frames(*parts))).total
    return _worst(found, with_frames - predict_mse(found, moments).total)


def _slack(found: Plan) -> Array:
    """Return how far each cluster's worst link is below its lowered target, where a closed form tells."""
    moments, targets = found.made_for.moments_on(found.scenario), found.made_for.mse_targets(found.scenario)
    return targets - _worst(found, predict_mse(found, moments).total) if moments else 0 * targets


def _worst(found: Plan, by_link: Array) -> Array:
    worst = np.zeros(len(found.scenario.clusters))
    np.maximum.at(worst, [link.cluster for link in found.links], by_link)
    return worst


def _too_much_error(problem: Problem, index: int, floors: Array, verdict: str) -> NoPlanError:
    scenario, conditions, cluster = problem.scenario, problem.needs.world, problem.scenario.clusters[index]
    framing, target = Framing(scenario, conditions), problem.needs.mse_targets(scenario)[index]
    mean, power = (float(moment.mean()) for moment in _error(framing, index, framing.at_best(index, _LOUD)))
    phase_deg = math.degrees(math.sqrt(-2 * math.log(max(mean, 1e-300) / max(power, 1e-300))))
    if 1 - power > floors[index] * cluster.size / 2:
        cause = f"{1 - power:.1%} of its devices miss the UAV's feedback"
    else:
        cause = f"the oscillators' drift leaves a phase error of {phase_deg:.3g} degrees"
    cures: dict[str, str] = {}
    for key, value, field, world in _changes(scenario, conditions):
        if key not in cures and _cures(field, world, index, target):
            cures[key] = f"{key} = {value}" if value else f"no {key}"
    if (loose := max(floors[index] / _CURED, 1.5 * target)) < 1 / cluster.size:
        cures["mse_target"] = f"mse_target = {loose:.2g}"
    mend = (
        f"Any of these would lower that enough: {'; '.join(cures.values())}"
        if cures
        else "Try packets: --conditions lora"
    )
    return NoPlanError(
        f"{cluster.name}: {verdict}, {target:.3g}. At any power {cause}, which alone gives an MSE of "
        f"{floors[index]:.3g}. {mend}"
    )


def _changes(scenario: Scenario, conditions: Conditions) -> Iterator[tuple[str, object, Scenario, Conditions]]:
    """Yield a key, a value, and what comes of that change. For each key the mildest comes first."""
    link, radio = conditions.link, scenario.radio
    for lower_ghz in (each for each in (0.915, 0.433) if each < conditions.channel.carrier_ghz):
        yield "channel.carrier_ghz", lower_ghz, scenario, conditions.with_channel(carrier_ghz=lower_ghz)
    louder = [("uav_power_dbm", link.uav_power_dbm + more_db) for more_db in (10, 20, 30)]
    for key, value in (("oscillator", "usrp"), ("values", link.values // 2 or 1), ("values", 1), *louder):
        if getattr(link, key) != value:
            yield f"link.{key}", value, scenario, conditions.with_link(**{key: value})
    if link.pilot_symbols or link.data_symbols:
        free = conditions.with_link(pilot_symbols=None, data_symbols=None)
        yield "link.pilot_symbols and no link.data_symbols", None, scenario, free
    wider_hz = round(4 * (radio.bandwidth_hz or 0))
    wider = radio.model_copy(update={"bandwidth_hz": wider_hz, "noise_dbm": radio.noise_dbm + 6})
    yield "radio.bandwidth_hz", wider_hz, scenario.model_copy(update={"radio": wider}), conditions


def _cures(scenario: Scenario, conditions: Conditions, cluster: int, target: float) -> bool:
    try:
        return bool(_floors(scenario, conditions)[cluster] < _CURED * target)
    except InputError:  # The values no longer fit.
        return False
