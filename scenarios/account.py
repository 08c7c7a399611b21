"""The account that every reader keeps: each row, feature or record is used, or is left out for a stated reason."""

from collections import Counter
from pathlib import Path

from ..models.errors import InputError, plural


class Account:
    """Of the things of one kind that were ``found`` in a file."""

    def __init__(self, path: Path, thing: str, found: int) -> None:
        self._path, self._thing, self._found = path, thing, found
        self._left_out: Counter[str] = Counter()

    def leave_out(self, reason: str, count: int = 1) -> None:
        """``reason`` ends the sentence "skipped 3 rows ..."."""
        self._left_out[reason] += int(count)

    def close(self, used: int) -> list[str]:
        """Return what to tell the user. Raises `InputError` if anything is neither used nor left out."""
        if missing := self._found - used - self._left_out.total():
            raise InputError(
                f"{self._path}: of its {plural(self._found, self._thing)}, {abs(missing):,} cannot be accounted for; "
                "save it in a plainer form"
            )
        return [f"skipped {plural(count, self._thing)} {reason}" for reason, count in self._left_out.items() if count]
