"""Plain data as JSON text."""

import json
from typing import Any


def json_bytes(data: Any, indent: int | None = None) -> bytes:
    """Return strict JSON in UTF-8, with a final newline."""
    return (json.dumps(data, ensure_ascii=False, allow_nan=False, indent=indent) + "\n").encode()
