"""What the UAVs are told to do in a slot. Under a policy or an agent, that differs from sample to sample."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...models.radios.demand import Outlook
from ...models.support.types import Array
from ..radios.allocation import Aim


class Waypoint(NamedTuple):
    """Where a UAV is in a slot, before any effect acts on it. Arrays begin with ``[sample]``."""

    planned_m: Array
    """The place for which its tasks' powers and eta were chosen."""
    position_m: Array
    velocity_mps: Array
    height_m: Array
    charged: Array
    """Whether its battery lasts through the slot."""


@dataclass(eq=False, slots=True)
class Listener:
    """How a UAV's receiver is set in one slot. Arrays end in the samples of the whole batch."""

    uav: int
    eta: Array
    beam: Array | None
    """``[element, sample]``: the weights of the antenna array, or None without one."""
    is_on: Array | None = None
    """``[sample]``: True where the UAV has a task. None means that it has one in every sample."""

    def among(self, samples: Array) -> Array:
        """Return the ``samples`` in which the UAV listens."""
        return samples if self.is_on is None else samples[self.is_on[samples]]


@dataclass(eq=False, slots=True)
class Task:
    """One aggregation, in some samples of a batch or in all: a cluster sends, and a UAV listens."""

    row: int
    """The task's row in the ledger: the index of its link in the plan, or of its cluster if `Setup.is_by_cluster`."""
    slot: int
    listener: Listener
    cluster: int
    samples: Array
    sending: Array
    """All the samples in which its cluster sends in this slot, to this UAV or to another."""
    power_w: Array
    """``[device, sample]``, as planned or allocated, for a symbol of unit power. See `Cluster.shares`."""
    guide: Outlook | Aim | None
    """What adaptive power control goes by: the outlook of a planned task, or the aim of any other."""
    due: float = math.inf
    """How many of its cluster's tasks are to have begun by now, where a task may take several slots."""
