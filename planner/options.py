"""How to search, as opposed to what for."""

import warnings
from typing import Literal, Self

from ..models.errors import InputWarning
from ..models.schema import Positive, Table
from ..models.types import Method, Scheme

Solver = Literal["clarabel", "scs"]
Scheduling = Literal["exact", "dual"]


class Options(Table):
    """The choices of `plan` that are plain values."""

    method: Method = "fast"
    scheme: Scheme = "joint"
    solver: Solver = "clarabel"
    scheduling: Scheduling = "exact"
    time_limit_s: Positive | None = None

    @classmethod
    def of(cls, method: str, scheme: str, solver: str, scheduling: str, time_limit_s: float | None) -> Self:
        """Validate a caller's arguments."""
        values = (method, scheme, solver, scheduling, time_limit_s)
        options = cls.from_dict(dict(zip(cls.model_fields, values, strict=True)))
        if options.method == "fast" and (solver, scheduling) != (cls().solver, cls().scheduling):
            warnings.warn("solver and scheduling apply to the paper's method alone", InputWarning, stacklevel=3)
        return options
