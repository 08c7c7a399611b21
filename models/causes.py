"""The separate causes of error in a set of conditions, each with the keys that switch it on."""

import logging
import warnings
from collections.abc import Iterable
from typing import Any

from .access import access_of
from .conditions import Conditions, Data, Hardware
from .errors import InputWarning
from .scenario import Scenario
from .support.cause import Cause

_CAUSES = (
    Cause("Rician fading", ("channel.rician_k_db",), True, (60, -10), "dB"),
    Cause("Rayleigh fading", ("channel.rayleigh",), True),
    Cause("fading by elevation", ("channel.rician_k_db_by_elevation",)),
    Cause("shadowing", ("channel.shadowing_db", "channel.shadowing_distance_m"), False, (0, 8), "dB"),
    Cause(
        "path-loss model",
        ("channel.model", "channel.carrier_ghz", "channel.absolute_loss", "channel.shadowing_distance_m"),
    ),
    Cause("doubt about the site's gains", ("channel.map_errors",)),
    Cause("the true gain map", ("channel.true_gain_map",), True),
    Cause("a gain offset", ("channel.gain_offset_db",), True, unit="dB"),
    Cause("jamming", ("jammers",)),
    Cause("phase error", ("hardware.phase_error_deg",), True, (0, 60), "degrees"),
    Cause("dropout", ("hardware.dropout",), True, (0, 0.5)),
    Cause("channel-estimate error", ("hardware.estimate_error_db",), False, (-60, 0), "dB"),
    Cause("timing error", ("hardware.timing_error_symbols",), True, (0, 0.5), "symbols"),
    Cause(
        "frequency error",
        ("hardware.frequency_error_hz", "hardware.symbol_s", "hardware.pilot_lead_s"),
        span=(0, 200),
        unit="Hz",
    ),
    Cause(
        "Doppler",
        ("hardware.doppler", "channel.carrier_ghz", "hardware.symbol_s", "hardware.pilot_lead_s"),
    ),
    Cause("channel inversion", ("hardware.power_control",), choice="invert"),
    Cause("truncated inversion", ("hardware.power_control", "hardware.truncate_below_db"), choice="truncate"),
    Cause("adaptive power control", ("hardware.power_control",), choice="adaptive"),
    Cause("an adaptive receiver", ("hardware.receiver",), choice="adaptive"),
    Cause("power clipping", ("hardware.peak_power_w",)),
    Cause("position error", ("flight.position_error_m", "flight.position_error_time_s"), False, (0, 60), "m"),
    Cause("wind", ("flight.wind_mps", "flight.wind_from_deg", "flight.tasks_by"), False, (0, 30), "m/s"),
    Cause("battery", ("flight.battery_wh",)),
    Cause("flown track", ("flight.tracks", "flight.tasks_by")),
    Cause("timed events", ("events",)),
    Cause("correlation", ("data.correlation",), True, (0, 1)),
    Cause("recorded readings", ("data.readings",)),
    Cause("pre-processing", ("data.function", "data.weights", "data.mean", "data.std", "data.threshold")),
)


def _flat(conditions: Conditions) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, table in conditions.to_dict().items():
        flat |= {f"{name}.{key}": v for key, v in table.items()} if isinstance(table, dict) else {name: table}
    if conditions.data.is_sent_as_a_mean:
        flat.pop("data.function", None)
    else:
        flat["data.function"] = conditions.data.function
    if not conditions.channel.true_model:
        flat.pop("channel.model", None)
    if not conditions.channel.draws_map_errors:
        flat.pop("channel.map_errors", None)
    return flat


def causes_in(conditions: Conditions) -> list[Cause]:
    """Return the causes that are switched on."""
    given = _flat(conditions)
    on = [cause for cause in _CAUSES if cause.keys[0] in given and cause.choice in (None, given[cause.keys[0]])]
    return on + access_of(conditions).causes


def not_planned_for(conditions: Conditions) -> dict[str, str]:
    """Return what no plan answers and only a simulation shows, in words, under the first key of its cause."""
    ignored = {
        "hardware.doppler": conditions.hardware.doppler == "uncorrected" and "uncorrected Doppler",
        "flight.tracks": conditions.flight.tracks and "flown tracks",
        "events": any(event.rise_db is None for event in conditions.events) and "UAVs or devices that go down",
    }
    return {key: words for key, words in ignored.items() if isinstance(words, str)}


