"""Rows of results as data frames, and as small tables in notebooks."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, TypeAlias

from ..errors import InputError

Rows: TypeAlias = Sequence[Mapping[str, Any]]
_ROWS_SHOWN = 12


def flat(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return one value a column. Nested keys are joined by "_", and an interval ``ci95`` becomes its two ends."""
    columns: dict[str, Any] = {}
    for key, value in record.items():
        if key.endswith("ci95"):
            columns[f"{prefix}{key}_low"], columns[f"{prefix}{key}_high"] = value or (None, None)
        elif isinstance(value, Mapping):
            columns |= flat(value, f"{prefix}{key}_")
        elif key != "percentiles":
            columns[prefix + key] = value
    return columns


def frame_of(rows: Rows) -> Any:
    """Return a ``pandas.DataFrame``, in which a missing figure is NaN."""
    try:
        import pandas as pd
    except ImportError:
        raise InputError("to_frame: needs pandas; pip install pandas") from None
    frame = pd.DataFrame(list(rows))
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def html_table(title: str, rows: Rows) -> str:
    """Return the first rows as HTML. All text stays text."""

    def cell(value: object) -> str:
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        return f"<td>{'' if value is None else escape(text)}</td>"

    names = [name for name in (rows[0] if rows else ()) if any(row.get(name) is not None for row in rows)]
    head = "".join(f"<th>{escape(name)}</th>" for name in names)
    body = "".join(f"<tr>{''.join(cell(row.get(name)) for name in names)}</tr>" for row in rows[:_ROWS_SHOWN])
    more = f"<p>and {len(rows) - _ROWS_SHOWN:,} more rows</p>" if len(rows) > _ROWS_SHOWN else ""
    return f"<p>{escape(title)}</p><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"
