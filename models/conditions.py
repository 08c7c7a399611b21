"""What the world does to a plan. Every default is the paper's world: line of sight and AWGN."""

import itertools
import reprlib
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from .aggregates import AGGREGATES, Aggregate, Counting
from .channel.air_to_ground import ModelName
from .errors import InputError, require
from .site.tables import GainMap
from .support.schema import Count, Flag, Index, Metres, Name, NonNegative, Number, Point, Positive, Table, one_of
from .support.types import Array

_Decibels = Annotated[Number, Field(ge=-100, le=100)]
_Share = Annotated[Number, Field(ge=0, le=1)]
_Reading = Annotated[Number, Field(ge=-1e30, le=1e30)]
_EUROPEAN_BAND_GHZ, _EUROPEAN_DUTY_CYCLE = (0.863, 0.870), 0.01
_SYNTHETIC: tuple[str, ...] = "distribution", "correlation", "mean", "std"


class Propagation(Table):
    """The table ``channel``: what the world adds to the scenario's mean gains."""

    rician_k_db: _Decibels | None = None
    rician_k_db_by_elevation: tuple[_Decibels, _Decibels] | None = None
    """The factor at 0 and at 90 degrees of elevation; linear in dB between."""
    rayleigh: Flag = False
    shadowing_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    shadowing_distance_m: Annotated[Positive, Field(ge=1e-3)] = 25.0
    """The distance over which the correlation of shadows falls to 1/e."""
    model: ModelName | None = None
    carrier_ghz: Annotated[Number, Field(ge=0.01, le=300)] = 2.0
    absolute_loss: Flag = False
    """Use the model's loss as it is, instead of matching it to the scenario straight below the UAV."""
    true_gain_map: GainMap | None = None
    """The mean gains that are really there. No plan and no radio knows them ahead."""
    gain_offset_db: _Decibels = 0.0
    """Added to every true gain."""
    map_errors: Flag | None = None
    """Whether each trial draws what the site leaves in doubt: a fitted map's errors, or blocked paths' losses."""

    @property
    def draws_map_errors(self) -> bool:
        """A true map takes their place."""
        return bool(self.map_errors) and not self.true_gain_map

    @property
    def true_model(self) -> ModelName | None:
        """The path-loss model, unless a true map takes its place. Then it is only believed."""
        return None if self.true_gain_map else self.model

    @property
    def has_fast_fading(self) -> bool:
        return self.rayleigh or self.rician_k_db is not None or self.rician_k_db_by_elevation is not None

    @property
    def has_shadows(self) -> bool:
        """Whether each trial has one draw of the shadows, which it keeps from lap to lap."""
        return bool(self.true_model or self.shadowing_db or self.draws_map_errors)

    @property
    def is_in_doubt(self) -> bool:
        """Whether a planner knows the gains only by their statistics, even if the simulator is told the true ones."""
        return bool(self.model or self.shadowing_db or self.map_errors)

    @model_validator(mode="after")
    def _one_fading(self) -> Self:
        if (self.rician_k_db is not None) + (self.rician_k_db_by_elevation is not None) + self.rayleigh > 1:
            raise ValueError("give only one of rician_k_db, rician_k_db_by_elevation and rayleigh")
        return self


class Jammer(Table):
    """A transmitter of Gaussian noise on the ground."""

    position_m: Point
    power_w: NonNegative


