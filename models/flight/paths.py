"""The geometry of closed laps, and what flying them costs."""

import numpy as np
import numpy.typing as npt

from ..conditions import Flight
from ..scenario import Fleet
from ..support.points import lengths, squared_distance
from ..support.types import Array
from ..support.units import JOULES_PER_WH

# Zeng, Xu and Zhang (2019), for a rotary-wing craft that weighs 20 N.
_BLADE_PROFILE_W = 79.856
_INDUCED_W = 88.628
_TIP_SPEED_MPS = 120.0
_INDUCED_SPEED_MPS = 4.03
_PARASITE = 0.5 * 0.6 * 1.225 * 0.05 * 0.503  # drag ratio, air density, rotor solidity, disc area


def steps(positions: Array) -> Array:
    """Return the move from each slot to the next, the last one closing the lap. Slots are axis 0."""
    return np.asarray(np.roll(positions, -1, axis=0) - positions)


def closed_paths(positions: Array) -> Array:
    """Return ``[uav, point, 2]`` for ``[slot, uav, 2]``: each UAV's lap, with its first point again at the end."""
    return np.concatenate([positions, positions[:1]]).swapaxes(0, 1)


def nearest_other(positions: Array) -> Array:
    """Return each UAV's distance to its nearest neighbour, for positions ``[..., uav, 2]``."""
    nearest = np.full(positions.shape[:-1], np.inf)
    for shift in range(1, positions.shape[-2]):
        nearest = np.minimum(nearest, squared_distance(positions, np.roll(positions, shift, axis=-2)))
    return np.asarray(np.sqrt(nearest))


def propulsion_power_w(airspeed_mps: npt.ArrayLike) -> Array:
    """Return the power of level, steady flight."""
    speed = np.asarray(airspeed_mps, dtype=float)
    ratio = speed**2 / (2 * _INDUCED_SPEED_MPS**2)
    induced = _INDUCED_W / np.sqrt(np.hypot(1, ratio) + ratio)
    return np.asarray(_BLADE_PROFILE_W * (1 + 3 * (speed / _TIP_SPEED_MPS) ** 2) + induced + _PARASITE * speed**3)


def thriftiest_speed_mps(max_speed_mps: float) -> float:
    """Return the speed, at most the given one, at which flight takes the least power."""
    speeds = np.linspace(0, min(max_speed_mps, 20), 4001)
    return float(speeds[propulsion_power_w(speeds).argmin()])


def lap_energy_j(positions_m: Array, slot_s: float, wind_mps: Array | float = 0.0) -> Array:
    """Return each UAV's propulsion energy over one lap ``[slot, uav, 2]``, flown on time."""
    return np.asarray(propulsion_power_w(lengths(steps(positions_m) - wind_mps * slot_s) / slot_s).sum(axis=0) * slot_s)


def wind_mps(flight: Flight) -> Array:
    """Return the wind's velocity, east and north."""
    bearing = np.radians(flight.wind_from_deg)
    return np.asarray(-flight.wind_mps * np.array([np.sin(bearing), np.cos(bearing)]))


def distance_flown_m(positions_m: Array) -> Array:
    """Return how far along its lap each UAV is at the start of each slot, for positions ``[slot, uav, 2]``."""
    moves_m = lengths(steps(positions_m))
    return np.asarray(np.cumsum(moves_m, axis=0) - moves_m)


def ground_speed(tailwind: Array | float, wind_squared: float, airspeed: float) -> Array:
    """Return the speed along a line of a UAV that steers to stay on it, given the wind's part along that line."""
    return np.asarray(tailwind + np.sqrt(airspeed**2 - wind_squared + tailwind**2))


def battery_j(fleet: Fleet, flight: Flight) -> float:
    """Return what a UAV may use in one lap; infinite if neither the scenario nor the conditions limit it."""
    return min(flight.battery_wh or np.inf, fleet.battery_wh or np.inf) * JOULES_PER_WH


def fastest_mean_speed_mps(fleet: Fleet, duration_s: float) -> float:
    """Return a bound on the mean speed over a lap. Power is convex there, so a steady speed is the fastest."""
    speeds = np.linspace(thriftiest_speed_mps(fleet.max_speed_mps), fleet.max_speed_mps, 2001)
    too_fast = propulsion_power_w(speeds) * duration_s > (fleet.battery_wh or np.inf) * JOULES_PER_WH * (1 + 1e-5)
    return float(speeds[too_fast.argmax()]) if too_fast.any() else fleet.max_speed_mps