def warn_of_what_is_not_planned(conditions: Conditions) -> None:
    if ignored := not_planned_for(conditions):
        message = f"the planner does not plan for {' or '.join(ignored.values())}; a simulation shows what comes of it"
        warnings.warn(message, InputWarning, stacklevel=3)


def strength_of(cause: Cause, conditions: Conditions) -> float | None:
    """Return the value of a cause's first key, if that is a number."""
    value = _flat(conditions).get(cause.keys[0])
    return value if (cause.span or cause.unit) and isinstance(value, float) else None


def keep_only(
    conditions: Conditions, causes: Iterable[Cause], changed: Cause | None = None, strength: float | None = None
) -> Conditions:
    """Return conditions with these causes alone, the ``changed`` one at ``strength`` if that is given."""
    given = _flat(conditions)
    tables: dict[str, Any] = {"data": {"distribution": conditions.data.distribution}}
    tables["hardware"] = {"power_control": "planned"}  # Left unsaid, radios might adapt, and errors would be drawn.
    if conditions.channel.map_errors is not None:
        tables["channel"] = {"map_errors": False}
    for cause in causes:
        values = {key: given[key] for key in cause.keys if key in given}
        if cause == changed and strength is not None:
            values[cause.keys[0]] = strength
        for key, value in values.items():
            name, _, leaf = key.partition(".")
            if leaf:
                tables.setdefault(name, {})[leaf] = value
            else:
                tables[name] = value
    data = tables["data"]
    if "function" in data and conditions.data.aggregate.needs_positive_readings and conditions.data.readings:
        data["readings"] = given["data.readings"]  # It is defined on those positive values only.
    kept = Conditions.from_dict(tables)
    return kept.model_copy(update={"data": kept.data.like(conditions.data)}) if "function" in data else kept


def in_effect(conditions: Conditions, scenario: Scenario) -> Conditions:
    """Return the conditions with all that they leave open settled, and without what the site or the access replaces."""
    conditions = _with_map_errors(_on_site(_with_its_data(conditions, scenario), scenario), scenario)
    return _with_radios(_with_its_link(conditions))


def _with_its_data(conditions: Conditions, scenario: Scenario) -> Conditions:
    data = conditions.data.over(scenario.data) if scenario.data else conditions.data
    functions = tuple(sorted({cluster.function for cluster in scenario.clusters if cluster.function}))
    is_changed = data.function != (scenario.data or Data()).function
    if is_changed and all(cluster.function for cluster in scenario.clusters):
        logging.getLogger("aircomp").info("conditions: data.function has no effect, since each cluster has its own")
    return (
        conditions.model_copy(update={"data": data.with_code(None, functions)})
        if scenario.data or functions
        else conditions
    )


def _with_radios(conditions: Conditions) -> Conditions:
    """Fixed powers cannot answer gains that are in doubt, so there the radios adapt unless some are chosen."""
    is_open = not conditions.hardware.chosen_radios and "power_control" not in access_of(conditions).replaces
    return conditions.with_adaptive_radios() if is_open and conditions.channel.is_in_doubt else conditions


def _with_map_errors(conditions: Conditions, scenario: Scenario) -> Conditions:
    """Settle whether what the site leaves in doubt is drawn."""
    asked = conditions.channel.map_errors
    if scenario.site and scenario.site.is_in_doubt:
        return conditions.with_channel(map_errors=True) if asked is None else conditions
    if asked:
        logging.getLogger("aircomp").info(
            "conditions: channel.map_errors has no effect, since the site's gains are known"
        )
    return conditions if asked is None else conditions.with_channel(map_errors=None)


def _on_site(conditions: Conditions, scenario: Scenario) -> Conditions:
    site, model = scenario.site, conditions.channel.model
    if not (model and site and (site.gain_map or site.buildings)):
        return conditions
    own = "gain map takes" if site.gain_map else "buildings take"
    logging.getLogger("aircomp").info("conditions: the site's %s the place of channel.model = %r", own, model)
    return conditions.with_channel(model=None)


def _with_its_link(conditions: Conditions) -> Conditions:
    access, given = access_of(conditions), conditions.hardware.model_dump(exclude_defaults=True)
    replaced = [key for key in given if key in access.replaces]
    if not replaced:
        return conditions
    logging.getLogger("aircomp").info("conditions: %s hardware.%s", access.why_replaced, ", hardware.".join(replaced))
    given |= conditions.hardware.chosen_radios
    kept = Hardware(**{key: value for key, value in given.items() if key not in access.replaces})
    return conditions.model_copy(update={"hardware": kept})
