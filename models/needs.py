"""What a plan is asked for beyond its scenario: one value, made once from the caller's arguments."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from .conditions import Conditions
from .errors import require
from .scenario import Scenario
from .schema import Number, Positive, Table
from .types import Array
from .units import from_db


class Needs(Table):
    """What a plan was made for, beyond its scenario."""

    conditions: Conditions | None = None
    margin_db: Annotated[Number, Field(ge=0, le=60)] = 0.0
    """Every link's MSE stays this far below its target."""
    max_delay_s: Positive | None = None

    @classmethod
    def of(cls, conditions: Conditions | None, margin_db: float, max_delay_s: float | None) -> Self:
        """Validate a caller's arguments."""
        require(conditions or Conditions(), Conditions, "conditions", "load_conditions()")
        conditions = None if conditions == Conditions() else conditions
        return cls.from_dict({"conditions": conditions, "margin_db": margin_db, "max_delay_s": max_delay_s})

    @property
    def world(self) -> Conditions:
        """The conditions, or else the paper's."""
        return self.conditions or Conditions()

    def mse_targets(self, scenario: Scenario) -> Array:
        """Return each cluster's MSE target, less the margin."""
        return np.asarray([cluster.mse_target for cluster in scenario.clusters] / from_db(self.margin_db))

    def delay_caps_s(self, scenario: Scenario) -> Array:
        """Return the longest wait that each cluster accepts; infinite where there is no cap."""
        return np.array([min(c.max_delay_s or np.inf, self.max_delay_s or np.inf) for c in scenario.clusters])
