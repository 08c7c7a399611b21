"""What a search is lent by its caller. Only the deadline can change what it finds."""

from dataclasses import dataclass, field
from typing import Any

from ..models.support.types import Progress, no_progress
from .deadline import Deadline
from .workers import Workers


@dataclass(frozen=True)
class Context:
    deadline: Deadline = field(default_factory=Deadline)
    progress: Progress = no_progress
    workers: Workers = field(default_factory=Workers)

    def report(self, stage: str, done: float = 0, total: float = 1) -> None:
        """Tell the caller what is being done. A callback that raises `KeyboardInterrupt` asks the search to stop."""
        try:
            self.progress(stage, done, total)
        except KeyboardInterrupt:
            self.deadline.stopped = True

    def __reduce__(self) -> tuple[Any, ...]:
        """In a helper process, a search keeps its deadline, reports nothing, and has no helpers of its own."""
        return Context, (self.deadline,)
