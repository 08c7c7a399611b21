"""Atomic writes: a failure or Ctrl-C leaves what was there before whole."""

import contextlib
import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path

from ..models.errors import InputError
from .encoding import json_bytes
from .interrupts import holding_ctrl_c
from .reading import PathLike

_MARKER = ".aircomp.json"
_STAGED = ".aircomp-tmp"


def write_file(path: PathLike, content: bytes) -> None:
    """Replace one file in a single step."""
    write_files({Path(path): content})


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write every file beside its place first, and move them in only once all are on the disk."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if path.exists() and not path.is_file():
                raise InputError(f"{path}: is a folder or a device; give a file's name")
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{secrets.token_hex(6)}{_STAGED}")
            with staged[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        with holding_ctrl_c():
            for path, temporary in staged.items():
                os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); free space or choose another place") from None
    finally:
        for temporary in staged.values():
            with contextlib.suppress(OSError):
                temporary.unlink()


def claim_folder(folder: PathLike, kind: str) -> dict[str, str] | None:
    """Raise `InputError` unless the folder is new, empty, or one of this kind that we wrote.

    Returns the group of each file that we put there, or None if the folder is not yet ours. Nothing is created.
    """
    path = Path(folder)
    try:
        nearest = next(place for place in (path.absolute(), *path.absolute().parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: is a file, not a folder; choose another place")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest}: is read-only; choose another place")
        if not path.exists() or all(entry.name.endswith(_STAGED) for entry in path.iterdir()):
            return None
    except OSError as error:
        raise InputError(f"{path}: cannot be used ({error.strerror}); choose another place") from None
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        marker = json.loads((path / _MARKER).read_bytes())
        if marker["kind"] == kind:
            return {name: group for name, group in marker["files"].items() if name == Path(name).name}
    raise InputError(f"{path}: already holds files, and is no aircomp {kind} folder; choose a new or empty folder")


def write_folder(folder: PathLike, kind: str, files: Mapping[str, bytes], *, group: str = "") -> None:
    """Fill a folder that `claim_folder` allows. Files that the user added are never touched.

    Our earlier files of the same ``group`` that are not written again are removed.
    """
    path, before = Path(folder), claim_folder(folder, kind) or {}
    for name in files:
        if name not in before and (path / name).exists():
            raise InputError(f"{path / name}: was not written by aircomp; move it, or choose another folder")
    owned = {name: other for name, other in before.items() if other != group} | dict.fromkeys(files, group)
    for stale in path.glob(f".*{_STAGED}"):  # Left by a writer that was killed.
        with contextlib.suppress(OSError):
            stale.unlink()
    # Files are moved in one by one. So the marker, which goes first, says until the end that they may be a mixture.
    unfinished = {path / _MARKER: json_bytes({"kind": kind, "files": before | owned, "unfinished": True})}
    with holding_ctrl_c():
        write_files(unfinished | {path / name: content for name, content in files.items()})
        for name in set(before) - set(owned):
            with contextlib.suppress(OSError):
                (path / name).unlink()
        write_file(path / _MARKER, json_bytes({"kind": kind, "files": owned}))


def require_finished(folder: PathLike) -> None:
    """Raise `InputError` if the last writing of a folder was cut off half way."""
    with contextlib.suppress(OSError, json.JSONDecodeError, UnicodeError, AttributeError, RecursionError):
        if json.loads((Path(folder) / _MARKER).read_bytes()).get("unfinished"):
            raise InputError(
                f"{folder}: its command was stopped as it wrote, so it may mix two runs; run that command again"
            )
