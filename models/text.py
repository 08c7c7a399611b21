"""Plain data as CSV and JSON text, in which users' words stay words."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """Return UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@") else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)
    return text.getvalue().encode()


def json_bytes(data: Any, indent: int | None = None) -> bytes:
    """Return strict JSON in UTF-8, with a final newline."""
    return (json.dumps(data, ensure_ascii=False, allow_nan=False, indent=indent) + "\n").encode()


def plural(count: int, noun: str) -> str:
    """Return "1 task" or "1,200 tasks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
