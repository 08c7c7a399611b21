"""Headless figures. Only the modules that draw load Matplotlib."""

from collections.abc import Iterable
from typing import Literal, TypeAlias, cast, get_args

from ...models.errors import InputError, suggest

FigureFormat: TypeAlias = Literal["png", "pdf", "svg"]


def check_formats(formats: Iterable[str]) -> list[FigureFormat]:
    """Return the formats, each once, or raise `InputError`."""
    names = list(dict.fromkeys(formats))
    for name in names:
        if name not in get_args(FigureFormat):
            raise InputError(f"figures: {name!r} is no format; {suggest(name, get_args(FigureFormat))}")
    return cast(list[FigureFormat], names)
