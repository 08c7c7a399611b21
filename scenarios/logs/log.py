"""A flight as it was logged, before it is cleaned."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ...models.support.types import Array


@dataclass
class Log:
    """Arrays have an entry for each row or record."""

    times_s: Array
    places: Array
    """``[row, 2]``: latitude and longitude, or x and y in metres. NaN where there is no fix."""
    in_degrees: bool
    where: Callable[[int], str]
    """Gives the start of a message about a row."""
    unit_known: bool = True
    """If not, the times are in the log's own unit."""
    clock_s: float | None = None
    """The time of day or Unix time at which its times read 0, if the log tells."""
    heights_m: Array | None = None
    """Above the ground or the take-off."""
    uavs: Array | None = None
    """If the log itself numbers them."""
    inferred: list[str] = field(default_factory=list)
