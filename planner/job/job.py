"""What all the searches of one job share, and what each of them is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...models.quantities import Quantity
from ...models.support.types import Array
from .context import Context
from .options import Options

Aim = Literal["count", "polish", "delay", "margin", "energy", "mse"]
"""What a search seeks once the counts are settled: nothing, only the polish, or also the least of some figure."""


class Goal(NamedTuple):
    """Its counts are levels, as `Counts` defines them."""

    aim: Aim
    at_least: int = 1
    """A plan with fewer tasks is of no use, so a search may give up once it knows that it has no more."""
    caution: float = 1.0
    """The forecast aims this many times below each target, where a simulation has shown that it was too hopeful."""
    way: int = 0
    """Which of its ways to do a task an access is to use."""


@dataclass(frozen=True)
class Job:
    options: Options
    context: Context
    hint_m: Array | None = None
    """A path that did well on a like scenario, from which the fast method starts."""
    given_path_m: Array | None = None
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    """By cluster, those whose error in the sensor's unit only a forecast shows."""
