"""The trade-off of tasks against access delay, with a valid plan for each point."""

import importlib.util
import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..models import Conditions, InputWarning, NoPlanError, Plan, Scenario
from ..models.errors import plural
from ..models.plans.delay import access_delays_s, digital_tasks
from ..models.plans.file_format import VERSION, plan_from_dict, plan_to_dict
from ..models.plans.needs import Needs
from ..models.plans.plan import shared_tasks
from ..models.support.display import frame_of, html_table
from ..models.support.types import Progress, Scheme, no_progress
from ..planner import Options, start_planner
from ..scenarios import load_conditions, load_scenario
from ..scenarios.conditions_file import Sources
from ..scenarios.encoding import json_bytes
from ..scenarios.reading import PathLike
from ..scenarios.scenario_file import ScenarioSource
from ..scenarios.writing import claim_folder, write_folder
from ..simulator import simulate
from ..simulator.preparation import Sampling, sample_counts
from .runs.confirmation import confirmed_plan
from .sweeps.jobs import code_fingerprint, require_same_code
from .sweeps.sweeping import rows_as_csv
from .sweeps.workers import starter

FOLDER_KIND = "frontier"
_PARTS = 4
"""Of the tree of caps. Each repeats the work above it, so more would gain little."""
_SAMPLED_CAPS = (1, 1.5, 2, 3, 4, 5, 7, 10)
"""Without a closed form each point is planned and confirmed on its own, for the lap over each of these."""
_TRAFFIC_TRIALS = 20
"""One for each group behind an interval."""


@dataclass(frozen=True)
class Frontier:
    """The outcome of `frontier`."""

    points: list[dict[str, Any]]
    """The rows of ``frontier.csv``, rising in both ``max_delay_s`` and ``tasks_per_cluster``."""
    plans: list[Plan]
    digital_tasks: int
    best_for_traffic: str | None
    """The ``plan`` of the point with the shortest mean wait of a request, of those whose queues are stable."""

    def to_frame(self) -> Any:
        """Return the points as a ``pandas.DataFrame``."""
        return frame_of(self.points)

    def __repr__(self) -> str:
        first, last = (
            f"{p['tasks_per_cluster']} tasks at {p['max_delay_s']:g} s" for p in (self.points[0], self.points[-1])
        )
        return f"<Frontier of {plural(len(self.points), 'point')}, from {first} to {last}>"

    def _repr_html_(self) -> str:
        return html_table("Tasks against access delay", self.points)

    def to_dict(self) -> dict[str, Any]:
        return {"digital_tasks": self.digital_tasks, "points": self.points, "best_for_traffic": self.best_for_traffic}


