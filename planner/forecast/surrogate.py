"""The problem without randomness that stands for one with fading, so that the fast method can search it."""

import math
from dataclasses import replace

import numpy as np

from ...models.causes import causes_in, keep_only
from ...models.channel.fading import mean_beam_gain
from ...models.channel.sampler import Faded, FadingSampler
from ...models.channel.shadows import Shadows
from ...models.conditions import Conditions
from ...models.errors import NoPlanError
from ...models.flight.energy import battery_j
from ...models.flight.zones import SAFE_DEVIATIONS, Zone
from ...models.jammers import Jammers
from ...models.moments import moments_of
from ...models.plans.needs import Needs
from ...models.radios.least_power import least_cost
from ...models.radios.mse import Moments
from ...models.radios.slot_rules import BoostSearch, alignment_at, one_slot_optimum
from ...models.scenario import Scenario
from ...models.support.points import as_points, lengths
from ...models.support.types import Array, Scheme
from ...models.support.units import JOULES_PER_WH
from ..bounds.impossible import below_sampled_floor, refuse_impossible_needs
from ..problem.offset_cost import OFFSETS, OffsetCost
from ..problem.problem import Problem, build_problem
from .link import AIM, LinkModel

_DEVICE_SAMPLES, _LEAST_SAMPLES = 3000, 16
"""At each offset. They give its cost to about 2 %, which is enough to steer a path."""
_NOISE_SHARES = np.array([1.5, 1.1, 0.9, 0.78, 0.68, 0.6, 0.52, 0.43, 0.33, 0.2, 0.1, 0.03, 0.003])
"""The levels that are tried, as the noise's share of the error that the target leaves. The last stands for no noise."""
_PAST_REACH = 4.0
"""Where no power meets the target, a task costs a whole budget, and this many times more at each further offset."""


def surrogate_problem(scenario: Scenario, scheme: Scheme, needs: Needs) -> Problem:
    """Return the problem whose powers are the mean powers that hold under the conditions, budgets aside.

    Raises `NoPlanError` if a target is below the floor that no power can lower.
    """
    link = LinkModel.of(needs.world)
    moments = _known_moments(needs.world, link)
    strict = _with_room_to_fly(scenario, needs.world)
    refuse_impossible_needs(strict, needs, moments)
    problem = build_problem(strict, scheme, needs, moments)
    clipped = replace(problem, peak_w=np.minimum(problem.peak_w, link.hardware.peak_power_w or np.inf))
    factors = np.array([_offset_factors(clipped, link, cluster) for cluster in range(problem.clusters)])
    # Other clusters fade too; but the plan must also hold in the paper's world, where a link gains only its factor.
    apart_m = lengths(problem.centroids[:, None] - problem.centroids).ravel() * problem.unit_m
    median_m = np.array([np.median(apart_m)])
    crossing = FadingSampler(scenario, needs.world, 0).mean_power(median_m)
    return replace(
        problem if link.paces else clipped,  # Devices that pace themselves give way to a clip gracefully.
        offset_cost=OffsetCost(problem.centroids, np.log(factors)),
        scattered_share=float(mean_beam_gain(needs.world.channel, problem.unit_m, median_m, 0.0).max()),
        interference_weight=problem.interference_weight * max(float(crossing[0]), 1 / factors.min()),
    )


def inverting_surrogate(scenario: Scenario, scheme: Scheme, needs: Needs) -> Problem | None:
    """Return the surrogate with inverting radios in place of adaptive ones; None without those, or if none can do."""
    world = needs.world
    if world.hardware.power_control != "adaptive" or needs.min_sites:  # Those run empty on too many sites to compete.
        return None
    hardware = world.hardware.model_copy(update={"power_control": "invert", "receiver": "planned"})
    inverting = needs.model_copy(update={"conditions": world.model_copy(update={"hardware": hardware})})
    try:
        return surrogate_problem(scenario, scheme, inverting)
    except NoPlanError:
        return None


def with_battery(problem: Problem, battery_wh: float) -> Problem:
    fleet = problem.scenario.fleet.model_copy(update={"battery_wh": battery_wh})
    return replace(problem, scenario=problem.scenario.model_copy(update={"fleet": fleet}))


def _known_moments(conditions: Conditions, link: LinkModel) -> Moments:
    """Return those of the flaws, and of fast fading too where no radio answers it."""
    causes, fading = causes_in(conditions), 1.0
    if not any(cause.choice for cause in causes):
        exact = moments_of(keep_only(conditions, [c for c in causes if c.closed_form and c.in_channel]))
        fading = exact.mean if exact else 1.0
    return Moments(link.flaws.mean * fading, link.flaws.power, max(link.correlations))


def _with_room_to_fly(scenario: Scenario, conditions: Conditions) -> Scenario:
    fleet, flight = scenario.fleet, conditions.flight
    blur_m = SAFE_DEVIATIONS * math.sqrt(2) * flight.position_error_m if fleet.min_separation_m else 0
    battery_wh = battery_j(fleet, flight) / JOULES_PER_WH
    limits = {
        "max_speed_mps": fleet.max_speed_mps - flight.wind_mps,  # Then no heading makes a UAV late.
        "min_separation_m": fleet.min_separation_m + blur_m,
        "battery_wh": battery_wh if battery_wh < np.inf else None,
    }
    kept_clear = scenario.zones if flight.position_error_m else scenario.no_fly or ()
    zones = tuple(_widened(zone, flight.position_error_m, scenario) for zone in kept_clear)
    return scenario.model_copy(update={"fleet": fleet.model_copy(update=limits), "no_fly": zones or None})


