import errno
import os
import signal
from pathlib import Path

import pytest

from aircomp.models import InputError
from aircomp.scenarios import save_plan
from aircomp.scenarios.writing import write_folder
from helpers import small_plan

OLD, NEW = {"a": b"old a", "b": b"old b"}, {"a": b"new a", "c": b"new c"}


def visible():
    return {path.name: path.read_bytes() for path in Path("out").iterdir() if path.name != ".aircomp.json"}


def test_a_second_write_replaces_ours_and_keeps_the_users():
    write_folder("out", "run", OLD)
    Path("out/notes").write_bytes(b"mine")
    write_folder("out", "run", NEW)
    assert visible() == NEW | {"notes": b"mine"}
    with pytest.raises(InputError, match="notes: was not written by aircomp"):
        write_folder("out", "run", {"notes": b""})


def test_groups_replace_only_their_own_files():
    write_folder("out", "export", OLD, group="one")
    write_folder("out", "export", {"z": b""}, group="two")
    write_folder("out", "export", NEW, group="one")
    assert visible() == NEW | {"z": b""}


def test_other_folders_and_files_are_never_overwritten():
    write_folder("out", "sweep", OLD)
    for folder in ("out", "."):
        with pytest.raises(InputError, match="no aircomp run folder"):
            write_folder(folder, "run", NEW)
    with pytest.raises(InputError, match="exists and is not a plan file"):
        save_plan(small_plan(), "out/a")
    assert visible() == OLD


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left"), OSError(errno.EROFS, "Read-only"), KeyboardInterrupt()]
)
def test_a_failure_halfway_leaves_earlier_results_whole(monkeypatch, fault):
    write_folder("out", "run", OLD)
    calls = []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) == 3:
            raise fault

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        write_folder("out", "run", NEW)
    assert visible() == OLD


def test_ctrl_c_while_files_are_moved_in_waits_for_all_of_them(monkeypatch, ctrl_c):
    write_folder("out", "run", OLD)
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        write_folder("out", "run", dict.fromkeys(OLD, b"new"))
    assert visible() == dict.fromkeys(OLD, b"new")
