"""A plan's links as the paper's arrays, and back. Errors name the axes, and the place of a wrong value."""

import warnings
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..clusters import budget_of
from ..errors import InputError, InputWarning, plural
from ..scenario import Scenario
from ..support.types import Array
from .links import ROUND_OFF, Link, with_best_etas


class _Axes(NamedTuple):
    """The names and the lengths of an array's axes."""

    names: tuple[str, ...]
    shape: tuple[int, ...]

    def place(self, index: npt.ArrayLike) -> str:
        return ", ".join(f"{name} {at}" for name, at in zip(self.names, np.ravel(index), strict=True))


def _axes(scenario: Scenario, *names: str) -> _Axes:
    sizes = {
        "slot": scenario.mission.slot_count,
        "uav": scenario.fleet.count,
        "cluster": len(scenario.clusters),
        "device": sum(cluster.size for cluster in scenario.clusters),
        "element": scenario.fleet.elements,
        "xy": 2,
    }
    return _Axes(names, tuple(sizes[name] for name in names))


def _devices_of(scenario: Scenario) -> list[slice]:
    """Return each cluster's part of the axis of all devices."""
    ends = np.cumsum([cluster.size for cluster in scenario.clusters]).tolist()
    return [slice(end - cluster.size, end) for end, cluster in zip(ends, scenario.clusters, strict=True)]


def _numbers(
    key: str, values: npt.ArrayLike | None, axes: _Axes, where: Array | bool = True, kind: type = float
) -> Array:
    """Return numbers of the right shape, which are finite ``where`` they are used."""
    expected = f"[{', '.join(axes.names)}] = {list(axes.shape)}"
    try:
        if values is None or (np.iscomplexobj(values) and kind is float) or np.ma.is_masked(values):
            raise TypeError
        array: Array = np.array(values, dtype=kind)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{key}: is no array of {'real' if kind is float else 'complex'} numbers; give one of the shape {expected}"
        ) from None
    if array.shape != axes.shape:
        closed = array.shape == (axes.shape[0] + 1, *axes.shape[1:]) and "xy" in axes.names
        hint = ". The lap closes by itself: do not repeat the first slot" if closed else ""
        raise InputError(f"{key}: has the shape {list(array.shape)}, but the scenario needs {expected}{hint}")
    _refuse(key, array, ~np.isfinite(array) & where, axes, "give a finite number")
    return array


def _refuse(key: str, array: Array, wrong: Array, axes: _Axes, mend: str) -> None:
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        others = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
        raise InputError(f"{key}: is {array[first]:.9g} at {axes.place(first)}{others}; {mend}")


def _note_round_off(key: str, noun: str, errors: Array) -> None:
    if count := int(np.count_nonzero(errors)):
        message = (
            f"{key}: took {plural(count, 'value')} {noun} for a solver's round-off, of at most {abs(errors).max():.2g}"
        )
        warnings.warn(message, InputWarning, stacklevel=5)


def positions_of(scenario: Scenario, positions_m: npt.ArrayLike) -> Array:
    return _numbers("positions_m", positions_m, _axes(scenario, "slot", "uav", "xy"))


def links_of(
    scenario: Scenario,
    positions_m: Array,
    schedule: npt.ArrayLike,
    power_w: npt.ArrayLike,
    eta: npt.ArrayLike | None,
    beam: npt.ArrayLike | None,
) -> list[Link]:
    """Return the links, in order of slot and UAV. Without ``eta``, each has the best one for the powers."""
    serves = _whole_schedule(scenario, schedule)
    sent_w = _sent_w(scenario, power_w, np.asarray(serves.any(axis=1)))
    devices = _devices_of(scenario)
    listens = np.asarray(serves.any(axis=2))
    beams = _beams(scenario, beam, listens)
    links = [
        Link(n, m, c, 0.0, sent_w[n, devices[c]], None if beams is None else beams[n, m])
        for n, m, c in np.argwhere(serves).tolist()
    ]
    if eta is None:
        return with_best_etas(scenario, positions_m, links)
    axes = _axes(scenario, "slot", "uav")
    given = _numbers("eta", eta, axes, where=listens)
    _refuse("eta", given, listens & (given < -ROUND_OFF), axes, "it cannot be negative")
    return [link.with_eta(float(given[link.slot, link.uav])) for link in links]


