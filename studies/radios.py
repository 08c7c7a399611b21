"""Giving every radio its best case: a plan of its own, within the limits of power and flight of one scenario."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..models import Conditions, InputError, NoPlanError, Plan, Scenario
from ..models.access import ByLevel, Framed, access_of
from ..models.causes import in_effect
from ..models.conditions import ACCESSES

_REPEATS = (4, 16, 64)

Planning = Callable[[Scenario, Conditions], Plan | NoPlanError]


class Radio(NamedTuple):
    """A row that a comparison adds."""

    name: str
    conditions: Conditions
    plan: Plan | NoPlanError


def worlds_of_other_radios(world: Conditions) -> dict[str, Conditions]:
    """Return the conditions under each access that aligns no phases. The lengths of a frame mean nothing to those."""
    names = sorted(
        (name for name, kind in ACCESSES.items() if issubclass(kind, ByLevel)),
        key=lambda name: ACCESSES[name].adds_in_the_air,
    )
    free = world.with_link(data_symbols=None) if isinstance(access_of(world), Framed) else world
    return {name: free.with_link(access=name) for name in names}


Contender = Callable[[Planning], Radio | None]
"""Given a way to plan, it returns its row, if it has one."""


def other_radios(scenario: Scenario, world: Conditions) -> list[Contender]:
    def radio(name: str, conditions: Conditions, planning: Planning) -> Radio:
        try:
            access_of(conditions).check_fits(scenario)
        except InputError as misfit:
            return Radio(name, conditions, NoPlanError(str(misfit).removeprefix("conditions: ")))
        return Radio(name, conditions, planning(scenario, conditions))

    return [partial(radio, name, in_effect(own, scenario)) for name, own in worlds_of_other_radios(world).items()]


def better_frame(first: Plan, passes: bool, world: Conditions, planning: Planning) -> Radio | None:
    """Return a plan for the frame if it beats the ``first``, with each symbol repeated as often as serves it.

    To repeat every symbol is to use that much less of the band, with that much less noise.
    """
    scenario, best, most = first.scenario, None, sum(first.task_counts()) if passes else 0
    is_full = all(cluster.tasks for cluster in scenario.clusters)
    room = scenario.mission.slot_count * min(scenario.fleet.count, len(scenario.clusters)) - len(scenario.clusters)
    for repeats in (1, *_REPEATS) if isinstance(access_of(world), Framed) else ():
        if most > room or (most and is_full):
            break
        if repeats == 1 and passes and first.made_for.world.link.access == world.link.access:
            continue
        radio, band_hz = scenario.radio, (scenario.radio.bandwidth_hz or 0) / repeats
        narrower = radio.model_copy(
            update={"bandwidth_hz": band_hz, "noise_dbm": radio.noise_dbm - 10 * math.log10(repeats)}
        )
        try:
            made = planning(scenario.model_copy(update={"radio": narrower}), world)
        except InputError:  # The frame no longer fits a slot.
            break
        if isinstance(made, Plan) and sum(made.task_counts()) > most:
            best, most = (
                Radio("aircomp" if repeats == 1 else f"aircomp x{repeats}", world, made),
                sum(made.task_counts()),
            )
        elif most and repeats > 1:
            break
    return best
