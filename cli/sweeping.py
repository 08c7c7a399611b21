"""The commands that make many runs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import options
from .console import figure_formats, talking


def sweep(
    scenario: options.ScenarioName,
    output: options.Folder,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="A scenario, conditions or planner key, or policy. Repeat for a grid."),
    ] = None,
    conditions: options.Conditions = None,
    settings: options.Settings = None,
    plan_for_conditions: Annotated[
        bool, Option("--plan-for-conditions", help="Plan each point for its own conditions.")
    ] = False,
    prefer: Annotated[
        str | None, Option(metavar=options.PREFERENCES, help="What every plan seeks once its counts are settled.")
    ] = None,
    policy: options.Policy = "plan",
    layouts: Annotated[int, Option(metavar="N", help="Draw the devices this many times.")] = 1,
    repeats: Annotated[int, Option(metavar="N", help="Simulate each plan with this many seeds.")] = 1,
    trials: options.Trials = None,
    laps: options.Laps = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = "png",
    as_json: options.Json = False,
) -> None:
    """Plan and simulate over a grid of values.

    Points that the folder already holds are reused. By default plans are made for the paper's world, and then
    played under the conditions.
    """
    with talking(as_json) as talk:
        from .. import studies
        from ..reports.terminal import sweep_summary
        from ..scenarios.writing import write_folder

        formats = figure_formats(figures)
        done = studies.sweep(
            scenario,
            _grid(vary or [], [*(settings or []), *([f"prefer={prefer}"] if prefer else [])]),
            output,
            conditions=conditions,
            plan_for_conditions=plan_for_conditions,
            policy=policy,
            layouts=layouts,
            repeats=repeats,
            trials=trials,
            laps=laps,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=talk.progress,
        )
        if formats:
            from ..reports.figures.sweep import draw_sweep

            write_folder(output, "sweep", draw_sweep(done.keys, done.rows, formats), group="figures")
        lines = [*sweep_summary(done.keys, done.rows, done.reused), f"Wrote {output / 'results.csv'}."]
        talk.answer(vars(done), lines, yes=any(row["verdict"] != "error" for row in done.rows))


def frontier(
    scenario: options.ScenarioName,
    output: options.Folder,
    conditions: options.Conditions = None,
    settings: options.Settings = None,
    scheme: options.Scheme = "joint",
    max_outage: options.MaxOutage = None,
    min_sites: options.MinSites = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = "png",
    as_json: options.Json = False,
) -> None:
    """Trade tasks against access delay, with a plan for each point.

    With traffic in the conditions, it also measures each plan's waits, and names the best.
    """
    with talking(as_json) as talk:
        from ..reports.figures.frontier import draw_frontier
        from ..reports.terminal import frontier_summary
        from ..scenarios.writing import write_folder
        from ..studies import frontiers
        from .inputs import for_planning

        given, world, _ = for_planning(scenario, conditions, settings)
        formats = figure_formats(figures)
        done = frontiers.frontier(
            given,
            world,
            output,
            scheme=scheme,  # type: ignore[arg-type]
            max_outage=max_outage,
            min_sites=min_sites,
            workers=workers,
            scheduler=scheduler,
            progress=talk.progress,
        )
        drawn = draw_frontier(done.points, done.digital_tasks, formats)
        write_folder(output, frontiers.FOLDER_KIND, drawn, group="figures")
        lines = [*frontier_summary(done.points, done.digital_tasks, done.best_for_traffic), f"Wrote {output}."]
        talk.answer(done.to_dict(), lines)


def reproduce(
    output: options.Folder = Path("aircomp-paper"),
    method: options.Method = "fast",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = "png",
    as_json: options.Json = False,
) -> None:
    """Draw the paper's Figures 2 to 9 from real runs.

    It also tests the paper's claims. This takes minutes, and with --method paper, hours; it resumes where it stopped.
    """
    with talking(as_json) as talk:
        from ..reports.figures.paper import draw_paper
        from ..reports.terminal import claims_summary
        from ..scenarios.writing import write_folder
        from ..studies.paper import figures as paper

        formats = figure_formats(figures)
        done = paper.reproduce(output, method=method, workers=workers, scheduler=scheduler, progress=talk.progress)
        write_folder(output, paper.FOLDER_KIND, draw_paper(done.rows, done.plans, formats), group="figures")
        lines = [*claims_summary(done.claims), f"Wrote the figures, results.csv and claims.csv in {output}."]
        talk.answer({"claims": done.claims, "rows": done.rows}, lines)


def _grid(varied: list[str], settings: list[str]) -> dict[str, list[Any]]:
    """Commas within brackets part no values, so ``[5,15],[0,20]`` is two lists. A setting is one value."""
    import re

    from ..models import InputError
    from ..scenarios.keys import key_and_text, typed_value

    grid: dict[str, list[Any]] = {}
    for argument in varied:
        key, _, values = (part.strip() for part in argument.partition("="))
        texts, depth = [""], 0
        for piece in re.split(r"([\[\],])", values):
            depth += (piece == "[") - (piece == "]")
            texts[-1:] = [texts[-1], ""] if piece == "," and not depth else [texts[-1] + piece]
        if not key or not all(map(str.strip, texts)) or depth:
            raise InputError(f"--vary: should be KEY=A,B,C such as power_budget_w=0.2,0.4, but is {argument!r}")
        if key in grid:
            raise InputError(f"--vary: {key}: is given twice; put all its values in one list")
        grid[key] = [typed_value(text) for text in texts]
    for key, text in map(key_and_text, settings):
        if key in grid:
            raise InputError(f"--set: {key}: is given twice; keep one")
        grid[key] = [typed_value(text)]
    return grid
