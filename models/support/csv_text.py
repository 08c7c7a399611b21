"""Tables as CSV, in which users' words stay words."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any


def as_text(value: Any) -> Any:
    """Return a value for a table's cell. A name that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        return f"'{value}"
    return value


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """Return UTF-8 CSV."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in (header, *rows))
    return text.getvalue().encode()
