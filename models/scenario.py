"""What is given: the mission, the fleet, the radio and the clusters of devices."""

import itertools
import math
from collections import Counter
from typing import Annotated, Any, Literal, Self

import numpy as np
import numpy.typing as npt
from pydantic import Field, field_validator, model_validator

from .channel.base import Channel
from .channel.distance_law import DistanceLaw
from .channel.line_of_sight import LineOfSight
from .errors import InputError
from .flight.zones import Zone
from .support import limits
from .support.schema import Count, Name, Number, Point, Positive, Table
from .support.types import Array
from .support.units import from_db

Watts = Annotated[Number, Field(ge=1e-15, le=1e9)]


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
    battery_wh: Positive | None = None
    """Propulsion energy that each UAV may use in one lap."""
    bases_m: tuple[Point, ...] | None = None
    """Where each UAV starts and ends its lap."""
    static_positions_m: tuple[Point, ...] | Literal["best"] | None = None
    """Where each UAV hovers in the static scheme, or "best" to let that scheme choose."""

    @model_validator(mode="after")
    def _one_place_each(self) -> Self:
        static_m = None if self.static_positions_m == "best" else self.static_positions_m
        for key, places in (("bases_m", self.bases_m), ("static_positions_m", static_m)):
            if places is not None and len(places) != self.count:
                raise ValueError(f"{key} has {len(places)} points and count is {self.count}; give one a UAV")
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
    bandwidth_hz: Annotated[Number, Field(gt=0, le=1e12)] | None = None
    """For vectors: a task carries so many complex symbols a second. Without it, a task carries any vector."""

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


class ClusterNeeds(Table):
    """What a cluster asks for, and what its devices can give."""

    mse_target: Annotated[Positive, Field(ge=1e-9)]
    """The paper's epsilon."""
    power_budget_w: Watts
    """The paper's P: each device's transmit powers, summed over the slots of a lap."""
    peak_power_w: Watts | None = None
    max_delay_s: Positive | None = None


class Cluster(ClusterNeeds):
    """Devices whose values are aggregated together."""

    name: Name
    devices_m: Annotated[tuple[Point, ...], Field(min_length=1, max_length=limits.MAX_DEVICES)]
    device_ids: tuple[Name, ...] | None = None

    @property
    def size(self) -> int:
        """The paper's K_l."""
        return len(self.devices_m)

    @property
    def xy_m(self) -> Array:
        """The devices' positions, ``[device, 2]``."""
        return np.array(self.devices_m)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.mse_target * self.size >= 1:
            raise ValueError(
                f"mse_target = {self.mse_target:g} is so loose that silence meets it: the mean of the "
                f"{self.size} devices of {self.name} has a variance of {1 / self.size:.3g}; set a lower target"
            )
        if self.device_ids is not None and len(self.device_ids) != self.size:
            raise ValueError(f"{len(self.device_ids)} device_ids for {self.size} devices; give one a device")
        return self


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


class Scenario(Setting):
    """A planning problem, with every device's position written out."""

    clusters: Annotated[tuple[Cluster, ...], Field(min_length=1, max_length=limits.MAX_CLUSTERS)]
    no_fly: Annotated[tuple[Zone, ...], Field(max_length=limits.MAX_ZONES)] | None = None

    @property
    def channel(self) -> Channel:
        """The source of every mean gain. It is made anew each time, so keep it where it is asked often."""
        return LineOfSight(self.distance_law, [cluster.xy_m for cluster in self.clusters])

    def gain(self, positions_m: npt.ArrayLike) -> Array:
        """Return the mean power gain from every device to a UAV at each of ``positions_m[..., 2]``.

        The gains are linear, ``[..., device]``, with the devices in the order of the clusters.
        """
        try:
            uav_m = np.asarray(positions_m, dtype=float)
        except (TypeError, ValueError):
            raise InputError("positions_m: is no array of numbers; give points [x, y] in metres") from None
        if uav_m.shape[-1:] != (2,):
            raise InputError(f"positions_m: has the shape {list(uav_m.shape)}; its last axis must be [x, y]")
        if not np.isfinite(uav_m).all():
            raise InputError("positions_m: holds NaN or infinity; give every position in metres")
        channel = self.channel
        return np.concatenate([channel.gain(uav_m, cluster) for cluster in range(len(self.clusters))], axis=-1)

    @property
    def max_step_m(self) -> float:
        """How far a UAV can fly in one slot."""
        return self.fleet.max_speed_mps * self.mission.slot_s

    @model_validator(mode="before")
    @classmethod
    def _name_clusters(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("clusters"), list | tuple):
            clusters = enumerate(data["clusters"], start=1)
            return data | {"clusters": [{"name": f"C{n}"} | c if isinstance(c, dict) else c for n, c in clusters]}
        return data

    @field_validator("no_fly", mode="before")
    @classmethod
    def _name_zones(cls, zones: Any) -> Any:
        if isinstance(zones, list | tuple):
            return [
                {"name": f"zone {n}"} | z if isinstance(z, dict) else z for n, z in enumerate(zones, start=1)
            ] or None
        return zones

    @model_validator(mode="after")
    def _zones_leave_room(self) -> Self:
        if (corners := sum(len(zone.corners_m) for zone in self.no_fly or ())) > limits.MAX_ZONE_CORNERS:
            raise ValueError(
                f"no_fly: has {corners:,} corners, and the limit is {limits.MAX_ZONE_CORNERS:,}; simplify them"
            )
        for key, zone in itertools.product(("bases_m", "static_positions_m"), self.no_fly or ()):
            if (
                isinstance(given := getattr(self.fleet, key), tuple)
                and (inside := zone.entered(np.array(given), np.array(given))).any()
            ):
                raise ValueError(
                    f"fleet.{key}[{inside.argmax()}]: is in the no-fly zone {zone.name!r} or its margin; move it out"
                )
        return self

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for key, names in (
            ("name", [cluster.name for cluster in self.clusters]),
            ("device_ids", [name for cluster in self.clusters for name in cluster.device_ids or ()]),
        ):
            if repeated := [name for name, times in Counter(names).items() if times > 1]:
                raise ValueError(f"clusters: {key} {repeated[0]!r} is used twice; make each one unique")
        if (devices := sum(cluster.size for cluster in self.clusters)) > limits.MAX_DEVICES:
            raise ValueError(f"clusters: {devices:,} devices, and the limit is {limits.MAX_DEVICES:,}")
        if self.mission.slot_count * self.fleet.count > limits.MAX_POSITIONS:
            raise ValueError(
                f"fleet.count times the number of slots is past the limit of {limits.MAX_POSITIONS:,}; "
                "lengthen mission.slot_s"
            )
        return self
