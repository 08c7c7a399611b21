"""The commands that make, check and convert plans."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import options
from .console import talking


def init(
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write.")] = Path("scenario.toml"),
    as_json: options.Json = False,
) -> None:
    """Write a commented scenario to edit."""
    with talking(as_json) as talk:
        from ..reports.next_step import after_init
        from ..scenarios.scenario_file import write_template

        write_template(file)
        talk.answer({"file": str(file)}, [f"Wrote {file}.", str(after_init(str(file)))])


def plan(
    scenario: options.ScenarioName,
    output: Annotated[Path, options.output("FILE", "The plan to write.")] = Path("plan.json"),
    method: options.Method = "fast",
    scheme: options.Scheme = "joint",
    solver: options.Solver = "clarabel",
    scheduling: options.Scheduling = "exact",
    conditions: options.Conditions = None,
    settings: options.Settings = None,
    margin_db: options.MarginDb = 0.0,
    max_delay_s: options.MaxDelay = None,
    max_outage: options.MaxOutage = None,
    min_sites: options.MinSites = None,
    prefer: options.Prefer = "delay",
    time_limit_s: options.TimeLimit = None,
    path: options.KeptPath = None,
    what_helps: Annotated[
        bool, Option("--what-helps", help="Also plan with one more UAV, more speed, and so on.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Plan paths, schedule, powers and receive scaling.

    Ctrl-C keeps the best plan so far.
    """
    with talking(as_json) as talk:
        from ..models import InputError
        from ..models.plans.figures import figure_of
        from ..models.plans.needs import Needs
        from ..planner import Options
        from ..reports.next_step import Sources, saving_line
        from ..reports.tables import what_helps_table
        from ..reports.terminal import answer, plan_summary, tabulate
        from ..reports.wording import flight_line
        from ..scenarios import save_plan
        from ..scenarios.path_file import load_path
        from ..scenarios.plan_file import claim_plan_file
        from ..studies.runs.planning import plan_that_holds
        from .inputs import for_planning

        given, world, _ = for_planning(scenario, conditions, settings)
        needs = Needs.of(
            world, margin_db=margin_db, max_delay_s=max_delay_s, max_outage=max_outage, min_sites=min_sites
        )
        choices = Options.of(method, scheme, solver, scheduling, time_limit_s, prefer)
        kept = (load_path(path, given), str(path)) if path else None
        claim_plan_file(output)
        if output.exists() and Path(scenario).exists() and output.samefile(scenario):
            raise InputError(f"{output}: holds the scenario, and its plan would be lost; choose another name with -o")
        made, _, helps = plan_that_holds(given, needs, choices, talk.progress, what_helps=what_helps, path=kept)
        save_plan(made, output)
        facts: dict[str, object] = {
            "plan": str(output),
            "tasks_per_cluster": made.tasks_per_cluster,
            "upper_bound": made.upper_bound,
        }
        facts |= made.search.model_dump(exclude={"history", "relaxed_tasks"}) if made.search else {}
        facts["figure"] = figure_of(made, prefer)
        facts |= {} if helps is None else {"what_helps": helps}
        shown = tabulate([what_helps_table(made, helps)]) if helps else ()
        talk.answer(
            facts,
            [
                *answer(made),
                *plan_summary(made, advise=not what_helps),
                *filter(None, [flight_line(made, None), saving_line(made, Sources(str(output)))]),
                *shown,
                f"Wrote {output}.",
            ],
        )


def check(
    plan: options.PlanFile,
    bound: Annotated[bool, Option("--bound", help="Also prove how many tasks any plan can have.")] = False,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Check a plan's constraints exactly, without sampling."""
    with talking(as_json) as talk:
        from ..models.plans.check import check_plan, near_miss
        from ..reports.next_step import Sources
        from ..reports.terminal import check_summary
        from ..scenarios import load_plan

        loaded = load_plan(plan)
        if bound:
            from ..planner import with_bound

            loaded = with_bound(loaded)
            if loaded.upper_bound is None:
                talk.warn(
                    "--bound: is on the number of tasks, and every cluster states its own; for a bound on the MSE, "
                    f"the energy, the lap or the fleet, run `aircomp plan {plan}` with --prefer"
                )
        found = check_plan(loaded)
        warning = near_miss(loaded.scenario.fleet, found.min_separation_between_slots_m, found.violations)
        if warning:
            talk.warn(warning)
        facts = found.model_dump(mode="json") | ({"upper_bound": loaded.upper_bound} if bound else {})
        talk.answer(
            facts,
            check_summary(loaded, found, Sources(str(plan)), verbose=verbose),
            yes=found.valid,
        )


def export(
    plan: options.PlanFile,
    format: Annotated[
        str, Option(metavar="qgc|wpl|setpoints|kml|geojson|csv|mat", help="The first three are for autopilots.")
    ],
    output: options.Folder,
    origin: Annotated[str | None, Option(metavar="LAT,LON", help="Where x = y = 0 is, in degrees.")] = None,
    as_json: options.Json = False,
) -> None:
    """Convert a plan for autopilots, maps or MATLAB."""
    with talking(as_json) as talk:
        from ..models import InputError
        from ..models.plans.check import check_plan, near_miss
        from ..reports import export_plan
        from ..scenarios import load_plan
        from ..scenarios.writing import write_folder

        place = None
        if origin is not None:
            try:
                lat, lon = map(float, origin.split(","))
            except ValueError:
                raise InputError(f"--origin: should be LAT,LON such as 46.78,-117.08, but is {origin!r}") from None
            place = lat, lon
        loaded = load_plan(plan)
        made = export_plan(loaded, format, origin=place)  # type: ignore[arg-type]
        found = check_plan(loaded)
        for broken in found.violations:
            talk.warn(f"{plan}: breaks its {broken.constraint}: {broken.message}")
        warning = near_miss(loaded.scenario.fleet, found.min_separation_between_slots_m, found.violations)
        if warning:
            talk.warn(f"{plan}: {warning}")
        write_folder(output, "export", made.files, group=format)
        lines = [f"Wrote {', '.join(made.files)} in {output}."]
        if made.worst_position_error_m is not None:
            lines.append(
                f"A UAV passes within {made.worst_position_error_m:.1f} m of every place of its plan, "
                f"up to {made.worst_time_error_s:.0f} s off its time."
            )
        talk.answer(vars(made) | {"files": [str(output / name) for name in made.files]}, [*lines, *made.notes])
