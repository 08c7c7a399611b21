"""Writing the log that a real flight would, so that a user can rehearse the fit before flying."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ...models.conditions import Conditions
from ...models.errors import InputError, plural
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...models.site.power_log import joined, sent_by_device_dbm
from ...models.support.types import Array
from ...scenarios.logs.powers import power_log_bytes
from ...scenarios.writing import write_file
from ...simulator import Policy
from ...simulator.listening import log_powers
from ...simulator.preparation import Sampling


@dataclass(frozen=True)
class Rehearsal:
    """It refuses bad arguments as it is made, before any long work."""

    path: Path
    sent_dbm: Array
    """By device."""
    seed: int

    @classmethod
    def of(cls, path: Path, scenario: Scenario, sent_dbm: float | None, seed: int) -> Self:
        return cls(path, sent_by_device_dbm(scenario, sent_dbm), seed)

    def __post_init__(self) -> None:
        Sampling.from_dict({"seed": self.seed})
        if self.path.exists():  # It may be the only record of a real flight.
            raise InputError(f"{self.path}: is there already, and a log is never replaced; choose another name")

    def fly(self, flights: Sequence[Plan], conditions: Conditions, policy: Policy | None = None) -> str:
        """Write the one log of these flights, and say what it holds."""
        logs = [log_powers(flight, conditions, self.sent_dbm, self.seed, policy) for flight in flights]
        log = joined(logs)
        write_file(self.path, power_log_bytes(log, flights[0].scenario))
        heard = int(np.isfinite(log.rssi_dbm).sum())
        return f"Wrote {self.path}: of {plural(len(log.devices), 'simulated packet')}, {heard:,} were heard."
