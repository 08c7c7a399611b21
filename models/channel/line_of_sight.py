"""The paper's line-of-sight channel."""

from collections.abc import Iterable

import numpy as np

from ..conditions import Jammer
from ..scenario import Setting
from ..support.points import squared_distance
from ..support.types import Array
from ..support.units import from_db


def path_gain(slant_squared: Array, exponent: float) -> Array:
    """Return ``d ** -exponent`` for the squared slant distance ``d ** 2``."""
    return 1 / slant_squared if exponent == 2 else slant_squared ** (-exponent / 2)


def gain(setting: Setting, uav_m: Array, devices_m: Array) -> Array:
    """Return the power gain ``|h|^2 = beta_0 d^-gamma`` between points ``[..., 2]`` that broadcast."""
    return gain_at(setting, squared_distance(uav_m, devices_m))


def gain_at(setting: Setting, ground_squared_m2: Array) -> Array:
    """Return the same for squared distances along the ground."""
    slant_squared, radio = setting.fleet.altitude_m**2 + ground_squared_m2, setting.radio
    return float(from_db(radio.reference_gain_db)) * path_gain(slant_squared, radio.path_loss_exponent)


def jamming_w(setting: Setting, jammers: Iterable[Jammer], uav_m: Array) -> Array:
    """Return the power that reaches UAVs at ``uav_m[..., 2]`` from the jammers, through the line of sight."""
    heard_w = (jammer.power_w * gain(setting, uav_m, np.array(jammer.position_m)) for jammer in jammers)
    return np.asarray(sum(heard_w, np.zeros(uav_m.shape[:-1])))
