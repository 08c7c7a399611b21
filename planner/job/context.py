"""What a search is lent by its caller. Only the deadline can change what it finds."""

from dataclasses import dataclass, field

from ...models.support.types import Progress, no_progress
from .deadline import Deadline


@dataclass(frozen=True)
class Context:
    deadline: Deadline = field(default_factory=Deadline)
    progress: Progress = no_progress

    def report(self, stage: str, done: float = 0, total: float = 1) -> None:
        """Tell the caller what is being done. A callback that raises `KeyboardInterrupt` asks the search to stop."""
        try:
            self.progress(stage, done, total)
        except KeyboardInterrupt:
            self.deadline.stopped = True