def frontier(
    scenario: ScenarioSource,
    conditions: Sources = None,
    folder: PathLike | None = None,
    *,
    scheme: Scheme = "joint",
    max_outage: float | None = None,
    min_sites: float | None = None,
    workers: int | None = 0,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Frontier:
    """Plan from the shortest wait that is found to the most tasks; with a ``folder``, write the plans and the table.

    With traffic in the conditions, each plan is also simulated. ``workers`` is the size of a local Dask cluster: 0 for
    none, and None to use every core. The result does not depend on it. Raises `NoPlanError` if there is no point.
    """
    scenario = load_scenario(scenario)
    world = load_conditions(conditions, scenario=scenario)
    needs = Needs.of(world, max_outage=max_outage, min_sites=min_sites).on_site(scenario)
    options = Options.from_dict({"scheme": scheme})
    sample_counts(scenario, world, Sampling())  # Refuse a misfit before the long part.
    is_quick = needs.has_closed_form(scenario)  # Dask would take longer to start than it saves.
    if workers is None and scheduler is None and (is_quick or importlib.util.find_spec("distributed") is None):
        workers = 0
    start = starter(None if scheduler and not workers else workers, scheduler)
    if folder is not None:
        claim_folder(folder, FOLDER_KIND)
    inputs = (code_fingerprint(), scenario.to_dict(), needs.model_dump(mode="json"), options.to_dict())
    found = []
    with start() as pool:
        parts = _PARTS if pool.count() > 1 else 1
        if not is_quick:
            parts = len(_SAMPLED_CAPS)
        progress("Planning the frontier", 0, parts)
        for done, job in enumerate([pool.executor.submit(_part, *inputs, part, parts) for part in range(parts)]):
            found += [plan_from_dict(json.loads(text), "plan") for text in job.result()]
            progress("Planning the frontier", done + 1, parts)
    plans = _rising(found)
    if not plans:
        raise NoPlanError(
            "none was found that holds, under any delay cap; `aircomp run` with the same options shows why"
        )
    points = [_point(plan, world) for plan in plans]
    best = min((p for p in points if p.get("stable")), key=lambda point: point["mean_wait_s"], default={})
    result = Frontier(points, plans, digital_tasks(scenario), best.get("plan"))
    if folder is not None:
        _save(result, Path(folder))
    return result


def _part(fingerprint: str, scenario_data: Any, needs_data: Any, options_data: Any, part: int, parts: int) -> list[str]:
    """A worker's job: some of the plans, as JSON."""
    require_same_code(fingerprint)
    scenario = Scenario.from_dict(scenario_data)
    needs = Needs.from_dict(needs_data)
    options = Options.from_dict(options_data)
    with (
        start_planner(options, no_progress) as planner,
        warnings.catch_warnings(action="ignore", category=InputWarning),
    ):
        if needs.has_closed_form(scenario):
            plans = planner.frontier(scenario, needs, part, parts)
        else:
            capped = needs.model_copy(update={"max_delay_s": scenario.mission.duration_s / _SAMPLED_CAPS[part]})
            try:
                made, objection = confirmed_plan(planner, scenario, capped, Sampling(threads=1))
                plans = [] if objection else [made]
            except NoPlanError:
                if not part:  # Not even without a cap.
                    raise
                plans = []
        if planner.context.deadline.stopped:
            raise KeyboardInterrupt
    return [json.dumps(plan_to_dict(plan)) for plan in plans]


def _rising(plans: list[Plan]) -> list[Plan]:
    """Return the plans that no other matches in tasks with as short a wait."""

    def rank(plan: Plan) -> tuple[float, int, float, bytes]:
        delays = access_delays_s(plan)
        return delays.longest.max(), -(shared_tasks(plan) or 0), delays.mean.max(), plan.positions_m.tobytes()

    kept: list[Plan] = []
    for plan in sorted(plans, key=rank):
        if not kept or rank(plan)[1] < rank(kept[-1])[1]:
            kept.append(plan)
    return kept


def _point(plan: Plan, conditions: Conditions) -> dict[str, Any]:
    delays = access_delays_s(plan)
    point = {
        "max_delay_s": float(delays.longest.max()),
        "mean_delay_s": float(delays.mean.max()),
        "tasks_per_cluster": shared_tasks(plan),
        "upper_bound": plan.upper_bound,
        "plan": f"plans/{shared_tasks(plan)}.json",
    }
    if conditions.traffic is None:
        return point
    queues = [c.traffic for c in simulate(plan, conditions, trials=_TRAFFIC_TRIALS).clusters if c.traffic]
    waits = [queue.wait_s for queue in queues if queue.wait_s]
    return point | {
        "mean_wait_s": max((wait.mean.value for wait in waits), default=None),
        "p95_wait_s": max((wait.p95.value for wait in waits), default=None),
        "stable": bool(waits) and not any(queue.unstable for queue in queues),
    }


def _save(result: Frontier, folder: Path) -> None:
    record = {"format": "aircomp-frontier", "version": VERSION} | result.to_dict()
    write_folder(folder, FOLDER_KIND, {}, group="figures")  # They show the points that are about to be replaced.
    plans = {
        Path(point["plan"]).name: json_bytes(plan_to_dict(plan))
        for point, plan in zip(result.points, result.plans, strict=True)
    }
    write_folder(folder / "plans", f"{FOLDER_KIND} plans", plans)
    write_folder(
        folder, FOLDER_KIND, {"frontier.json": json_bytes(record, indent=1), "frontier.csv": rows_as_csv(result.points)}
    )
