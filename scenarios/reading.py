"""The one place where users' files become bytes, text, and TOML or JSON data."""

import io
import json
import logging
import os
import re
import tomllib
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from ..models.errors import InputError, InputWarning, suggest
from ..models.support import limits

PathLike: TypeAlias = str | os.PathLike[str]

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
"""Those that are recognised. The other code pages cannot be told from Windows-1252 in a table of numbers."""
_BLANK_BYTES = 8
_PACKAGE = Path(__file__).parent


def warn(message: str) -> None:
    """Tell the user of something suspicious, and go on."""
    warnings.warn(message, InputWarning, stacklevel=3)


def note(path: Path, facts: Sequence[str]) -> None:
    """Say in one line what was inferred about a file, if anything was. The commands print what this logger gets."""
    if facts:
        logging.getLogger("aircomp").info("%s: %s", path, "; ".join(facts))


def unpacked(path: Path) -> zipfile.ZipFile:
    """Return an archive that is safe to unpack in memory. Raises `zipfile.BadZipFile` if it is none."""
    archive = zipfile.ZipFile(io.BytesIO(read_bytes(path)))
    if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_FILE_BYTES:
        raise InputError(f"{path}: unpacks past the limit of {limits.MAX_FILE_BYTES >> 20} MiB for a file")
    return archive


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """Return a file's content, or raise `InputError`."""
    most = most or limits.MAX_FILE_BYTES
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file")
        too_large = path.stat().st_size > most
        with path.open("rb") as file:
            # A pipe or a device tells no size, so the read is capped too.
            size = -1 if path.is_file() else most
            content = b"" if too_large else file.read(size)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from None
    if too_large or len(content) >= most:
        raise InputError(f"{path}: is past the limit of {most >> 20} MiB for a file")
    return content


def read_text(path: Path, encoding: str | None = None, most: int | None = None) -> str:
    """Return a file's text with LF line ends, whatever its encoding and line ends were."""
    content = read_bytes(path, most)
    return _decoded(path, _without_a_blank_tail(path, content) if most else content, encoding)


def _without_a_blank_tail(path: Path, content: bytes) -> bytes:
    """A logger that loses power leaves zeros at the end of its file, perhaps with a scrap of a later line in them."""
    start = content.find(bytes(_BLANK_BYTES))
    if start <= 0 or content.find(b"\0") < start:
        return content
    last_line = content.rfind(b"\n", 0, start) + 1
    resumed = content.find(b"\n", content.rfind(b"\0")) + 1
    later = content[resumed:] if resumed else b""
    number = content.count(b"\n", 0, last_line) + 1
    if later.strip() or content.count(b"\n", start) > 1:  # Whole rows follow, or lie between two runs of zeros.
        raise InputError(
            f"{path}: line {number}: is damaged, with zero bytes amid the rows; cut them out, or split the log there"
        )
    if content[last_line:].strip(b"\0"):
        note(path, [f"it ends in zero bytes within line {number}, and is read up to the line before"])
    return content[:last_line]


