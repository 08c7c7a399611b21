"""What a plan is asked for beyond its scenario: one value, made once from the caller's arguments."""

import logging
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from ..access import access_of
from ..causes import in_effect
from ..clusters import target_of
from ..conditions import Conditions
from ..errors import require
from ..moments import moments_of
from ..radios.mse import Moments
from ..scenario import Scenario
from ..support.schema import Number, Positive, Table
from ..support.types import Array
from ..support.units import from_db


class Needs(Table):
    """What a plan was made for, beyond its scenario."""

    conditions: Conditions | None = None
    margin_db: Annotated[Number, Field(ge=0, le=60)] = 0.0
    """Every link's MSE stays this far below its target."""
    max_delay_s: Positive | None = None
    max_outage: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The largest share of a cluster's tasks that may miss the target in their slot."""
    min_sites: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The least chance that on one site, every cluster's long-run mean MSE meets its target."""

    @classmethod
    def of(cls, conditions: Conditions | None, **limits: float | None) -> Self:
        """Validate a caller's arguments."""
        require(conditions or Conditions(), Conditions, "conditions", "load_conditions()")
        if conditions and conditions.believed() is not conditions:
            logging.getLogger("aircomp").info("conditions: the plan is made without knowing the true gains")
            conditions = conditions.believed()
        access = access_of(conditions or Conditions())
        if not access.adds_in_the_air:
            logging.getLogger("aircomp").info("conditions: the plan is AirComp's, and packets keep its path and slots")
        conditions = access.planned_for
        conditions = None if conditions == Conditions() else conditions
        return cls.from_dict({"conditions": conditions, **limits})

    @property
    def limits(self) -> dict[str, float | None]:
        """All that is asked but the conditions."""
        return self.model_dump(exclude={"conditions"})

    def under(self, conditions: Conditions) -> Self:
        """Return the same needs in another world."""
        return self.of(conditions, **self.limits)

    def on_site(self, scenario: Scenario) -> Self:
        """Return the needs with their conditions as they act on the scenario's site.

        A plan in closed form answers a fitted map's errors by caution alone, unless more is asked for.
        """
        world = in_effect(self.world, scenario)
        if self.world.channel.map_errors is None and not (self.min_sites or self.max_outage):
            cautious = self.under(world.with_channel(map_errors=None))
            if cautious.moments_on(scenario):
                return cautious
        return self.under(world)

    @property
    def world(self) -> Conditions:
        """The conditions, or else the paper's."""
        return self.conditions or Conditions()

    def moments_on(self, scenario: Scenario) -> Moments | None:
        """Those of the conditions, if they say all that is asked; None if only sampling can."""
        moments = moments_of(self.conditions, scenario.fleet.elements)
        return None if self.max_outage and moments and moments.mean < 1 else moments

    def mse_targets(self, scenario: Scenario) -> Array:
        """Return each cluster's MSE target, less the margin."""
        return np.asarray([target_of(cluster) for cluster in scenario.clusters] / from_db(self.margin_db))

    def delay_caps_s(self, scenario: Scenario) -> Array:
        """Return the longest wait that each cluster accepts; infinite where there is no cap."""
        return np.array([min(c.max_delay_s or np.inf, self.max_delay_s or np.inf) for c in scenario.clusters])
