"""What flight takes of a battery, in still air or in wind."""

import numpy as np
import numpy.typing as npt

from ..conditions import Flight
from ..scenario import Scenario
from ..setting import Fleet
from ..support.points import lengths
from ..support.types import Array
from ..support.units import JOULES_PER_WH
from .paths import steps

# Zeng, Xu and Zhang (2019), for a rotary-wing craft.
WEIGHT_N = 20.0
_BLADE_PROFILE_W = 79.856
_INDUCED_W = 88.628
_TIP_SPEED_MPS = 120.0
_INDUCED_SPEED_MPS = 4.03
_PARASITE = 0.5 * 0.6 * 1.225 * 0.05 * 0.503  # drag ratio, air density, rotor solidity, disc area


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


def slot_energy_j(velocity_mps: Array, climb_m: Array, slot_s: Array | float, wind: Array | float = 0.0) -> Array:
    """Return the energy of slots that are flown at ``velocity_mps[..., 2]`` over the ground, in a ``wind`` in m/s.

    A climb takes the weight times its height, and sinking gives none of that back.
    """
    return np.asarray(propulsion_power_w(lengths(velocity_mps - wind)) * slot_s + WEIGHT_N * np.maximum(climb_m, 0))


def lap_energy_j(
    scenario: Scenario, positions_m: Array, slot_s: float | None = None, wind: Array | float = 0.0
) -> Array:
    """Return each UAV's energy over one lap ``[slot, uav, 2]``, flown on time. The slots may be longer than usual."""
    slot_s, ends_m = slot_s or scenario.mission.slot_s, scenario.fleet.ends_m
    climbs_m = scenario.ground.climbs_m(positions_m, ends_m)
    return np.asarray(slot_energy_j(steps(positions_m, ends_m) / slot_s, climbs_m, slot_s, wind).sum(axis=0))


def battery_j(fleet: Fleet, flight: Flight | None = None) -> float:
    """Return what a UAV may use in one lap; infinite if neither the scenario nor the conditions limit it."""
    limits_wh = [fleet.battery_wh, flight.battery_wh if flight else None]
    return min(limit_wh or np.inf for limit_wh in limits_wh) * JOULES_PER_WH


def fastest_mean_speed_mps(fleet: Fleet, duration_s: float) -> float:
    """Return a bound on the mean speed over a lap. Power is convex there, so a steady speed is the fastest."""
    speeds = np.linspace(thriftiest_speed_mps(fleet.max_speed_mps), fleet.max_speed_mps, 2001)
    too_fast = propulsion_power_w(speeds) * duration_s > battery_j(fleet) * (1 + 1e-5)
    return float(speeds[too_fast.argmax()]) if too_fast.any() else fleet.max_speed_mps