def _beams(scenario: Scenario, beam: npt.ArrayLike | None, listens: Array) -> Array | None:
    axes = _axes(scenario, "slot", "uav", "element")
    if beam is None and not scenario.fleet.antenna_array:
        return None
    if not scenario.fleet.array:
        raise InputError("beam: is given, but the scenario has no fleet.array; add that, or leave the beams out")
    beams = _numbers("beam", beam, axes, where=listens[..., None], kind=complex)
    is_zero = listens & ~beams.any(axis=2)
    _refuse("beam", np.zeros(listens.shape), is_zero, _axes(scenario, "slot", "uav"), "give weights of unit norm")
    return beams


def _whole_schedule(scenario: Scenario, schedule: npt.ArrayLike) -> Array:
    axes = _axes(scenario, "slot", "uav", "cluster")
    given = _numbers("schedule", schedule, axes)
    serves = given > 0.5
    _refuse("schedule", given, abs(given - serves) > ROUND_OFF, axes, "round it to 0 or 1")
    _note_round_off("schedule", "near 0 or 1", given - serves)
    return np.asarray(serves)


def _sent_w(scenario: Scenario, power_w: npt.ArrayLike, is_served: Array) -> Array:
    """Return the powers. ``is_served[slot, cluster]`` says where they belong to a task."""
    axes = _axes(scenario, "slot", "device")
    sizes = [cluster.size for cluster in scenario.clusters]
    given_w, in_task = _numbers("power_w", power_w, axes), is_served.repeat(sizes, axis=1)
    round_off_w = ROUND_OFF * np.repeat([budget_of(cluster, len(given_w)) for cluster in scenario.clusters], sizes)
    _refuse("power_w", given_w, given_w < -round_off_w, axes, "a power cannot be negative")
    mend = "no UAV serves its cluster in that slot, so set it to 0, or mend the schedule"
    _refuse("power_w", given_w, ~in_task & (given_w > round_off_w), axes, mend)
    _note_round_off("power_w", "outside the schedule", given_w * ~in_task)
    return given_w


def arrays_of(scenario: Scenario, links: tuple[Link, ...]) -> dict[str, Array]:
    """Return ``schedule``, ``power_w``, ``eta`` and, with an array, ``beam``. They are zero where there is no task."""
    schedule = np.zeros(_axes(scenario, "slot", "uav", "cluster").shape, dtype=int)
    power_w = np.zeros(_axes(scenario, "slot", "device").shape)
    eta = np.zeros(schedule.shape[:2])
    beam = np.zeros(_axes(scenario, "slot", "uav", "element").shape, dtype=complex)
    devices = _devices_of(scenario)
    for number, link in enumerate(links):
        now, sent_w = schedule[link.slot], power_w[link.slot, devices[link.cluster]]
        other_eta = now[link.uav].any() and eta[link.slot, link.uav] != link.eta
        other_powers = now[:, link.cluster].any() and (sent_w != link.power_w).any()
        if now[link.uav, link.cluster] or other_eta or other_powers:
            raise InputError(
                f"links[{number}]: shares its UAV or its cluster with another link of slot {link.slot}, "
                "which arrays cannot hold; keep one of the two"
            )
        now[link.uav, link.cluster], eta[link.slot, link.uav], sent_w[:] = 1, link.eta, link.power_w
        beam[link.slot, link.uav] = 1 if link.beam is None else link.beam
    return {"schedule": schedule, "power_w": power_w, "eta": eta} | ({"beam": beam} if scenario.fleet.array else {})
