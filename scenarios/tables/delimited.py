"""The rows of a text table, and the mark that splits them."""

import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias

from ...models.errors import InputError
from ...models.support import limits

Row: TypeAlias = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 100_000, 50
"""The delimiter is judged by so many rows at the end of so much text, which is past any title."""


def too_many_cells(path: Path) -> InputError:
    return InputError(f"{path}: is past the limit of {limits.MAX_TABLE_CELLS:,} cells for a table")


def delimited_rows(path: Path, text: str, is_header: Callable[[list[str]], bool]) -> tuple[Iterator[Row], str]:
    """Return the rows and their delimiter: the one that gives a header, or else the one that splits most rows."""
    if hint := re.match(r'(?i)"?sep=([^\w\n" ])"?\n', text):
        return _parse(path, text[hint.end() - 1 :], hint[1]), hint[1]
    samples = {mark: _sample(text[:_SAMPLE_CHARACTERS], mark) for mark in "\t;|, "}
    splitting = [mark for mark, rows in samples.items() if _mostly_split(rows)]
    headers = {
        mark: number
        for mark in splitting
        for number, cells in reversed(samples[mark])
        if len(cells) > 1 and is_header(cells) and (mark != " " or _split_by_spaces(samples[mark], number, is_header))
    }
    widths_by_spaces = {len(cells) for _, cells in samples[" "][-_SAMPLE_ROWS:]}
    only_spaces_split = splitting == [" "] and len(widths_by_spaces) == 1
    if by_marks := [mark for mark in headers if mark != " "]:
        delimiter = min(by_marks, key=headers.__getitem__)
    elif headers or (only_spaces_split and not any(is_header(cells) for _, cells in samples[","])):
        delimiter = " "
    else:
        delimiter = next((mark for mark in splitting if mark != " "), ",")
    if delimiter == " ":
        return map(_rejoined, _parse(path, text.replace("\t", " "), " ")), " "
    worded = [cells for _, cells in samples[","] if any(character.isalpha() for character in "".join(cells))]
    if delimiter == "," and worded and max(map(len, worded)) == 1 and all(len(cells) <= 2 for _, cells in samples[","]):
        # Every row with words has one cell: a single column, whose commas are decimal ones.
        return ((number, [",".join(cells).rstrip(",")]) for number, cells in _parse(path, text, ",")), ";"
    return _parse(path, text, delimiter), delimiter


def _sample(text: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=delimiter, skipinitialspace=True)
    with contextlib.suppress(csv.Error):  # Then this is not the delimiter, or reading the whole will say what is wrong.
        rows += ((reader.line_num, cells) for cells in reader if "".join(cells).strip())
    return list(map(_rejoined, rows)) if delimiter == " " else rows


def _mostly_split(rows: list[Row]) -> bool:
    widths = [len(cells) for _, cells in rows if not cells[0].startswith("# ") or len(cells) > 1][-_SAMPLE_ROWS:]
    return 2 * sum(width > 1 for width in widths) > len(widths) or min(widths[-2:], default=0) > 1


def _split_by_spaces(rows: list[Row], header: int, is_header: Callable[[list[str]], bool]) -> bool:
    """A single column can have spaces too, in its heading and in its dates."""
    cells = next(cells for number, cells in rows if number == header)
    return len(cells) > 2 or not is_header([" ".join(cells)]) or not re.search(r"\d:\d", " ".join(rows[-1][1][-1:]))


def _rejoined(row: Row) -> Row:
    """Undo the splits at a space before a unit in brackets, or before AM or PM."""
    cells: list[str] = []
    for cell in filter(None, row[1]):
        if cells and (cell[0] in "([" or cell in ("AM", "PM")) and cells[0][0] not in "([":
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return row[0], cells


def _parse(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))  # One at a time: a log can have millions.
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > start + 1 and any(c.count("\n") > 1 and c.count(delimiter) > 1 for c in cells):
                raise csv.Error("a cell runs over several rows")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: row {start}: {error}; is a quotation mark left open?") from None
