"""What is given: a setting with its clusters of devices, its no-fly zones and its site."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Self

import numpy as np
import numpy.typing as npt
from pydantic import Field, field_serializer, field_validator, model_validator

from .channel.base import Channel
from .channel.line_of_sight import LineOfSight
from .channel.mapped import Mapped
from .channel.on_site import OnSite
from .channel.sampling import GainFunction, sampled_map
from .clusters import Cluster, ClusterNeeds
from .conditions import Conditions, Data, Flight
from .discs import with_devices
from .errors import InputError, plural, require
from .flight.returning import longest_return_s
from .flight.zones import Zone
from .radios.covariance import Covariance
from .setting import Setting
from .site.barriers import barriers_of
from .site.fit import check_fit
from .site.ground import Ground, ground_of
from .site.tables import GainMap, Site
from .support import limits
from .support.display import html_table
from .support.types import Array


class Scenario(Setting):
    """A planning problem, with every device's position written out."""

    clusters: Annotated[tuple[Cluster, ...], Field(min_length=1, max_length=limits.MAX_CLUSTERS)]
    no_fly: Annotated[tuple[Zone, ...], Field(max_length=limits.MAX_ZONES)] | None = None
    site: Site | None = None
    data: Data | None = None
    """What the devices measure. Conditions replace it key by key."""

    @classmethod
    def from_dict(cls, data: Any, source: str = "") -> Self:
        """Validate plain data, in which a cluster may be a disc. Raises `InputError`, naming each bad key."""
        return super().from_dict(with_devices(data, source), source)

    @field_serializer("data")
    def _only_what_is_given(self, data: Data | None) -> dict[str, Any] | None:
        return data.model_dump(mode="json", exclude_unset=True) if data else None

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
        return self.channel_from([cluster.devices_m for cluster in self.clusters])

    def channel_from(self, groups: Sequence[Sequence[tuple[float, ...]]]) -> Channel:
        """Return the channel from groups of transmitters at these places. A gain map is used if it has them all."""
        law, site = self.distance_law, self.site or Site()
        groups_m = [np.array([(*place, site.device_height_m)[:3] for place in group], dtype=float) for group in groups]
        on_the_ground_m = [group_m[:, :2].copy() for group_m in groups_m]
        if site.gain_map and set(itertools.chain(*groups)) <= set(site.gain_map.devices_m):
            return Mapped(law, on_the_ground_m, site.gain_map, site.gain_map.layers_of(groups), site.caution)
        if self.site_features:
            return OnSite(law, groups_m, site, self.radio.antennas)
        return LineOfSight(law, on_the_ground_m)

    def as_it_is(self, conditions: Conditions) -> Self:
        """Return the scenario with the conditions' true gain map, if they have one. Raises `InputError` on a misfit."""
        true_map = conditions.channel.true_gain_map
        if not true_map:
            return self
        if self.fleet.array:
            raise InputError(
                "conditions: channel.true_gain_map: has no phases, which fleet.array needs; keep one of the two"
            )
        try:
            check_fit(Site(gain_map=true_map), self.fleet.altitude_m, self.clusters)
        except ValueError as error:
            raise InputError(str(error).replace("site.gain_map", "conditions: channel.true_gain_map")) from None
        site = (self.site or Site()).model_copy(update={"gain_map": true_map, "caution": 0.0})
        return self.model_copy(update={"site": site})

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
    def correlation(self) -> float:
        """That of the readings for which it is planned."""
        return self.data.correlation if self.data else 0.0

    @property
    def covariances(self) -> list[Covariance]:
        return [cluster.covariance(self.correlation) for cluster in self.clusters]

    @property
    def zones(self) -> tuple[Zone, ...]:
        """All that UAVs keep out of: the no-fly zones, and then the site's barriers."""
        return (*(self.no_fly or ()), *barriers_of(self.site, self.fleet.altitude_m))

    @property
    def ground(self) -> Ground:
        return ground_of(self.site)

    @property
    def period_slots(self) -> int:
        """From the start of one lap to the next. With ``ends_m``, the UAVs first fly back to their bases."""
        if not (self.fleet.ends_m and self.fleet.bases_m and self.fleet.max_speed_mps):
            return self.mission.slot_count
        back_s = longest_return_s(self.fleet, self.no_fly or (), self.site)
        return self.mission.slot_count + math.ceil(back_s / self.mission.slot_s - 1e-9)

    def in_wind(self, flight: Flight) -> Self:
        """Return the scenario with its flight back from the ends timed for this wind."""
        wind = tuple(flight.wind_velocity_mps.round(9).tolist()) if flight.wind_mps and self.fleet.ends_m else None
        if wind == self.fleet.return_wind_mps:
            return self
        return self.model_copy(update={"fleet": self.fleet.model_copy(update={"return_wind_mps": wind})})

    @property
    def period_s(self) -> float:
        return self.mission.duration_s + (self.period_slots - self.mission.slot_count) * self.mission.slot_s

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
        """Say whether two differ at most in their names, in where the static scheme hovers, and in their winds."""
        fleet = other.fleet.model_copy(update=self.fleet.model_dump(include={"static_positions_m", "return_wind_mps"}))
        return other.model_copy(update={"name": self.name, "fleet": fleet}) == self

    def surroundings_m(self, margin_m: float) -> Array:
        """Return the corners of a box that reaches so far beyond the devices, the bases and the static positions."""
        devices_m = [cluster.xy_m for cluster in self.clusters]
        places_m = np.concatenate([*devices_m, *self.fleet.given_places_m.values()])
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
            return data | {"clusters": _with_names(data["clusters"], "C")}
        return data

    @field_validator("no_fly", mode="before")
    @classmethod
    def _name_zones(cls, zones: Any) -> Any:
        if isinstance(zones, list | tuple):
            return _with_names(zones, "zone ") or None
        return zones

    @model_validator(mode="after")
    def _fits_its_site(self) -> Self:
        if self.fleet.array and self.site and self.site.gain_map:
            raise ValueError(
                "fleet.array: needs the phases of the paths, and site.gain_map has none; keep one of the two"
            )
        if self.site:
            check_fit(self.site, self.fleet.altitude_m, self.clusters)
        return self

    @model_validator(mode="after")
    def _zones_leave_room(self) -> Self:
        corners = sum(len(zone.corners_m) for zone in self.no_fly or ())
        if corners > limits.MAX_ZONE_CORNERS:
            raise ValueError(
                f"no_fly: has {corners:,} corners, and the limit is {limits.MAX_ZONE_CORNERS:,}; simplify them"
            )
        for zone, (key, places_m) in itertools.product(self.zones, self.fleet.given_places_m.items()):
            inside = zone.entered(places_m, places_m)
            if inside.any():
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
        devices = sum(cluster.size for cluster in self.clusters)
        if devices > limits.MAX_DEVICES:
            raise ValueError(f"clusters: {devices:,} devices, and the limit is {limits.MAX_DEVICES:,}")
        if self.mission.slot_count * self.fleet.count > limits.MAX_POSITIONS:
            raise ValueError(
                f"fleet.count times the number of slots is past the limit of {limits.MAX_POSITIONS:,}; "
                "lengthen mission.slot_s"
            )
        return self


def _with_names(tables: Sequence[Any], prefix: str) -> list[Any]:
    """Give each table that has no name one from its number. What is no table is left for the validation to refuse."""
    return [
        {"name": f"{prefix}{number}"} | table if isinstance(table, dict) else table
        for number, table in enumerate(tables, start=1)
    ]
