"""Measured air-to-ground models: Al-Hourani et al. (2014) and 3GPP TR 36.777, Annex B."""

import functools
import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..support.types import Array

ModelName: TypeAlias = Literal[
    "al-hourani-suburban",
    "al-hourani-urban",
    "al-hourani-dense-urban",
    "al-hourani-high-rise",
    "3gpp-rma",
    "3gpp-uma",
    "3gpp-umi",
]

_AL_HOURANI = {  # a, b, and the excess loss in dB with and without line of sight
    "al-hourani-suburban": (4.88, 0.43, 0.1, 21.0),
    "al-hourani-urban": (9.61, 0.16, 1.0, 20.0),
    "al-hourani-dense-urban": (12.08, 0.11, 1.6, 23.0),
    "al-hourani-high-rise": (27.23, 0.08, 2.3, 34.0),
}
HEIGHTS_M = {"3gpp-rma": (10.0, 300.0), "3gpp-uma": (22.5, 300.0), "3gpp-umi": (22.5, 300.0)}
"""The 3GPP models hold above the first height, up to the second."""


@dataclass(frozen=True)
class Loss:
    """A model's answer for some ground distances. LoS is line of sight, and NLoS its absence."""

    los_probability: Array
    los_db: Array
    nlos_db: Array
    los_shadowing_db: float = 0.0
    nlos_shadowing_db: float = 0.0


def elevation_deg(height_m: Array | float, ground_m: Array) -> Array:
    """Return the angle of a UAV above a device's horizon."""
    angle = np.pi / 2 - np.arctan(ground_m / height_m)
    half_turn = angle.dtype.type(np.pi)
    return np.asarray(angle * (180 / half_turn))  # The same as np.degrees, which is twenty times slower.


def path_loss(model: ModelName, height_m: float, ground_m: Array, carrier_ghz: float) -> Loss:
    """Return a model's absolute path loss at the horizontal distances ``ground_m``."""
    lg_h = math.log10(height_m)
    lg_d = np.log(ground_m * ground_m + height_m**2) * (0.5 / math.log(10))
    carrier_db = 20 * math.log10(carrier_ghz)
    one_metre_db = 20 * math.log10(40 * math.pi / 3) + carrier_db
    free_space = 20 * lg_d + one_metre_db

    if model in _AL_HOURANI:
        a, b, los_db, nlos_db = _AL_HOURANI[model]
        chance = 1 / (1 + a * np.exp(-b * (elevation_deg(height_m, ground_m) - a)))
        return Loss(chance, free_space + los_db, free_space + nlos_db)

    def los_chance(p1: float, d1: float, certain_above_m: float) -> Array:
        if height_m > certain_above_m:
            return np.ones_like(ground_m)
        near = d1 / np.maximum(ground_m, d1)
        return np.asarray(near + np.exp(-ground_m / p1) * (1 - near))

    if model == "3gpp-rma":
        chance = los_chance(max(15021 * lg_h - 16053, 1000), max(1350.8 * lg_h - 1602, 18), 40)
        los = max(23.9 - 1.8 * lg_h, 20) * lg_d + one_metre_db
        nlos = np.maximum(los, -12 + (35 - 5.3 * lg_h) * lg_d + one_metre_db)
        return Loss(chance, los, nlos, 4.2 * math.exp(-0.0046 * height_m), 6)
    if model == "3gpp-uma":
        chance = los_chance(4300 * lg_h - 3800, max(460 * lg_h - 700, 18), 100)
        los = 28 + 22 * lg_d + carrier_db
        nlos = -17.5 + (46 - 7 * lg_h) * lg_d + one_metre_db
        return Loss(chance, los, nlos, 4.64 * math.exp(-0.0066 * height_m), 6)
    chance = los_chance(233.98 * lg_h - 0.95, max(294.05 * lg_h - 432.94, 18), math.inf)
    los = np.maximum(free_space, 30.9 + (22.25 - 0.5 * lg_h) * lg_d + carrier_db)
    nlos = np.maximum(los, 32.4 + (43.2 - 7.6 * lg_h) * lg_d + carrier_db)
    return Loss(chance, los, nlos, max(5 * math.exp(-0.01 * height_m), 2), 8)


@functools.lru_cache(4096)
def path_loss_at(model: ModelName, height_m: float, ground_m: float, carrier_ghz: float) -> Loss:
    """As `path_loss`, for one distance that is asked for again and again."""
    return path_loss(model, height_m, np.array(ground_m, dtype=float), carrier_ghz)
