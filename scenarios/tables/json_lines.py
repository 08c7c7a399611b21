"""The rows of a table that is kept as JSON: an object on each line, or one list of objects."""

import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ...models.support import limits
from ..reading import warn
from .delimited import Row, too_many_cells


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*"', text))


def json_rows(path: Path, text: str) -> Iterator[Row]:
    """Yield a header, and then the rows. Nested keys are joined by dots, and a list of objects gives a row for each."""
    rows: list[tuple[int, dict[str, str]]] = []
    header: dict[str, None] = {}
    for number, record in _records(path, text):
        for cells in _flattened(record, ""):
            rows.append((number, cells))
            header |= dict.fromkeys(cells)
            if len(rows) * len(header) > limits.MAX_TABLE_CELLS:
                raise too_many_cells(path)
    yield 1, list(header)
    yield from ((number, [cells.get(key, "") for key in header]) for number, cells in rows)


def _records(path: Path, text: str) -> Iterator[tuple[int, Any]]:
    is_one_list = text.lstrip().startswith("[")
    lines = [text] if is_one_list else text.split("\n")
    for number, line in enumerate(lines, start=1):
        try:
            value = json.loads(line) if line.strip() else []
        except (ValueError, RecursionError) as error:
            if number < len(lines) or number == 1:
                raise InputError(f"{path}: row {number}: is no JSON ({error}); write one object on each line") from None
            warn(f"{path}: row {number}: is cut short, so the file is read up to the row before")
        else:
            yield from enumerate(value if isinstance(value, list) else [value], start=number)


def _flattened(value: Any, key: str) -> Iterator[dict[str, str]]:
    if isinstance(value, dict):
        parts = (_flattened(each, f"{key}.{name}".lstrip(".")) for name, each in value.items())
        yield from ({k: cell for part in row for k, cell in part.items()} for row in itertools.product(*parts))
    elif isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        yield from (row for each in value for row in _flattened(each, key))
    elif value is None or value == []:
        yield {key: ""} if value is None else {}
    else:
        yield {key: value if isinstance(value, str) else json.dumps(value)}
