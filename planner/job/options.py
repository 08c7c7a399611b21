"""How to search, as opposed to what for."""

import warnings
from typing import Literal, Self

from ...models.errors import InputWarning
from ...models.plans.figures import Preference
from ...models.support.schema import Positive, Table
from ...models.support.types import Method, Scheme

Solver = Literal["clarabel", "scs"]
Scheduling = Literal["exact", "dual"]


class Options(Table):
    """The choices of `plan` that are plain values."""

    method: Method = "fast"
    scheme: Scheme = "joint"
    solver: Solver = "clarabel"
    scheduling: Scheduling = "exact"
    time_limit_s: Positive | None = None
    prefer: Preference = "delay"
    """What the fast method seeks first once the counts are settled."""

    @classmethod
    def of(
        cls, method: str, scheme: str, solver: str, scheduling: str, time_limit_s: float | None, prefer: str
    ) -> Self:
        """Validate a caller's arguments."""
        values = (method, scheme, solver, scheduling, time_limit_s, prefer)
        options = cls.from_dict(dict(zip(cls.model_fields, values, strict=True)))
        if options.method == "fast" and (solver, scheduling) != (cls().solver, cls().scheduling):
            warnings.warn("solver and scheduling apply to the paper's method alone", InputWarning, stacklevel=3)
        return options
