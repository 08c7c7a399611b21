"""What is given: the mission, the fleet, the radio and the clusters of devices."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
import numpy.typing as npt
from pydantic import BeforeValidator, Field, field_validator, model_validator

from .channel.antennas import Pattern, checked_pattern
from .channel.base import Channel
from .channel.beams import AntennaArray
from .channel.distance_law import DistanceLaw
from .channel.line_of_sight import LineOfSight
from .channel.mapped import Mapped
from .channel.on_site import OnSite
from .channel.sampling import GainFunction, sampled_map
from .errors import InputError, plural, require
from .flight.zones import Zone
from .site.barriers import barriers_of
from .site.fit import check_fit
from .site.ground import Ground, ground_of
from .site.tables import GainMap, Place, Site
from .support import limits
from .support.display import html_table
from .support.schema import Count, Name, Number, Point, Positive, Table
from .support.types import Array
from .support.units import from_db

_Antenna = Annotated[Pattern | None, BeforeValidator(checked_pattern)]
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
    max_climb_mps: Positive | None = None
    """Up and down, as a UAV follows the terrain."""
    battery_wh: Positive | None = None
    """Propulsion energy that each UAV may use in one lap."""
    bases_m: tuple[Point, ...] | None = None
    """Where each UAV starts and ends its lap."""
    static_positions_m: tuple[Point, ...] | Literal["best"] | None = None
    """Where each UAV hovers in the static scheme, or "best" to let that scheme choose."""
    array: tuple[Count, Count] | None = None
    """The elements of each UAV's antenna array, to the east and to the north."""

    @property
    def antenna_array(self) -> AntennaArray | None:
        """The array, if it has more than one element and so can form a beam."""
        return AntennaArray(*self.array) if self.elements > 1 and self.array else None

    @property
    def elements(self) -> int:
        return math.prod(self.array or ())

    @field_validator("array")
    @classmethod
    def _not_too_large(cls, array: tuple[int, int] | None) -> tuple[int, int] | None:
        if (elements := math.prod(array or ())) > limits.MAX_ARRAY_ELEMENTS:
            raise ValueError(
                f"has {elements:,} elements, and the limit is {limits.MAX_ARRAY_ELEMENTS}; use [8, 8] or less"
            )
        return array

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
    devices_m: Annotated[tuple[Place, ...], Field(min_length=1, max_length=limits.MAX_DEVICES, repr=False)]
    device_ids: tuple[Name, ...] | None = Field(default=None, repr=False)

    @property
    def size(self) -> int:
        """The paper's K_l."""
        return len(self.devices_m)

    @property
    def xy_m(self) -> Array:
        """The devices' positions, ``[device, 2]``."""
        return np.array([place[:2] for place in self.devices_m])

    def xyz_m(self, usual_height_m: float) -> Array:
        """Return ``[device, 3]``, with each device's own height above the ground, or else the usual one."""
        return np.array([(*place, usual_height_m)[:3] for place in self.devices_m])

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.mse_target * self.size >= 1:
            raise ValueError(
                f"mse_target = {self.mse_target:g} is so loose that silence meets it: the mean of the "
                f"{self.size} devices of {self.name} has a variance of {1 / self.size:.3g}; set a lower target"
            )
        if sunk := [place for place in self.devices_m if len(place) == 3 and place[2] < 0]:
            raise ValueError(f"the device at {list(sunk[0])} is below the ground; give its height above the ground")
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
    site: Site | None = None

    @property
    def outline(self) -> str:
        """Its size in words."""
        return (
            f"{plural(self.fleet.count, 'UAV')}, {plural(len(self.clusters), 'cluster')}, "
            f"{plural(sum(cluster.size for cluster in self.clusters), 'device')}, "
            f"a lap of {self.mission.duration_s:g} s in {plural(self.mission.slot_count, 'slot')}"
        )

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.outline}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        needs = set(ClusterNeeds.model_fields)
        rows = [{"cluster": c.name, "devices": c.size, **c.model_dump(include=needs)} for c in self.clusters]
        return html_table(f"{self.name}: {self.outline}", rows)

    @property
    def channel(self) -> Channel:
        """The source of every mean gain. It is made anew each time, so keep it where it is asked often."""
        law, site = self.distance_law, self.site or Site()
        if site.gain_map:
            layers = site.gain_map.layers_of([cluster.devices_m for cluster in self.clusters])
            return Mapped(law, [cluster.xy_m for cluster in self.clusters], site.gain_map, layers)
        if self.site_features:
            return OnSite(
                law, [cluster.xyz_m(site.device_height_m) for cluster in self.clusters], site, self.radio.antennas
            )
        return LineOfSight(law, [cluster.xy_m for cluster in self.clusters])

    @property
    def site_features(self) -> list[str]:
        """The keys by which its channel differs from the paper's."""
        site = self.site or Site()
        features = [f"site.{key}" for key in site.grids]
        features += [
            f"radio.{key}"
            for key in ("uav_antenna", "device_antenna")
            if getattr(self.radio, key) in self.radio.antennas
        ]
        if site.device_height_m or any(any(place[2:]) for cluster in self.clusters for place in cluster.devices_m):
            features.append("device heights")
        return features

    @property
    def zones(self) -> tuple[Zone, ...]:
        """All that UAVs keep out of: the no-fly zones, and then the site's barriers."""
        return (*(self.no_fly or ()), *barriers_of(self.site, self.fleet.altitude_m))

    @property
    def ground(self) -> Ground:
        return ground_of(self.site)

    @property
    def max_climb_m(self) -> float:
        """How far a UAV can climb or sink in one slot."""
        return (self.fleet.max_climb_mps or math.inf) * self.mission.slot_s

    def with_gain(self, function: GainFunction) -> Self:
        """Return the scenario with a gain map that is sampled from ``function(uav_m, devices_m)``.

        That takes ``[n, 3]`` and ``[k, 3]`` of x, y and height, and returns linear power gains ``[n, k]``. Over
        terrain, heights count from its own zero. The map reaches two altitudes beyond the devices and any bases.
        """
        require(function, Callable, "function", "one that takes (uav_m, devices_m)")  # type: ignore[arg-type]
        site, altitude_m = self.site or Site(), self.fleet.altitude_m
        devices_m = np.concatenate([cluster.xyz_m(site.device_height_m) for cluster in self.clusters])
        devices_m[:, 2] += self.ground.height_m(devices_m[:, :2])
        sampled = sampled_map(function, self.surroundings_m(2 * altitude_m), altitude_m, self.ground, devices_m)
        places = [place for cluster in self.clusters for place in cluster.devices_m]
        gain_map = GainMap.of(*sampled, "with_gain", altitude_m=altitude_m, devices_m=places)
        return self.from_dict(dict(self) | {"site": dict(site) | {"gain_map": gain_map}}, "with_gain")

    def is_same_problem(self, other: "Scenario") -> bool:
        """Say whether two differ at most in their names, and in where the static scheme hovers."""
        fleet = other.fleet.model_copy(update={"static_positions_m": self.fleet.static_positions_m})
        return other.model_copy(update={"name": self.name, "fleet": fleet}) == self

    def surroundings_m(self, margin_m: float) -> Array:
        """Return the corners of a box that reaches so far beyond the devices, the bases and the static positions."""
        given = (self.fleet.bases_m, self.fleet.static_positions_m)
        places_m = np.concatenate(
            [*(c.xy_m for c in self.clusters), *(each for each in given if isinstance(each, tuple))]
        )
        return np.array([places_m.min(axis=0) - margin_m, places_m.max(axis=0) + margin_m])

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
        area_m = self.site.area_m if self.site else None
        if area_m is not None and ((uav_m < area_m[0]) | (uav_m > area_m[1])).any():
            raise InputError(f"positions_m: some lie off the site's data, which runs from {area_m[0]} to {area_m[1]}")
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
    def _fits_its_site(self) -> Self:
        if self.fleet.array and self.site and self.site.gain_map:
            raise ValueError(
                "fleet.array: needs the phases of the paths, and site.gain_map has none; keep one of the two"
            )
        if self.site:
            check_fit(self.site, self.fleet.altitude_m, {cluster.name: cluster.devices_m for cluster in self.clusters})
        return self

    @model_validator(mode="after")
    def _zones_leave_room(self) -> Self:
        if (corners := sum(len(zone.corners_m) for zone in self.no_fly or ())) > limits.MAX_ZONE_CORNERS:
            raise ValueError(
                f"no_fly: has {corners:,} corners, and the limit is {limits.MAX_ZONE_CORNERS:,}; simplify them"
            )
        for key, zone in itertools.product(("bases_m", "static_positions_m"), self.zones):
            if (
                isinstance(given := getattr(self.fleet, key), tuple)
                and (inside := zone.entered(np.array(given), np.array(given))).any()
            ):
                raise ValueError(f"fleet.{key}[{inside.argmax()}]: is in {zone.title} or its margin; move it out")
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