def _widened(zone: Zone, error_m: float, scenario: Scenario) -> Zone:
    """Return the zone with a margin for this position error, unless a UAV must start or end within that."""
    wider = zone.for_position_error(error_m)
    if any(wider.entered(places_m, places_m).any() for places_m in scenario.fleet.given_places_m.values()):
        return zone
    return wider


def _offset_factors(problem: Problem, link: LinkModel, cluster: int) -> Array:
    """Return, at each offset, the least mean power that meets the target over that of the problem's own cone."""
    size, needs = int(problem.sizes[cluster]), problem.needs
    allowed = AIM * needs.mse_targets(problem.scenario)[cluster] * size**2
    plain_gains, faded = _sample_around(problem, cluster)
    jamming_w = Jammers(problem.scenario, needs.world).power_w(problem.to_metres(problem.centroids[cluster]))
    jammed = 1 + jamming_w / problem.scenario.radio.noise_w
    gains = (plain_gains / problem.moments.power / jammed).astype(np.float32)
    room = (size - problem.cone[cluster]) * size / problem.cone[cluster]
    tried = [_at_level(link, gains, faded, share * room, problem.peak_w[cluster]) for share in _NOISE_SHARES]
    errors, spent_w = (
        np.array(rows).reshape(len(tried), len(OFFSETS), -1).mean(axis=2) for rows in zip(*tried, strict=True)
    )
    if errors.min() > allowed:
        raise below_sampled_floor(problem, cluster, errors.min() / size**2)

    plain_w = least_cost(1 / plain_gains.T, problem.cone[cluster]).reshape(len(OFFSETS), -1).mean(axis=1)
    factors = np.maximum(
        [_first_crossing(*pair, allowed) for pair in zip(errors.T, spent_w.T, strict=True)] / plain_w, 1
    )
    factors[: factors.argmin()] = factors.min()
    for offset in np.flatnonzero(np.isinf(factors)):
        factors[offset] = max(problem.budget_w[cluster] * size / plain_w[offset], _PAST_REACH * factors[offset - 1])
    return np.maximum.accumulate(factors)


def _sample_around(problem: Problem, cluster: int) -> tuple[Array, Faded]:
    """Return gains and fading ``[device, offset * sample]`` from all sides of a cluster. Offsets share shadows."""
    size, conditions = int(problem.sizes[cluster]), problem.needs.world
    samples = max(_LEAST_SAMPLES, _DEVICE_SAMPLES // size)
    sampler = FadingSampler(problem.scenario, conditions, seed=cluster)
    angle = 2 * np.pi * np.arange(samples) / samples
    points = problem.centroids[cluster] + as_points(OFFSETS[:, None] * np.exp(1j * angle)).reshape(-1, 2)
    offsets_m = problem.channel.offsets_m(problem.to_metres(points), cluster).swapaxes(0, 1)
    ground_m = lengths(offsets_m).astype(np.float32)
    draws = (np.tile(draw, len(OFFSETS)) if draw.size > 1 else draw for draw in sampler.shadows((size, samples)))
    slow = sampler.slow(ground_m, Shadows(*draws))
    if error_m := conditions.flight.position_error_m:
        real_m = lengths(offsets_m + error_m * sampler.rng.standard_normal(points.shape)).astype(np.float32)
        slow = slow._replace(amplitude=slow.amplitude * problem.channel.law.displacement(ground_m**2, real_m))
    return problem.gains(points, cluster).T, sampler.slot(ground_m, slow, ground_m.shape)


def _at_level(link: LinkModel, gains: Array, faded: Faded, noise: float, peak_w: float) -> tuple[Array, Array]:
    """Return each sample's error and summed power, where eta^2 sigma^2 is ``noise`` and no budget runs out."""
    size, outside = len(gains), np.array([noise], dtype=np.float32)
    align_w, one = 1 / (outside * gains), np.ones(1, dtype=np.float32)
    if link.paces:
        cost_w = align_w / np.maximum(faded.estimate, 1e-6) ** 2
        price = cost_w * (outside / align_w.sum(axis=0))
        cap = min(float(peak_w), 1e12) / cost_w
        if link.hardware.receiver == "adaptive":
            aligned, boost = one_slot_optimum(price, cap, one, outside, link.flaws, BoostSearch(one))
        else:
            aligned, boost = alignment_at(one, price, cap, link.flaws), one
        power_w = aligned**2 * boost * cost_w
    else:
        level = link.fixed_level(faded.estimate)
        power_w = np.minimum(
            align_w * (level * (link.flaws.mean / (link.flaws.power + outside / size))) ** 2, float(peak_w)
        )
    errors = link.errors(np.sqrt(power_w / align_w), faded, outside)
    return errors.misalignment + errors.outside, power_w.sum(axis=0)


def _first_crossing(errors: Array, spent_w: Array, allowed: float) -> float:
    """Return the power at which the errors, for rising powers, first come down to ``allowed``; infinite if never."""
    if not (errors <= allowed).any():
        return math.inf
    first = int((errors <= allowed).argmax())
    pair = [first, max(first - 1, 0)]
    return float(1 / np.interp(allowed, errors[pair], 1 / spent_w[pair]))  # The error is about linear in 1 / power.
