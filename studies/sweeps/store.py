"""Computing points, and keeping each under the hash of its inputs so that none is computed twice."""

import contextlib
import json
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from ...models.errors import AircompError, InputError
from ...models.plans.file_format import VERSION, plan_from_dict, require_format
from ...models.plans.plan import Plan
from ...models.support.types import Progress
from ...scenarios.encoding import json_bytes
from ...scenarios.reading import read_document
from ...scenarios.writing import write_file
from ..measures import MEASURES
from .grid import Point
from .jobs import OwnCode, code_fingerprint, key_of, own_plan_job, plan_job, play_job
from .workers import Workers

Row = dict[str, Any]
_POINT_FORMAT = "aircomp-sweep-point"
_MOST_WAITING = 500
"""Points that wait for a plan hold their inputs in memory, so their number is capped."""


class Store:
    """The folders ``plans`` and ``points`` of a study. A file that does not read is computed again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def plan_json(self, key: str) -> str | None:
        with contextlib.suppress(InputError):
            data = read_document(self._folder / "plans" / f"{key}.json", is_ours=True)
            return json.dumps(data) if data.keys() & {"links", "no_plan"} else None
        return None

    def plan(self, row: Row) -> Plan | None:
        """Return the plan behind a row, if it has one."""
        data = json.loads(self.plan_json(row["plan"]) or "{}")
        return plan_from_dict(data, row["plan"]) if "links" in data else None

    def measures(self, key: str) -> Row | None:
        with contextlib.suppress(InputError, KeyError, TypeError, ValueError):
            data = read_document(self._folder / "points" / f"{key}.json", is_ours=True)
            require_format(data, _POINT_FORMAT, key)
            return dict(data["measures"])
        return None

    def keep_plan(self, key: str, plan_json: str) -> None:
        write_file(self._folder / "plans" / f"{key}.json", plan_json.encode())

    def keep_measures(self, key: str, measures: Row) -> None:
        record = {"format": _POINT_FORMAT, "version": VERSION, "measures": measures}
        write_file(self._folder / "points" / f"{key}.json", json_bytes(record))


def compute(
    points: Iterable[Point],
    total: int,
    store: Store,
    start: Callable[[], AbstractContextManager[Workers]],
    progress: Progress,
    own: OwnCode | None = None,
) -> tuple[list[Row], int]:
    """Return a row for each point, in order, and how many came from the store. Workers start only if needed."""
    with contextlib.ExitStack() as stack:
        dispatcher = _Dispatcher(
            store,
            lambda: stack.enter_context(start()),
            lambda done: progress("Sweeping", done, total),
            own or OwnCode(),
        )
        for point in points:
            dispatcher.add(point)
        dispatcher.finish()
    return dispatcher.rows, dispatcher.reused


class _Dispatcher:
    """Keeps a few more jobs under way than there are workers. A point's plan comes first, and is shared."""

    def __init__(self, store: Store, start: Callable[[], Workers], report: Callable[[int], None], own: OwnCode) -> None:
        self.rows: list[Row] = []
        self.reused = self._done = 0
        self._store, self._start, self._report = store, start, report
        self._workers: Workers | None = None
        self._window = 1
        self._running: dict[Future[Any], tuple[str, Row | None]] = {}
        self._waiting: dict[str, list[tuple[Row, Point]]] = {}
        self._ready: deque[tuple[Row, str, Point, str]] = deque()
        self._failed_plans: dict[str, Row] = {}
        self._own, self._this_sweep = own, uuid.uuid4().hex
        """What rests on the caller's effects or aggregate is kept under this name, which no later sweep has."""
        self._planner, self._own_plans = own.planner, dict[str, str]()
        """The caller's function may have changed since the last sweep, so it is always asked. Its plans are then kept
        under the hash of their content, which is noted here for the hash of their inputs."""

    def add(self, point: Point) -> None:
        row = point.labels | dict.fromkeys(MEASURES) | {"plan": None}
        self.rows.append(row)
        if point.error is None:
            self._route(row, point)
        else:
            self._fill(row, {"verdict": "error", "error": point.error})
        self._submit_ready()
        while len(self._running) >= self._window or sum(map(len, self._waiting.values())) > _MOST_WAITING:
            self._collect()

    def _route(self, row: Row, point: Point, plan_json: str | None = None) -> None:
        """Fill a row from the store, or have it wait for its plan, or queue its simulation."""
        inputs_key = key_of(point.planning, self._own.aggregate and self._this_sweep)
        plan_key = row["plan"] = self._own_plans.get(inputs_key, inputs_key)
        key = key_of(plan_key, point.playing, (self._own.effects or self._own.aggregate) and self._this_sweep)
        known = self._store.measures(key)
        if known is not None:
            self.reused += 1
            self._fill(row, known)
        elif plan_key in self._failed_plans:
            self._fill(row, self._failed_plans[plan_key])
        elif plan_key in self._waiting:
            self._waiting[plan_key].append((row, point))
        elif (plan_json := plan_json or self._store.plan_json(plan_key)) is not None:
            self._ready.append((row, key, point, plan_json))
        else:
            self._waiting[plan_key] = [(row, point)]
            if self._planner:
                self._submit(plan_key, None, own_plan_job, point.planning, self._planner)
            else:
                self._submit(plan_key, None, plan_job, point.planning, self._own.aggregate)

    def _planned(self, inputs_key: str, plan_json: str) -> None:
        if self._planner:
            self._own_plans[inputs_key] = key_of(plan_json)
        self._store.keep_plan(self._own_plans.get(inputs_key, inputs_key), plan_json)
        for row, point in self._waiting.pop(inputs_key):
            self._route(row, point, plan_json)

    def finish(self) -> None:
        while self._running:
            self._collect()

    def _submit(self, key: str, row: Row | None, job: Callable[..., Any], *inputs: Any) -> None:
        self._workers = self._workers or self._start()
        self._running[self._workers.executor.submit(job, code_fingerprint(), *inputs)] = key, row
        if len(self._running) >= self._window:
            self._window = 2 * self._workers.count() + 1

    def _submit_ready(self) -> None:
        while self._ready and len(self._running) < self._window:
            row, key, point, plan_json = self._ready.popleft()
            self._submit(key, row, play_job, plan_json, point.playing, self._own)

    def _collect(self) -> None:
        for future in wait(self._running, return_when=FIRST_COMPLETED).done:
            key, row = self._running.pop(future)
            failure = _failure(future)
            if row is not None:
                if failure is None:
                    self._store.keep_measures(key, future.result())
                self._fill(row, failure or future.result())
            elif failure:  # Failures are not stored, so the next sweep tries them again.
                self._failed_plans[key] = failure
                for waiting_row, _ in self._waiting.pop(key):
                    self._fill(waiting_row, failure)
            else:
                self._planned(key, future.result())
        self._submit_ready()

    def _fill(self, row: Row, measures: Row) -> None:
        row.update(measures)
        self._done += 1
        self._report(self._done)


def _failure(future: Future[Any]) -> Row | None:
    if future.cancelled():
        raise InputError("scheduler: the connection was lost; run the same sweep again to go on from here")
    error = future.exception()
    if error is None:
        return None
    return {
        "verdict": "error",
        "error": str(error) if isinstance(error, AircompError) else f"{type(error).__name__}: {error}",
    }