def xml_text(path: Path, content: bytes) -> str:
    """Return XML as text without its declaration, which an editor that saves in another encoding leaves as it was."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", content, re.IGNORECASE)
    text = _decoded(path, content, declared[1].decode() if declared else None)
    return re.sub(r"^\s*<\?xml[^>]*>", "", text).lstrip(" ")


def _decoded(path: Path, content: bytes, code_page: str | None) -> str:
    """A ``code_page`` is the encoding of a file that is not in Unicode."""
    import chardet

    # Without a line end after it, a last letter of Windows-1252 would pass for UTF-8 that was cut short.
    whole = content if content[-1:].isascii() else content + b"\n\n"
    found = chardet.detect(whole, max_bytes=len(whole) + 1, include_encodings=_ENCODINGS)["encoding"]
    is_guessed = found == "Windows-1252"
    encoding = code_page if code_page and found in ("Windows-1252", "utf-8", None) else found or "utf-8"
    try:
        text = content.decode(encoding)
    except (LookupError, ValueError) as error:
        raise InputError(f"{path}: is not {code_page or 'readable'} text ({error}); save it as UTF-8") from None
    text = (re.sub("\r+\n|\r", "\n", text) if "\r" in text else text).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as UTF-8 text")
    # Every Windows code page has the degree sign in the same place, but not the letters.
    if is_guessed and not code_page and (word := re.search(r"\w*[À-ÿŠŽšžŒœ]\w*", text[:100_000])):
        line = text.count("\n", 0, word.start()) + 1
        warn(
            f"{path}: line {line}: not UTF-8, so read as Windows-1252, which gives {word[0]!r}; "
            "if that is wrong, save it as UTF-8 or set the key encoding"
        )
    return text


def read_our_text(path: Path) -> str:
    """Return the text of a file that we wrote or ship, which is UTF-8."""
    try:
        return read_bytes(path).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path}: is no longer the UTF-8 text that aircomp wrote; save it as UTF-8") from None


def read_document(path: Path, *, is_ours: bool = False) -> dict[str, Any]:
    """Return the tables of a TOML or JSON file, told apart by their content."""
    text = read_our_text(path) if is_ours or path.is_relative_to(_PACKAGE) else read_text(path)
    if not text.strip():
        raise InputError(f"{path}: is empty")
    is_json = text.lstrip().startswith("{") or path.suffix.lower() in (".json", ".geojson")
    return parse_document(text, str(path), is_json=is_json)


def parse_document(text: str, source: str, *, is_json: bool) -> dict[str, Any]:
    """Return the tables of TOML or JSON text. Errors name ``source``."""
    too_deep = InputError(f"{source}: is nested past the limit of {limits.MAX_NESTING} levels")
    if not is_json and re.search(rf"(?m)^[\s\[]*(?:[\w\"'-]+ *\. *){{{limits.MAX_NESTING}}}", text):
        raise too_deep
    try:
        data = json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        raise InputError(f"{source}: is not valid {kind}: {error}{_line_at_fault(text, error)}") from None
    if not isinstance(data, dict):
        raise InputError(f"{source}: should hold one object of keys, {{...}}, but holds a {type(data).__name__}")
    level: list[Any] = [data]
    for _ in range(limits.MAX_NESTING):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
    if level:
        raise too_deep
    return data


def _line_at_fault(text: str, error: ValueError) -> str:
    if isinstance(error, json.JSONDecodeError) and not text.rstrip().endswith("}"):
        return "; the file seems to be cut short"
    if found := re.search(r"line (\d+)", str(error)):
        line = text.split("\n")[int(found[1]) - 1].strip()
        return f"; mend {line!r}" if len(line) <= 80 else ""
    return ""


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice")
    return table


def bundled(folder: str) -> dict[str, Path]:
    """Return the TOML files that ship in a folder of this package, by name."""
    return {path.stem: path for path in sorted((_PACKAGE / folder).glob("*.toml"))}


def locate(source: PathLike, folder: str, kind: str) -> Path:
    """Return the file that ``source`` names: the user's own, or else a bundled one."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{source!r:.40}: should be the name of a file, or of {kind}")
    name, known = os.fspath(source), bundled(folder)
    if os.path.isfile(name):
        return Path(name)
    if name in known:
        if os.path.isfile(os.path.join(name, "plan.json")):
            note(Path(name), [f"is taken for {kind}; for the folder of that name, give ./{name}"])
        return known[name]
    if not os.path.exists(name) and re.fullmatch(r"[\w -]*", name):
        raise InputError(f"{name}: is neither a file nor {kind}; {suggest(name, known)}")
    return Path(name)


def beside(document: Path, name: str) -> Path:
    """Return the file that a document names, relative to it, with either kind of slash."""
    return document.parent / name.replace("\\", "/")
