"""What a plan is asked for beyond its scenario: one value, made once from the caller's arguments."""

import logging
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_serializer

from ..access import access_of
from ..causes import in_effect
from ..clusters import target_of
from ..conditions import Conditions, Data
from ..errors import require
from ..moments import moments_of
from ..radios.mse import Moments
from ..scenario import Scenario
from ..support.schema import Number, Positive, Table
from ..support.types import Array
from ..support.units import from_db

USUAL_SITES = 0.95


class Needs(Table):
    """What a plan was made for, beyond its scenario."""

    conditions: Conditions | None = None
    margin_db: Annotated[Number, Field(ge=0, le=60)] = 0.0
    """Every link's MSE stays this far below its target."""
    max_delay_s: Positive | None = None
    max_outage: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The largest share of a cluster's tasks that may miss the target in their slot."""
    min_sites: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """The least chance that the plan *holds* on one site: that every cluster's long-run mean MSE meets its target.

    It is 0 for a plan that is to meet its targets on average over all sites. `share_of_sites` has the default.
    """

    @field_serializer("conditions")
    def _only_what_is_given(self, conditions: Conditions | None) -> dict[str, Any] | None:
        return conditions.to_dict() if conditions else None

    @classmethod
    def of(cls, conditions: Conditions | None, **limits: float | None) -> Self:
        """Validate a caller's arguments."""
        require(conditions or Conditions(), Conditions, "conditions", "load_conditions()")
        if conditions and conditions.believed() is not conditions:
            logging.getLogger("aircomp").info("conditions: the plan is made without knowing the true gains")
            conditions = conditions.believed()
        conditions = access_of(conditions or Conditions()).planned_for
        conditions = conditions if conditions.to_dict() or not conditions.data.is_sent_as_a_mean else None
        return cls.from_dict({"conditions": conditions, **limits})

    @property
    def limits(self) -> dict[str, float | None]:
        """All that is asked but the conditions."""
        return self.model_dump(exclude={"conditions"})

    def under(self, conditions: Conditions) -> Self:
        """Return the same needs in another world."""
        return self.of(conditions, **self.limits)

    def on_site(self, scenario: Scenario) -> Self:
        """Return the needs with their conditions as they act on the scenario's site, and their share of sites."""
        needs = self.under(in_effect(self.world, scenario))
        if needs.min_sites is None and needs.share_of_sites(needs.world):
            return needs.model_copy(update={"min_sites": USUAL_SITES})
        return needs

    def share_of_sites(self, world: Conditions) -> float:
        """Return the share of sites on which the plan must hold in a world; 0 if all its sites are alike."""
        if not world.channel.is_in_doubt:
            return 0.0
        return USUAL_SITES if self.min_sites is None else self.min_sites

    @property
    def world(self) -> Conditions:
        """The conditions, or else the paper's."""
        return self.conditions or Conditions()

    def moments_on(self, scenario: Scenario) -> Moments | None:
        """Those of the channel and the radios, if they give all the MSEs that are asked; None if only sampling can."""
        moments = moments_of(self.world.model_copy(update={"data": Data()}), scenario.fleet.elements)
        return None if self.max_outage and moments and moments.mean < 1 else moments

    def has_closed_form(self, scenario: Scenario) -> bool:
        """Say whether a formula shows that a plan meets the needs. None gives the error of a function of any data."""
        return self.moments_on(scenario) is not None and not (
            any(cluster.max_error for cluster in scenario.clusters) and not self.world.data.is_the_papers
        )

    def mse_targets(self, scenario: Scenario) -> Array:
        """Return each cluster's MSE target, less the margin."""
        return np.asarray([target_of(each) for each in scenario.clusters] / from_db(self.margin_db))

    def delay_caps_s(self, scenario: Scenario) -> Array:
        """Return the longest wait that each cluster accepts; infinite where there is no cap."""
        return np.array([min(c.max_delay_s or np.inf, self.max_delay_s or np.inf) for c in scenario.clusters])