class Hardware(Table):
    """The devices' flaws, and how the radios answer the channel."""

    phase_error_deg: Annotated[Number, Field(ge=0, le=360)] = 0.0
    dropout: _Share = 0.0
    estimate_error_db: Annotated[Number, Field(ge=-100, le=30)] | None = None
    """Variance of the channel estimate's error, relative to the planned gain."""
    timing_error_symbols: _Share = 0.0
    frequency_error_hz: NonNegative = 0.0
    symbol_s: Positive = 1e-4
    pilot_lead_s: NonNegative = 1e-3
    """From the channel estimate to the middle of the symbol."""
    peak_power_w: Positive | None = None
    doppler: Literal["corrected", "uncorrected"] = "corrected"
    power_control: Literal["planned", "invert", "truncate", "adaptive"] = "planned"
    truncate_below_db: Annotated[Number, Field(ge=-100, le=30)] = -10.0
    """With truncation, a device is silent where it estimates its power gain this far from the planned one."""
    receiver: Literal["planned", "adaptive"] = "planned"

    @property
    def chosen_radios(self) -> dict[str, str]:
        """The keys of the radios that were given. Even "planned" is a choice, since the default may be "adaptive"."""
        return {key: getattr(self, key) for key in ("power_control", "receiver") if key in self.model_fields_set}


_Rate = Annotated[Number, Field(ge=0, le=1e-6)]
_Dbm = Annotated[Number, Field(ge=-60, le=60)]
_Symbols = Annotated[Count, Field(le=10**9)]


ACCESSES: dict[str, Any] = {}
"""Every kind of `models.access.Access` enters itself here, by its name."""


