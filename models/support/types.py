"""Type aliases shared by every package."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy.typing as npt

Array: TypeAlias = npt.NDArray[Any]
Method: TypeAlias = Literal["fast", "paper"]
Scheme: TypeAlias = Literal["joint", "static", "equal-power", "orthogonal"]

Progress: TypeAlias = Callable[[str, float, float], None]
"""Called with what is being done, how much of it is done, and the total."""


def no_progress(stage: str, done: float, total: float) -> None:
    """The progress callback that ignores its reports."""
