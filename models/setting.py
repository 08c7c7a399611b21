"""All of a scenario but its devices: the mission, the fleet, the radio and the place on Earth."""

import itertools
import logging
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from .channel.antennas import Pattern, checked_pattern
from .channel.beams import AntennaArray
from .channel.distance_law import DistanceLaw
from .support import limits
from .support.schema import Count, Name, Number, Point, Positive, Table
from .support.types import Array
from .support.units import from_db

_Antenna = Annotated[Pattern | None, BeforeValidator(checked_pattern)]


class Mission(Table):
    """One lap, cut into equal slots."""

    duration_s: Positive
    """The paper's T."""
    slot_s: Annotated[Positive, Field(ge=1e-6)]
    """The paper's delta."""

    @property
    def slot_count(self) -> int:
        """The paper's N."""
        return round(self.duration_s / self.slot_s)

    @model_validator(mode="after")
    def _whole_slots(self) -> Self:
        slots = self.duration_s / self.slot_s
        if slots > limits.MAX_SLOTS:
            raise ValueError(
                f"duration_s / slot_s gives {slots:,.0f} slots and the limit is {limits.MAX_SLOTS:,}; "
                "lengthen slot_s or shorten duration_s"
            )
        if self.slot_count < 1 or abs(slots - self.slot_count) > 1e-6:
            raise ValueError(
                f"duration_s = {self.duration_s:g} is no multiple of slot_s = {self.slot_s:g}; "
                f"use {math.ceil(slots) * self.slot_s:g}, say"
            )
        return self


class Fleet(Table):
    """The UAVs, all alike."""

    count: Annotated[Count, Field(le=limits.MAX_UAVS)]
    """The paper's M."""
    altitude_m: Annotated[Number, Field(ge=0.1, le=1e5)]
    max_speed_mps: Annotated[Number, Field(ge=0, le=1e4)]
    min_separation_m: Annotated[Number, Field(ge=0, le=1e5)]
    max_acceleration_mps2: Positive | None = None
    max_climb_mps: Positive | None = None
    """Up and down, as a UAV follows the terrain."""
    battery_wh: Positive | None = None
    """Propulsion energy that each UAV may use in one lap."""
    bases_m: tuple[Point, ...] | None = None
    """Where each UAV starts its lap, and unless `ends_m` is given, ends it."""
    ends_m: tuple[Point, ...] | None = None
    """Where each UAV is when its lap is over. Each lap is then one sortie from the bases to here."""
    static_positions_m: tuple[Point, ...] | Literal["best"] | None = None
    """Where each UAV hovers in the static scheme, or "best" to let that scheme choose."""
    return_wind_mps: Point | None = None
    """The wind, toward the east and the north, for which the flight back from `ends_m` is timed. Conditions set it."""
    array: tuple[Count, Count] | None = None
    """The elements of each UAV's antenna array, to the east and to the north."""

    @property
    def antenna_array(self) -> AntennaArray | None:
        """The array, if it has more than one element and so can form a beam."""
        return AntennaArray(*self.array) if self.elements > 1 and self.array else None

    @property
    def elements(self) -> int:
        return math.prod(self.array or ())

    @property
    def given_places_m(self) -> dict[str, Array]:
        """The bases, the ends and the static positions that are given as points, ``[uav, 2]`` by their key."""
        given = {"bases_m": self.bases_m, "ends_m": self.ends_m, "static_positions_m": self.static_positions_m}
        return {key: np.array(places) for key, places in given.items() if isinstance(places, tuple)}

    @model_validator(mode="before")
    @classmethod
    def _without_flight(cls, given: Any) -> Any:
        """Receivers without a speed stand still, and then, or when there is only one, need no separation."""
        if not isinstance(given, dict):
            return given
        if "max_speed_mps" not in given:
            logging.getLogger("aircomp").info("fleet: there is no max_speed_mps, so the receivers stand still")
            places_m = given.get("static_positions_m")
            kept = {} if places_m is None or isinstance(places_m, str) else {"bases_m": places_m}
            return {"max_speed_mps": 0, "min_separation_m": 0} | kept | given
        return {"min_separation_m": 0} | given if given.get("count") == 1 else given

    @field_validator("array")
    @classmethod
    def _not_too_large(cls, array: tuple[int, int] | None) -> tuple[int, int] | None:
        elements = math.prod(array or ())
        if elements > limits.MAX_ARRAY_ELEMENTS:
            raise ValueError(
                f"has {elements:,} elements, and the limit is {limits.MAX_ARRAY_ELEMENTS}; use [8, 8] or less"
            )
        return array

    @model_validator(mode="after")
    def _one_place_each(self) -> Self:
        static_m = None if self.static_positions_m == "best" else self.static_positions_m
        for key, places in (("bases_m", self.bases_m), ("ends_m", self.ends_m), ("static_positions_m", static_m)):
            if places is not None and len(places) != self.count:
                raise ValueError(f"{key} has {len(places)} points and count is {self.count}; give one a UAV")
        if self.ends_m and not self.bases_m:
            raise ValueError("ends_m needs bases_m, where each UAV starts; add it")
        for a, b in itertools.combinations(static_m or (), 2):
            if math.dist(a, b) < self.min_separation_m:
                raise ValueError(f"static_positions_m {a} and {b} are within min_separation_m; part them")
        return self


class Radio(Table):
    """The line-of-sight channel and the receivers' noise."""

    noise_dbm: Annotated[Number, Field(ge=-250, le=60)]
    reference_gain_db: Annotated[Number, Field(ge=-200, le=60)]
    """The paper's beta_0: the channel's power gain at 1 m."""
    path_loss_exponent: Annotated[Number, Field(ge=1, le=10)] = 2.0
    uav_antenna: _Antenna = None
    device_antenna: _Antenna = None
    bandwidth_hz: Annotated[Number, Field(gt=0, le=1e12)] | None = None
    """For vectors: a task carries so many complex symbols a second. Without it, a task carries any vector."""

    @property
    def antennas(self) -> list[Pattern]:
        """The patterns that are not isotropic."""
        return [each for each in (self.uav_antenna, self.device_antenna) if each and each != "isotropic"]

    @property
    def noise_w(self) -> float:
        """The paper's sigma^2: noise power in one complex sample."""
        return float(from_db(self.noise_dbm - 30))

    @field_validator("noise_dbm")
    @classmethod
    def _not_watts(cls, value: float) -> float:
        if 0 < value < 0.01:
            raise ValueError(f"{value:g} looks like watts; in dBm that is {10 * math.log10(value) + 30:.4g}")
        return value


class Origin(Table):
    """The place on Earth (WGS 84, degrees) of x = y = 0. x points east and y north."""

    lat: Annotated[Number, Field(ge=-90, le=90)]
    lon: Annotated[Number, Field(ge=-180, le=180)]


class Setting(Table):
    """All of a scenario but its devices."""

    name: Name = "scenario"
    mission: Mission
    fleet: Fleet
    radio: Radio
    origin: Origin | None = None

    @property
    def distance_law(self) -> DistanceLaw:
        reference_gain = float(from_db(self.radio.reference_gain_db))
        return DistanceLaw(reference_gain, self.radio.path_loss_exponent, self.fleet.altitude_m)
