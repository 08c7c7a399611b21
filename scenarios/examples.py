"""Labelled examples to learn from: a user's table, or scikit-learn's digits."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..models.errors import InputError
from ..models.support.types import Array
from .reading import note
from .tables.cells import is_number, numbers
from .tables.layout import read_sheet
from .tables.sheets import TableFile, is_gap

DIGITS_CREDIT = "Optical Recognition of Handwritten Digits, by E. Alpaydin and C. Kaynak (UCI, CC BY 4.0)"
_LEAST_ROWS_A_CLASS = 2
"""On average. With fewer, the labels are measurements or ids."""


class Examples(NamedTuple):
    features: Array
    """``[row, feature]``."""
    labels: Array
    """``[row]``: classes, counted from 0."""
    source: str


class _LabelledTable(TableFile):
    def key_of(self, role: str) -> str:
        return "label"


def digits() -> Examples:
    try:
        from sklearn.datasets import load_digits
    except ImportError:
        raise InputError(
            "the digits come with scikit-learn; pip install 'uav-aircomp[learn]', or give --data"
        ) from None
    features, labels = load_digits(return_X_y=True)
    return Examples(features, labels, DIGITS_CREDIT)


def read_examples(path: Path, label: str) -> Examples:
    """Read a table with a column of classes. Its other columns of numbers are the features, but for an id."""
    options = _LabelledTable.from_dict({"file": "data", "columns": {"value": label}}, "label")
    sheet = read_sheet(path, options, [["value"]])
    target, identity = sheet.find("value"), sheet.find("id")
    assert target is not None
    for index in (index for index, cell in enumerate(sheet.columns[target]) if not cell):
        raise InputError(f"{sheet.where(index, target)}: is empty; give every row its class, or remove the row")
    classes, labels = np.unique(sheet.columns[target], return_inverse=True)
    if not 1 < len(classes) <= len(labels) / _LEAST_ROWS_A_CLASS:
        raise InputError(
            f"{path}: column {label!r}: has {len(classes):,} different values in {len(labels):,} rows; "
            "give a column of classes"
        )
    others = [column for column in range(len(sheet.header)) if column != target]
    numeric = [
        c
        for c in others
        if c != identity and sheet.header[c] and any(is_number(cell) for cell in sheet.columns[c] if not is_gap(cell))
    ]
    if not numeric:
        raise InputError(f"{path}: has no column of numbers beside {label!r}; add the features")
    left_out = [repr(sheet.header[column]) for column in others if column not in numeric]
    note(path, sheet.inferred + ([f"left out {', '.join(left_out)}"] if left_out else []))
    return Examples(numbers(sheet, numeric), labels, path.name)
