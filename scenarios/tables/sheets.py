"""A table as columns under a header, without its title, comments and rows of units."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

from ...models.errors import InputError
from ...models.support.schema import Flag, Name, Table
from ..reading import warn
from .headers import UNITS, Role, is_time_format, matches, parse_heading

_GAPS = frozenset(("", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—", "?", "missing"))


class TableFile(Table):
    """A table's file, and the keys that settle what the file leaves open."""

    file: Name
    columns: dict[Role, Name] | None = None
    """The header of a column, by its role."""
    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    day_first: Flag | None = None

    def key_of(self, role: str) -> str:
        """Return the key by which the user names the column of a role."""
        return f"columns.{role}"

    def header_mend(self, example: str) -> str:
        """Return what to do about a header that does not name the roles."""
        return f"Rename the columns, or name them with the key columns = {{{example}}}"

    def naming(self, role: str, heading: str) -> str:
        """Return the end of a sentence that says how to name a role's column, if one can."""
        return f', or name it with the key columns = {{{role} = "{heading}"}}'


class BareFile(TableFile):
    """A table that is given by its name alone, so that no key can mend it."""

    def header_mend(self, example: str) -> str:
        return "Rename the columns"

    def naming(self, role: str, heading: str) -> str:
        return ""


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


@dataclass(frozen=True)
class Sheet:
    """A table's header, and below it ``columns[column][row]`` of trimmed cells."""

    path: Path
    options: TableFile
    header: list[str]
    numbers: list[int]
    """Of the rows, in the file."""
    columns: list[list[str]]
    units: list[str] = field(default_factory=list)
    """From a row of units, if there is one."""
    delimiter: str = ""
    inferred: list[str] = field(default_factory=list)
    """What was taken for granted, to be told to the user."""
    cut_short: bool = False
    """Whether the text ends within a line."""

    def candidates(self, role: str) -> list[int]:
        """Return the columns that could play a role, the likeliest first."""
        return [column for _, column in matches(self.header, role, self.options.columns)]

    def find(self, role: str) -> int | None:
        """Return the column that plays a role, if one does."""
        found = matches(self.header, role, self.options.columns)
        if not found:
            return None
        best = [column for looseness, column in found if looseness == found[0].looseness]
        if role in ("lat", "lon") and found[0].looseness:  # One that never changes is of the take-off, say.
            best = [column for column in best if len(set(self.columns[column])) > 1] or best
        if len(best) > 1 and role not in ("id", "height"):  # Those often stand side by side, and the first will do.
            first, second = (self.header[column] for column in best[:2])
            raise InputError(
                f"{self.path}: both {first!r} and {second!r} could be the {role} column; "
                f"remove one{self.options.naming(role, first)}"
            )
        if found[0].looseness and (fact := f"{role} is {self.header[best[0]]!r}") not in self.inferred:
            self.inferred.append(fact)
        return best[0]

    def names_outright(self, role: str) -> bool:
        return any(not looseness for looseness, _ in matches(self.header, role, self.options.columns))

    def unit(self, column: int) -> str:
        return parse_heading(self.header[column]).unit or (self.units[column] if self.units else "")

    def scale(self, column: int, role: str) -> float:
        """Return the factor from a column's unit to degrees, metres or seconds."""
        unit, usual = self.unit(column), next(iter(UNITS[role]))
        if unit and unit not in UNITS[role] and not (role in ("time", "date") and is_time_format(unit)):
            message = f"{self.path}: column {self.header[column]!r}: {unit!r} is no unit for {role}"
            if role not in (self.options.columns or {}):
                raise InputError(f"{message}; use {usual}, or rename the column")
            warn(f"{message} that is known here, so it is read as {usual}")
        return UNITS[role].get(unit, 1.0)

    def only(self, rows: Sequence[int]) -> Self:
        """Return the sheet with these of its rows."""
        if len(rows) == len(self.numbers):
            return self
        columns = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, numbers=[self.numbers[row] for row in rows], columns=columns)

    def where(self, index: int, column: int | None = None) -> str:
        """Return the start of a message about the ``index``-th row."""
        place = f"{self.path}: row {self.numbers[index]}"
        return place if column is None else f"{place}, column {self.header[column]!r}"
