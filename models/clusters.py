"""The clusters of a scenario: their devices, and what they ask for."""

from typing import Annotated, Any, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from .aggregates import AGGREGATES
from .radios.covariance import Covariance
from .site.tables import Place
from .support import limits
from .support.schema import Count, Flag, Name, Number, Positive, Table, one_of
from .support.types import Array
from .support.units import from_db

Watts = Annotated[Number, Field(ge=1e-15, le=1e9)]
_DBM = (-100, 100)


class ClusterNeeds(Table):
    """What a cluster asks for, and what its devices can give."""

    mse_target: Annotated[Positive, Field(ge=1e-9)] | None = None
    """The paper's epsilon. A cluster that states its `tasks` may do without."""
    max_error: Annotated[Positive, Field(ge=1e-12, le=1e30)] | None = None
    """The RMS error allowed in its aggregate, in the sensor's unit. Then `mse_target` is worked out from it."""
    function: Annotated[Name, one_of(AGGREGATES)] | None = None
    power_budget_w: Watts | None = None
    """The paper's P: each device's transmit powers, summed over a lap. Without it, the peak binds alone."""
    peak_power_w: Watts | None = None
    peak_power_dbm: Annotated[Number, Field(ge=_DBM[0], le=_DBM[1])] | None = Field(default=None, repr=False)
    """Another way to give `peak_power_w`, into which it is turned."""
    max_delay_s: Positive | None = None
    tasks: Annotated[Count, Field(le=limits.MAX_SLOTS)] | None = None
    """Those that it needs in a lap. Clusters without a count share what is left."""

    @model_validator(mode="before")
    @classmethod
    def _in_watts(cls, data: Any) -> Any:
        dbm = data.get("peak_power_dbm") if isinstance(data, dict) else None
        if isinstance(dbm, bool) or not isinstance(dbm, int | float) or not _DBM[0] <= dbm <= _DBM[1]:
            return data  # The field's own check then words the error.
        if data.get("peak_power_w") is not None:
            raise ValueError("has both peak_power_w and peak_power_dbm; keep one")
        return data | {"peak_power_dbm": None, "peak_power_w": float(from_db(dbm - 30))}


class PlannedSymbols(Table):
    """What the planner took a cluster's devices to send. The first four are those of `radios.covariance`."""

    own: Annotated[Positive, Field(ge=1e-12)]
    factors: tuple[Annotated[tuple[Annotated[Number, Field(ge=-1e3, le=1e3)], ...], Field(max_length=64)], ...]
    wanted: tuple[Annotated[Number, Field(ge=1e-6, le=1)], ...]
    is_real: Flag = False
    norm: Annotated[Positive, Field(ge=1e-12)]
    """What the squared error of the sum is divided by, to give the MSE."""
    reach: Positive = 1.0
    """The magnitude that nearly all symbols stay under."""
    record: Name | None = None
    """A digest of the readings, half of which the plan was made on."""
    range: tuple[Number, Number] | None = None
    """The least and the greatest of them, which the devices' levels and quantisers span."""


class Cluster(ClusterNeeds):
    """Devices whose values are aggregated together."""

    name: Name
    devices_m: Annotated[tuple[Place, ...], Field(min_length=1, max_length=limits.MAX_DEVICES, repr=False)]
    device_ids: tuple[Name, ...] | None = Field(default=None, repr=False)
    values_a_reading: Count | None = Field(default=None, repr=False)
    """How many values its function sends for one reading. It is worked out with the target."""

    symbols: PlannedSymbols | None = Field(default=None, repr=False)
    """The planner works them out, unless they are the paper's but for `data.correlation`."""

    @property
    def norm(self) -> float:
        """What the squared error of the sum is divided by, to give the MSE: K^2 for a plain mean."""
        return self.symbols.norm if self.symbols else float(self.size**2)

    @property
    def shares(self) -> Array:
        """The power of each device's term of the sum, over the strongest one's, as a plan's powers allow for it."""
        return np.square(self.symbols.wanted) if self.symbols else np.ones(self.size)

    def covariance(self, correlation: float) -> Covariance:
        """Return that of its `symbols`; or without those, that of readings with this correlation."""
        if not self.symbols:
            return Covariance.alike(self.size, correlation)
        given = self.symbols
        covariance = Covariance(np.array([given.own]), np.array(given.factors), np.array(given.wanted))
        return covariance.of_real_symbols() if given.is_real else covariance

    @property
    def size(self) -> int:
        """The paper's K_l."""
        return len(self.devices_m)

    @property
    def xy_m(self) -> Array:
        """The devices' positions, ``[device, 2]``."""
        return np.array([place[:2] for place in self.devices_m])

    def device_name(self, device: int) -> str:
        """Return the words by which messages name a device."""
        return f"device {self.device_ids[device] if self.device_ids else device} of {self.name}"

    def xyz_m(self, usual_height_m: float) -> Array:
        """Return ``[device, 3]``, with each device's own height above the ground, or else the usual one."""
        return np.array([(*place, usual_height_m)[:3] for place in self.devices_m])

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.mse_target is None and self.max_error is None and self.tasks is None:
            raise ValueError("mse_target: is missing; add it or a max_error, or state the cluster's tasks")
        if self.power_budget_w is None and self.peak_power_w is None:
            raise ValueError("power_budget_w: is missing; add it, or a peak_power_w or peak_power_dbm")
        if self.mse_target and not self.max_error and self.mse_target * self.size >= 1:
            raise ValueError(
                f"mse_target = {self.mse_target:g} is so loose that silence meets it: the mean of the "
                f"{self.size} devices of {self.name} has a variance of {1 / self.size:.3g}; set a lower target"
            )
        sunk = [place for place in self.devices_m if len(place) == 3 and place[2] < 0]
        if sunk:
            raise ValueError(f"the device at {list(sunk[0])} is below the ground; give its height above the ground")
        if self.device_ids is not None and len(self.device_ids) != self.size:
            raise ValueError(f"{len(self.device_ids)} device_ids for {self.size} devices; give one a device")
        if (symbols := self.symbols) and not (
            len(symbols.wanted) == len(symbols.factors) == self.size
            and len(set(map(len, symbols.factors))) == 1
            and (symbols.factors[0] or symbols.own == 1)
        ):
            raise ValueError(f"symbols: do not fit its {self.size} devices; remove them, and plan again")
        return self


class _HasTarget(Protocol):
    @property
    def mse_target(self) -> float | None: ...


def target_of(cluster: _HasTarget) -> float:
    """Return the MSE target of a cluster, or of a result; infinite if there is none."""
    return cluster.mse_target or np.inf


def budget_of(cluster: Cluster, slots: int) -> float:
    """Return a device's budget for a lap. Without one, it is what the peak power could spend, which never binds."""
    return cluster.power_budget_w or slots * (cluster.peak_power_w or 0.0)