class LinkLayer(Table):
    """The table ``link``: how a UAV and a cluster share the air, and what that takes from a device's battery."""

    access: Annotated[Name, one_of(ACCESSES)] = "ideal"
    values: Annotated[Count, Field(le=10**9)] = 1
    """How many each device has for one task."""
    pilot_symbols: _Symbols | None = None
    data_symbols: _Symbols | None = None
    """Of one block of the frame, as the one before; or for non-coherent AirComp, of one value."""
    gain_error_db: Annotated[Number, Field(ge=0, le=10)] = 0.5
    """For non-coherent AirComp: the deviation of each device's received power from its aim, anew in each task."""
    duty_cycle: Annotated[Number, Field(ge=1e-9, le=1)] | None = None
    oscillator: Literal["ideal", "tcxo", "usrp"] | tuple[_Rate, _Rate] = "ideal"
    """Each device's against the UAV's: a name, or q1 in seconds and q2 in hertz."""
    start_offset_hz: Annotated[Number, Field(ge=0, le=1e5)] = 10.0
    """The deviation of the frequency error that is left once a device has locked to the beacon."""
    uav_power_dbm: _Dbm = 20.0
    packet_power_dbm: _Dbm | None = None
    """By default the device's peak power, or else the most that the plan gives a device of its cluster."""
    value_bits: Annotated[Count, Field(le=64)] = 16
    rssi_error_db: Annotated[Number, Field(ge=0, le=20)] = 2.0
    sensitivity_dbm: Annotated[Number, Field(ge=-200, le=0)] = -96.0
    """In a simulated log of received power: the deviation of a reading, and the weakest that is heard."""
    battery_mah: Positive | None = None
    laps_per_day: Positive = 24.0
    transmit_ma: NonNegative | None = None
    receive_ma: NonNegative | None = None
    sleep_ua: NonNegative | None = None

    @field_validator("oscillator", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            wanted = '"ideal", "tcxo", "usrp", or [q1, q2] with two numbers from 0 to 1e-6'
            raise ValueError(f"should be {wanted}, but is {reprlib.repr(value)}") from None


class Track(Table):
    """The path that one UAV really flew."""

    uav: Index
    points: Annotated[tuple[tuple[Number, Metres, Metres], ...], Field(min_length=2)]
    """Seconds, x and y."""
    heights_m: tuple[Metres, ...] | None = None
    """Above the ground, at each point. Without them the UAV is at the fleet's altitude."""
    start_s: Number | Literal["fit"] = 0.0
    """The track's time at the mission's start; or "fit", for where it best matches the plan."""
    clock: Name | None = None
    """Tracks that name the same clock share one start."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(later[0] <= earlier[0] for earlier, later in itertools.pairwise(self.points)):
            raise ValueError("the times of points must increase")
        if self.heights_m is not None and len(self.heights_m) != len(self.points):
            raise ValueError(
                f"heights_m has {len(self.heights_m)} values; give one for each of {len(self.points)} points"
            )
        return self


class Flight(Table):
    """How the UAVs really fly."""

    position_error_m: Annotated[Number, Field(ge=0, le=1e4)] = 0.0
    """Standard deviation along each horizontal axis."""
    position_error_time_s: Annotated[Positive, Field(ge=1e-6)] = 5.0
    wind_mps: Annotated[Number, Field(ge=0, le=200)] = 0.0
    wind_from_deg: Annotated[Number, Field(ge=0, le=360)] = 270.0
    """Clockwise from north: 270 is a west wind."""
    battery_wh: Positive | None = None
    tracks: tuple[Track, ...] = ()
    tasks_by: Literal["clock", "place"] = "clock"
    """Whether a task comes at its slot's time, or when the UAV reaches its place on the path, however late."""

    @property
    def wind_velocity_mps(self) -> Array:
        """Toward the east and the north."""
        bearing = np.radians(self.wind_from_deg)
        return np.asarray(-self.wind_mps * np.array([np.sin(bearing), np.cos(bearing)]))

    @model_validator(mode="after")
    def _one_track_each(self) -> Self:
        if len({track.uav for track in self.tracks}) < len(self.tracks):
            raise ValueError("tracks: two of them are for the same uav; keep one")
        return self


class TimedEvent(Table):
    """Something that lasts from ``start_s`` until ``end_s``, or for good."""

    kind: Literal["uav_down", "devices_down", "noise_rise"]
    start_s: NonNegative
    end_s: NonNegative | None = None
    uav: Index | None = None
    cluster: Name | None = None
    devices: tuple[Index, ...] | None = None
    """Places in the cluster, from 0. All of its devices, if left out."""
    rise_db: Annotated[Number, Field(ge=0, le=100)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed, allowed = {
            "uav_down": ("uav", ()),
            "devices_down": ("cluster", ("devices",)),
            "noise_rise": ("rise_db", ("uav",)),
        }[self.kind]
        if getattr(self, needed) is None:
            raise ValueError(f"a {self.kind} event needs the key {needed}; add it")
        for key in ("uav", "cluster", "devices", "rise_db"):
            if key not in (needed, *allowed) and getattr(self, key) is not None:
                raise ValueError(f"a {self.kind} event has no use for the key {key}; remove it")
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError(f"end_s = {self.end_s:g} must come after start_s = {self.start_s:g}")
        return self

    def hits(self, size: int) -> Array:
        """Return which of so many devices of its cluster go down."""
        return np.isin(np.arange(size), range(size) if self.devices is None else self.devices)

    def covers(self, time_s: Array) -> Array:
        now_s = time_s * (1 + 1e-12)  # 3 * 0.7 falls just short of 2.1.
        return np.asarray((now_s >= self.start_s) & (now_s < (np.inf if self.end_s is None else self.end_s)))


class Readings(Table):
    """Recorded sensor values: a row for each time, a column for each device, and None for a gap."""

    device_ids: Annotated[tuple[Name, ...], Field(min_length=1)]
    rows: Annotated[tuple[tuple[_Reading | None, ...], ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if any(len(row) != len(self.device_ids) for row in self.rows):
            raise ValueError("every row needs one value for each of device_ids")
        return self


class Data(Table):
    """What the devices measure, and the function of it that is wanted."""

    distribution: Literal["gaussian", "uniform", "qpsk"] = "gaussian"
    correlation: _Share = 0.0
    mean: _Reading = 0.0
    std: Annotated[Positive, Field(ge=1e-12)] = 1.0
    readings: Readings | None = None
    unit: Name | None = None
    function: Annotated[Name, one_of(AGGREGATES)] = "mean"
    weights: dict[Name, tuple[Annotated[Positive, Field(ge=1e-12)], ...]] | None = None
    """For each cluster's name, one weight a device."""
    threshold: _Reading | None = None
    """Of the two counts, in the sensor's unit."""
    _own: Aggregate | None = PrivateAttr(None)
    """A user's own, which takes the place of every function. It is code, so no file holds it."""
    _of_clusters: tuple[str, ...] = PrivateAttr(())
    """The functions that clusters give themselves."""

    @property
    def aggregate(self) -> Aggregate:
        return self.aggregate_for(None)

    def aggregate_for(self, function: str | None) -> Aggregate:
        """Return that of a cluster which has this function of its own, or none."""
        kind = AGGREGATES[function or self.function]
        if self._own or not issubclass(kind, Counting):
            return self._own or kind()
        if self.threshold is None:
            raise InputError(f"data.threshold: is missing, and {kind.name} needs it; add it, in the sensor's unit")
        return kind(self.threshold)

    @property
    def values_a_symbol(self) -> int:
        """The paper's symbols are complex. Any others are real, and give all their power to one value."""
        return 2 if self.is_the_papers else 1

    @property
    def is_the_papers(self) -> bool:
        """Whether the devices send the paper's symbols, but for `correlation`."""
        return self.readings is None and self.is_sent_as_a_mean

    @property
    def _aggregates(self) -> list[type[Aggregate]]:
        return [AGGREGATES[function] for function in (self.function, *self._of_clusters)]

    def like(self, other: "Data") -> Self:
        """Return the data with what no file holds of another's."""
        return self.with_code(other._own, other._of_clusters)

    def with_code(self, own: Aggregate | None, of_clusters: tuple[str, ...] | None = None) -> Self:
        data = self.model_copy()
        data._own, data._of_clusters = own or self._own, self._of_clusters if of_clusters is None else of_clusters
        return data

    def over(self, base: "Data") -> "Data":
        """Return the ``base`` with the keys that are given here. Readings and their stand-ins rule each other out."""
        given, kept = ({key: getattr(each, key) for key in each.model_fields_set} for each in (self, base))
        ruled_out = _SYNTHETIC if self.readings else ("readings",) * bool(given.keys() & {"mean", "std", "correlation"})
        ruled_out += ("weights",) * ("function" in given)
        return Data.from_dict({key: kept[key] for key in kept if key not in ruled_out} | given, "data").like(self)

    @property
    def is_sent_as_a_mean(self) -> bool:
        """Whether the devices send just what they would for a plain mean."""
        return not self._own and all(each.is_linear and not each.is_weighted for each in self._aggregates)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kind = AGGREGATES[self.function]
        if kind.is_weighted != (self.weights is not None):
            raise ValueError('weights and function = "weighted-mean" go together; give both or neither')
        synthetic = (self.distribution, self.correlation, self.mean, self.std)
        if self.readings and synthetic != ("gaussian", 0, 0, 1):
            raise ValueError("readings take the place of distribution, correlation, mean and std; remove those")
        if kind.needs_positive_readings and not self.readings and self.mean < 7 * self.std:
            raise ValueError(
                f"a {self.function.replace('-', ' ')} needs positive values; set mean to 7 times std or more"
            )
        return self


class Request(Table):
    """One recorded request, for one cluster or else for each."""

    time_s: NonNegative
    cluster: Name | None = None


class Traffic(Table):
    """Requests for a fresh aggregate. They queue at each cluster, and a delivered task serves one."""

    arrivals: Literal["poisson", "periodic", "recorded"]
    interval_s: Positive | None = None
    """The mean time between two requests at one cluster."""
    requests: tuple[Request, ...] | None = None
    deadline_s: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed, unused = ("requests", "interval_s") if self.arrivals == "recorded" else ("interval_s", "requests")
        if getattr(self, needed) is None or getattr(self, unused) is not None:
            raise ValueError(f'arrivals = "{self.arrivals}" needs the key {needed}, and takes no {unused}')
        return self


class Conditions(Table):
    """The world in which a plan is played. ``Conditions()`` is the paper's."""

    channel: Propagation = Field(default_factory=Propagation)
    jammers: tuple[Jammer, ...] = ()
    hardware: Hardware = Field(default_factory=Hardware)
    link: LinkLayer = Field(default_factory=LinkLayer)
    flight: Flight = Field(default_factory=Flight)
    events: tuple[TimedEvent, ...] = ()
    data: Data = Field(default_factory=Data)
    traffic: Traffic | None = None

    def __repr__(self) -> str:
        """Only the keys that differ from the paper's world, with recorded data cut short."""
        shortener = reprlib.Repr()
        shortener.maxdict, shortener.maxlevel, shortener.maxlist = 12, 3, 3
        return f"Conditions({', '.join(f'{key}={shortener.repr(table)}' for key, table in self.to_dict().items())})"

    __str__ = __repr__

    @property
    def is_in_the_european_band(self) -> bool:
        return _EUROPEAN_BAND_GHZ[0] <= self.channel.carrier_ghz <= _EUROPEAN_BAND_GHZ[1]

    @property
    def duty_cycle(self) -> float:
        """The share of an hour in which one radio may send."""
        return self.link.duty_cycle or (_EUROPEAN_DUTY_CYCLE if self.is_in_the_european_band else 1.0)

    def believed(self) -> Self:
        """Return the conditions without the true gains, which plans and the radios' priors do not know."""
        if not (self.channel.true_gain_map or self.channel.gain_offset_db):
            return self
        return self.with_channel(true_gain_map=None, gain_offset_db=0.0)

    def as_statistics(self, clusters: int) -> Self:
        """Return what can be known ahead: no true gains, events or tracks, and recorded requests as their mean rate."""
        traffic = self.traffic
        if traffic and traffic.requests is not None:
            count = sum(1 if request.cluster else clusters for request in traffic.requests)
            span_s = max((request.time_s for request in traffic.requests), default=0)
            interval_s = span_s * clusters / count if span_s else None
            traffic = traffic.model_copy(
                update={"arrivals": "poisson", "requests": None, "interval_s": interval_s or 1e9}
            )
        flight = self.flight.model_copy(update={"tracks": ()})
        return self.believed().model_copy(update={"events": (), "flight": flight, "traffic": traffic})

    def with_aggregate(self, aggregate: Aggregate | None) -> Self:
        """Return the conditions in which every cluster computes a user's own function, if one is given."""
        if aggregate is None:
            return self
        require(aggregate, Aggregate, "aggregate", "an instance of your subclass")
        return self.model_copy(update={"data": self.data.with_code(aggregate)})

    def with_channel(self, **keys: object) -> Self:
        return self.model_copy(update={"channel": self.channel.model_copy(update=keys)})

    def with_link(self, **keys: object) -> Self:
        return self.model_copy(update={"link": self.link.model_copy(update=keys)})

    def without_link(self) -> Self:
        """Return the conditions with radios that synchronise for free."""
        return self.model_copy(update={"link": LinkLayer()})

    def with_adaptive_radios(self) -> Self:
        return self.with_hardware(power_control="adaptive", receiver="adaptive")

    def with_hardware(self, **keys: object) -> Self:
        return self.model_copy(update={"hardware": self.hardware.model_copy(update=keys)})

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that differ from the paper's world, as plain data."""
        blank = Conditions().model_dump(mode="json")
        tables = self.model_dump(mode="json", exclude_defaults=True)
        tables["hardware"] = tables.get("hardware", {}) | self.hardware.chosen_radios
        tables["data"] = tables.get("data", {}) | self.data.model_dump(include={"function", "std"}, exclude_unset=True)
        return {key: table for key, table in tables.items() if table and table != blank[key]}
