"""The errors and warnings that the library raises on purpose, and the wording of their messages."""

import difflib
from collections.abc import Iterable


class AircompError(Exception):
    """Base of every error that aircomp raises on purpose."""


class InputError(AircompError, ValueError):
    """A file, key or argument cannot be used. The message says where, and how to mend it."""


class NoPlanError(AircompError):
    """The input is well formed, but no plan was found. The message gives the cause."""


class InputWarning(UserWarning):
    """An input is usable, but probably not what was meant."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return "did you mean ...?" for the nearest of ``known``, or else a list of them."""
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    near = near or [name for name in by_lower if len(word) > 2 and name.startswith(word.lower())]
    if near:
        return f"did you mean {by_lower[near[0]]!r}?"
    return "use one of: " + ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")


def plural(count: int, noun: str) -> str:
    """Return "1 task" or "1,200 tasks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def require(value: object, kind: type, name: str, source: str) -> None:
    """Raise `InputError` if an argument is of another kind, as when a file's name is given for its content."""
    if not isinstance(value, kind):
        raise InputError(f"{name}: should be of the type {kind.__name__}, but is {value!r:.60}; pass {source}")


def per_cent(share: float, digits: int = 2) -> str:
    """Return a share to so many digits, with no exponent. A share under 1 is never rounded up to 100%."""
    rounded = float(f"{100 * share:.{digits}g}")
    if share < 1 <= rounded / 100:
        return f"over {100 - 10.0 ** (2 - digits):g}%"
    return f"{rounded:,.10f}".rstrip("0").rstrip(".") + "%"
