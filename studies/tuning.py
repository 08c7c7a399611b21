"""Planning for conditions with no closed form: plan for a stricter stand-in, simulate, and adjust it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..models.causes import causes_in, keep_only
from ..models.conditions import Conditions
from ..models.errors import NoPlanError
from ..models.mse import IDEAL, moments_of, mse_floor
from ..models.needs import Needs
from ..models.plan import Plan, predict_mse
from ..models.scenario import Scenario
from ..models.types import Array
from ..planner import Planner
from ..simulator import Result, simulate
from ..simulator.preparation import Sampling
from .seeds import TUNING, derived_seed

_ROUNDS = 8
_AIM = 0.97
"""Adjustments aim this far inside the target, so that sampling noise seldom costs another round."""
_WASTEFUL = 0.85
"""A plan whose worst link is below this share of its target is dual one try at more tasks."""
_RECORDED_CORRELATION = 0.95
"""Neighbouring sensors read much alike, and a plan for this correlation holds for any lower one too."""
_INVERSION_SHARE = 0.8
"""Inverting a fading channel costs extra on average, so at first only this share of the power is planned."""
_SEPARATION_SIGMAS = 5.5


@dataclass(frozen=True)
class _StandIn:
    """What the planner is asked for in place of the real scenario and conditions."""

    scenario: Scenario
    conditions: Conditions
    mse_targets: Array
    budget_shares: Array
    peak_share: float
    battery_share: float = 1.0

    @property
    def known(self) -> Conditions:
        """The part of the conditions that has a closed form."""
        inverts = self.conditions.hardware.power_control == "invert"
        exact = [c for c in causes_in(self.conditions) if c.closed_form and not (inverts and c.in_channel)]
        known = keep_only(self.conditions, exact)
        if self.conditions.data.readings:
            return known.model_copy(
                update={"data": known.data.model_copy(update={"correlation": _RECORDED_CORRELATION})}
            )
        return known

    def floors(self) -> Array:
        return np.array([mse_floor(c.size, moments_of(self.known) or IDEAL) for c in self.scenario.clusters])

    def strict_scenario(self) -> Scenario:
        fleet, flight, clip_w = self.scenario.fleet, self.conditions.flight, self.conditions.hardware.peak_power_w
        battery_wh = _least(fleet.battery_wh, flight.battery_wh)
        blur_m = _SEPARATION_SIGMAS * math.sqrt(2) * flight.position_error_m if fleet.min_separation_m else 0
        strict_fleet = {
            "max_speed_mps": fleet.max_speed_mps - flight.wind_mps,  # Then no heading makes a UAV late.
            "min_separation_m": fleet.min_separation_m + blur_m,
            "battery_wh": battery_wh and battery_wh * self.battery_share,
        }
        clusters = tuple(
            cluster.model_copy(
                update={
                    "mse_target": float(target),
                    "power_budget_w": cluster.power_budget_w * float(share),
                    "peak_power_w": (peak := _least(cluster.peak_power_w, clip_w)) and peak * self.peak_share,
                }
            )
            for cluster, target, share in zip(self.scenario.clusters, self.mse_targets, self.budget_shares, strict=True)
        )
        return self.scenario.model_copy(update={"fleet": fleet.model_copy(update=strict_fleet), "clusters": clusters})


def plan_by_simulation(planner: Planner, scenario: Scenario, needs: Needs, sampling: Sampling) -> Plan:
    """Return a plan that held in simulation; or, where adjusting cannot make one hold, the last one tried.

    Raises `NoPlanError` if a target is below the floor that no power can lower.
    """
    conditions, goals = needs.world, needs.mse_targets(scenario)
    inverts = conditions.hardware.power_control == "invert"
    share = _INVERSION_SHARE if inverts else 1.0
    stand_in = _StandIn(scenario, conditions, goals, np.full(len(goals), share), share)
    monitor, options = planner.monitor, planner.options

    def try_out(stand_in: _StandIn, planner: Planner, world: Scenario, number: int) -> tuple[Plan, Result]:
        strict_needs = Needs(conditions=stand_in.known, max_delay_s=needs.max_delay_s)
        made = replace(planner.best(stand_in.strict_scenario(), strict_needs), scenario=world)
        result = simulate(
            made,
            conditions,
            laps=sampling.laps,
            seed=derived_seed(sampling.seed, TUNING, number),
            threads=sampling.threads,
            progress=lambda _, done, total: monitor.report(
                f"Adjusting to the conditions, try {number + 1}", done, total
            ),
        )
        return made, result

    holding: list[Plan] = []
    floor_seen = False
    for number in range(_ROUNDS):
        try:
            made, result = try_out(stand_in, planner, scenario, number)
        except NoPlanError as error:
            if number:  # No stricter plan exists, so the last one stands, and its simulation shows the cause.
                break
            if stand_in.strict_scenario() == scenario:
                raise
            raise NoPlanError(f"with its limits drawn in to leave room for these conditions, {error}") from None
        worst = max((link.mse or 0) / goals[link.cluster] for link in result.links)
        if worst <= 1 and result.verdict != "fail":
            holding.append(made)
        done = len(holding) > 1 or (holding and (worst > _WASTEFUL or number == 0 or holding[-1] is not made))
        if done or monitor.must_stop() or _down_by_event(conditions):
            break
        stand_in, stuck = _adjusted(stand_in, made, result, goals)
        if stuck and not floor_seen and not holding:
            rich = _ample(stand_in)
            alone = options.model_copy(update={"scheme": "orthogonal" if options.scheme != "static" else "static"})
            floor_seen = True
            try:
                ample = try_out(rich, replace(planner, options=alone), _ample(rich).scenario, _ROUNDS)[1]
            except NoPlanError:
                continue
            _refuse_below_floor(ample, goals, inverts)
    best = max(holding, key=lambda plan: plan.tasks_per_cluster, default=made)
    return planner.adopted(best, scenario, needs)


def _least(*limits: float | None) -> float | None:
    return min(filter(None, limits), default=None)


def _down_by_event(conditions: Conditions) -> bool:
    """No target or budget makes up for a UAV or devices that are switched off."""
    return any(event.kind != "noise_rise" for event in conditions.events)


def _adjusted(stand_in: _StandIn, made: Plan, result: Result, goals: Array) -> tuple[_StandIn, bool]:
    """Return the next stand-in, and whether some link seems to be held up by a floor.

    Misalignment beyond the planned one is taken to stay as it is, and the rest to scale with the plan's MSE.
    """
    planned, floors = predict_mse(made, moments_of(stand_in.known) or IDEAL), stand_in.floors()
    draining = np.array([cluster.energy.empty_rate for cluster in result.clusters])
    next_targets, stuck, missing = goals.copy(), False, np.zeros(len(goals), dtype=bool)
    for link, misalignment, total in zip(result.links, planned.misalignment, planned.total, strict=True):
        if link.mse is None or link.mse_parts is None:
            continue
        floor, aim = floors[link.cluster], _AIM * goals[link.cluster]
        fixed = floor + max(link.mse_parts.misalignment - misalignment, 0)
        missing[link.cluster] |= link.mse > aim
        if draining[link.cluster] > 0.01:  # Empty devices spoil the measure; see to the budget first.
            wanted = stand_in.mse_targets[link.cluster]
        else:
            stuck |= fixed > 0.9 * aim
            wanted = floor + (total - floor) * max((aim - fixed) / max(link.mse - fixed, 1e-300), 0.3)
        next_targets[link.cluster] = min(next_targets[link.cluster], wanted)
    draining *= missing
    flat = any(uav.battery_ran_out for uav in result.uavs)
    return replace(
        stand_in,
        mse_targets=next_targets,
        budget_shares=stand_in.budget_shares * np.select([draining > 0.1, draining > 2e-4], [0.6, 0.8], 1.0),
        battery_share=stand_in.battery_share * (0.95 if flat else 1),
    ), stuck


def _ample(stand_in: _StandIn) -> _StandIn:
    """Return the stand-in with a thousand times the budgets, and no peak but the hardware's."""
    clusters = tuple(
        cluster.model_copy(update={"power_budget_w": cluster.power_budget_w * 1e3, "peak_power_w": None})
        for cluster in stand_in.scenario.clusters
    )
    scenario = stand_in.scenario.model_copy(update={"clusters": clusters})
    return replace(stand_in, scenario=scenario, budget_shares=np.ones(len(clusters)))


def _refuse_below_floor(ample: Result, goals: Array, inverts: bool) -> None:
    floors = np.array([cluster.mse or 0 for cluster in ample.clusters])
    if (floors > goals).any():
        worst = int((floors / goals).argmax())
        cluster = ample.clusters[worst]
        advice = (
            "" if inverts else '. If the channel is the cause, devices can invert it: hardware.power_control = "invert"'
        )
        raise NoPlanError(
            f"the MSE target of {cluster.name}, {goals[worst]:.4g}, is below the floor that no power can lower under "
            f"these conditions: with a thousand times its budget it still measured {floors[worst]:.3g}. The lowest "
            f"target that can be met is somewhat above that{advice}"
        )
