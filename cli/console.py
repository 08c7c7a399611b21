"""How a command talks: progress and complaints on stderr, its answer on stdout, and its exit status."""

import contextlib
import io
import json
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import typer

if TYPE_CHECKING:
    from rich.progress import Progress

    from ..reports.figures import FigureFormat

_NO, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


class Talk:
    """One command's conversation."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._bar: Progress | None = None
        self._warned: set[str] = set()

    def progress(self, stage: str, done: float, total: float) -> None:
        if not sys.stderr.isatty():
            return
        self._bar = self._bar or _start_bar()
        if not self._bar.tasks or self._bar.tasks[0].description != stage or done < self._bar.tasks[0].completed:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(stage)
        self._bar.update(self._bar.task_ids[0], completed=done, total=total)

    def answer(self, data: dict[str, Any], lines: Iterable[Any], *, yes: bool = True) -> None:
        """Print ``data`` as JSON, or else ``lines`` for a person. If not ``yes``, exit with status 1."""
        self.stop_bar()
        if self._as_json:
            print(json.dumps(data, allow_nan=False))
        else:
            from rich.console import Console
            from rich.text import Text

            piped = not sys.stdout.isatty()
            console = Console(markup=False, highlight=False, emoji=False, width=160 if piped else None)
            for line in lines:
                console.print(line, soft_wrap=piped and isinstance(line, str | Text))
        if not yes:
            raise typer.Exit(_NO)

    def warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._warned:
            self._warned.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    def give_up(self, label: str, message: str, status: int) -> NoReturn:
        self.stop_bar()
        print(f"{label}: {message}", file=sys.stderr)
        if self._as_json:
            print(json.dumps({"error": message, "exit_status": status}))
        raise typer.Exit(status)

    def stop_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


class _Notes(logging.Handler):
    """Prints what the readers inferred, each line once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        line = record.getMessage()
        if line not in self._said:
            self._said.add(line)
            print(f"note: {line}", file=sys.stderr)


@contextlib.contextmanager
def talking(as_json: bool) -> Iterator[Talk]:
    """Turn the library's errors and warnings into messages and exit statuses."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    from ..models import InputError, InputWarning, NoPlanError

    talk = Talk(as_json)
    notes = _Notes()
    logger = logging.getLogger("aircomp")
    logger.addHandler(notes)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = talk.warn
            yield talk
    except InputError as error:
        talk.give_up("error", str(error), _BAD_INPUT)
    except MemoryError:
        talk.give_up("error", "out of memory; use fewer slots, devices or threads", _BAD_INPUT)
    except NoPlanError as error:
        talk.give_up("no plan", str(error), _NO)
    except KeyboardInterrupt:
        talk.give_up("stopped", "interrupted; earlier results are whole", _INTERRUPTED)
    finally:
        talk.stop_bar()
        logger.removeHandler(notes)


def figure_formats(text: str) -> "list[FigureFormat]":
    from ..reports.figures import check_formats

    return check_formats([] if text == "none" else [name.strip().lower() for name in text.split(",")])


def _start_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=600,
    )
    bar.start()
    return bar
