"""The base of every validated table, and the wording of its errors."""

import numbers
import reprlib
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ..errors import InputError, suggest

_ERRORS_SHOWN, _LONGEST_POINT = 5, 3
_WANTED = {
    "bool_type": "should be a valid boolean",
    "finite_number": "should be a finite number",
    "float_type": "should be a valid number",
    "greater_than": "should be greater than {gt}",
    "greater_than_equal": "should be greater than or equal to {ge}",
    "int_type": "should be a valid integer",
    "less_than": "should be less than {lt}",
    "less_than_equal": "should be less than or equal to {le}",
    "literal_error": "should be {expected}",
    "string_too_long": "should have at most {max_length} characters",
    "string_too_short": "should have at least {min_length} character",
    "string_type": "should be a valid string",
    "too_long": "the list should have at most {max_length} items, not {actual_length}",
}
"""Our words for pydantic's kinds of error."""


def _whole(value: Any) -> Any:
    """Take 3.0 and NumPy's integers as whole numbers: MATLAB and NumPy write them so."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    return value


def _printable(text: str) -> str:
    if any(ord(c) < 32 or 127 <= ord(c) < 160 or 0xD800 <= ord(c) < 0xE000 or c in "\ufffe\uffff" for c in text):
        raise ValueError(f"{text!r} holds a control character; use printable text")
    return text


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0, le=1e9)]
NonNegative = Annotated[Number, Field(ge=0, le=1e9)]
Index = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(_whole)]
Count = Annotated[int, Field(strict=True, ge=1, lt=2**63), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=200), AfterValidator(_printable)]
Metres = Annotated[Number, Field(ge=-1e8, le=1e8)]
Point = tuple[Metres, Metres]


def one_of(names: Collection[str]) -> AfterValidator:
    """Return the check of a key that names one of some kinds. More may be added to ``names`` later."""

    def known(name: str) -> str:
        if name not in names:
            raise ValueError(f"there is no {name!r}; {suggest(name, names)}")
        return name

    return AfterValidator(known)


class Table(BaseModel):
    """An immutable table of keys that refuses the keys it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def from_dict(cls, data: Any, source: str = "") -> Self:
        """Validate plain data. Raises `InputError`, naming ``source`` and each bad key."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            faults = error.errors(include_url=False)
            # A misspelt key also shows as a missing one; the misspelling is the more useful news.
            faults.sort(key=lambda fault: fault["type"] != "extra_forbidden")
            faults = [f for f in faults if f["type"] != "too_short" or not _has_items(f["input"])] or faults
            lines = [_describe(cls, fault) for fault in faults[:_ERRORS_SHOWN]]
            if len(faults) > _ERRORS_SHOWN:
                lines.append(f"and {len(faults) - _ERRORS_SHOWN} more")
            raise InputError("\n".join(f"{source}: {line}" if source else line for line in lines)) from None

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that `from_dict` turns back into an equal table."""
        return self.model_dump(mode="json", exclude_none=True)


def table_in(annotation: Any) -> type[BaseModel] | None:
    """Return the table type inside an annotation such as ``tuple[Cluster, ...] | None``."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def dotted_keys(table: type[BaseModel]) -> list[str]:
    """Return every key of a table and of its subtables, as in ``fleet.count``."""
    keys = []
    for name, field in table.model_fields.items():
        inner = table_in(field.annotation)
        keys += [f"{name}.{key}" for key in dotted_keys(inner)] if inner else [name]
    return keys


def _has_items(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0


def _unknown_key(root: type[BaseModel], location: Sequence[Any]) -> str:
    table = root
    for part in location[:-1]:
        if isinstance(part, str) and part in table.model_fields:
            table = table_in(table.model_fields[part].annotation) or table
    elsewhere = [key for key in dotted_keys(root) if key.split(".")[-1] == location[-1]]
    if elsewhere:
        return f"unknown key here; did you mean {elsewhere[0]!r}?"
    return f"unknown key; {suggest(str(location[-1]), table.model_fields)}"


def _describe(root: type[BaseModel], fault: Mapping[str, Any]) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    found = reprlib.repr(fault["input"])
    match fault["type"]:
        case "extra_forbidden":
            text = _unknown_key(root, fault["loc"])
        case "missing":
            text = "is missing; add it"
        case "value_error":
            text = str(fault["ctx"]["error"])
        case "model_type" | "dict_type":
            text = f"should be a table of keys, but is {found}"
        case "tuple_type" | "list_type":
            text = f"should be a list, but is {found}"
        case "too_long" if fault["ctx"]["max_length"] > _LONGEST_POINT:
            most, given = fault["ctx"]["max_length"], len(fault["input"])
            text = f"has {given:,} entries, and the limit is {most:,}; merge some, or leave some out"
        case "too_short":
            text = "should not be empty"
        case kind if kind in _WANTED:
            facts = {name: _short(value) for name, value in fault.get("ctx", {}).items()}
            text = f"{_WANTED[kind].format_map(facts)}, but is {found}"
        case _:
            text = f"{fault['msg']}, but is {found}"
    return f"{key}: {text}" if key else text


def _short(value: object) -> object:
    """Return a limit as it reads best: 1e+09, and 0 for 0.0."""
    if not isinstance(value, int | float):
        return value
    return f"{value:g}" if abs(value) >= 1e8 else f"{value:.8g}"
