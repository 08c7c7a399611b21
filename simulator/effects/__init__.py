"""The effects that a set of conditions switches on, in the order in which they act."""

import math

from ...models.conditions import Conditions
from ...models.jammers import Jammers
from ...models.scenario import Scenario
from .base import Effect
from .channel import Fading, Jamming, MapErrors, TrueGains
from .hardware import Doppler, Dropout, EstimateError, FrequencyError, PhaseError, TimingError
from .mission import PositionError, TimedEvents
from .shadows import PathLossModel, Shadowing


def effects_of(conditions: Conditions, scenario: Scenario) -> list[Effect]:
    channel, hardware, flight = conditions.channel, conditions.hardware, conditions.flight
    effects: list[Effect] = []
    if flight.position_error_m:
        kept = math.exp(-scenario.mission.slot_s / flight.position_error_time_s)
        effects.append(PositionError(flight.position_error_m, kept))
    if conditions.events:
        effects.append(TimedEvents(conditions.events, [cluster.name for cluster in scenario.clusters]))
    if conditions.jammers:
        effects.append(Jamming(Jammers(scenario, conditions)))
    if channel.true_gain_map or channel.gain_offset_db:
        effects.append(TrueGains(scenario.channel, scenario.as_it_is(conditions).channel, channel.gain_offset_db))
    if channel.draws_map_errors:
        effects.append(MapErrors(scenario.channel))
    if channel.true_model:
        effects.append(PathLossModel(channel.true_model, channel, scenario.distance_law))
    if channel.shadowing_db:
        effects.append(Shadowing(channel))
    if channel.has_fast_fading:
        effects.append(Fading(channel))
    if hardware.estimate_error_db is not None:
        effects.append(EstimateError())
    if hardware.phase_error_deg:
        effects.append(PhaseError(hardware.phase_error_deg))
    if hardware.frequency_error_hz:
        effects.append(FrequencyError(hardware))
    if hardware.doppler == "uncorrected":
        effects.append(Doppler(hardware, channel.carrier_ghz, scenario.channel))
    if hardware.timing_error_symbols:
        effects.append(TimingError(hardware))
    if hardware.dropout:
        effects.append(Dropout(hardware.dropout))
    return effects
