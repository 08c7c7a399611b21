"""Plain data as CSV and JSON text, in which users' words stay words."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

from ..models.support.schema import as_text


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """Return UTF-8 CSV."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in (header, *rows))
    return text.getvalue().encode()


def json_bytes(data: Any, indent: int | None = None) -> bytes:
    """Return strict JSON in UTF-8, with a final newline."""
    return (json.dumps(data, ensure_ascii=False, allow_nan=False, indent=indent) + "\n").encode()
