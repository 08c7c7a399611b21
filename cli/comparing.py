"""The command that sets plans side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import options
from .console import figure_formats, talking

_FOLDER_KIND = "comparison"


def compare(
    plans: Annotated[list[Path], Argument(metavar="PLAN", help="Plans for one scenario: JSON, .mat or run folders.")],
    output: options.Folder,
    baselines: Annotated[bool, Option("--baselines", help="Add our plan for these conditions in each scheme.")] = False,
    packets: Annotated[bool, Option("--packets", help="Add the other radios, each with its own plan.")] = False,
    conditions: options.Conditions = None,
    settings: options.Settings = None,
    trials: options.Trials = None,
    laps: options.Laps = None,
    seed: options.Seed = 0,
    figures: options.Figures = "png",
    as_json: options.Json = False,
) -> None:
    """Simulate plans alike, and set them side by side."""
    with talking(as_json) as talk:
        from .. import studies
        from ..models import InputError
        from ..models.plans.file_format import plan_to_dict
        from ..reports import render_comparison
        from ..reports.next_step import exporting
        from ..reports.radios import chosen, entrants_of
        from ..reports.terminal import comparison_summary
        from ..scenarios import load_plan
        from ..scenarios.encoding import json_bytes
        from ..scenarios.writing import claim_folder, write_folder
        from .inputs import for_playing

        given = dict(zip(_names(plans), map(load_plan, plans), strict=True))
        first = next(iter(given.values()))
        _, world, changed = for_playing(first, conditions, settings)
        formats = figure_formats(figures)
        claim_folder(output, _FOLDER_KIND)
        inside = [path for path in plans if path.resolve().is_relative_to(output.resolve())]
        if inside:
            raise InputError(f"{inside[0]}: lies in the folder that is to be replaced; choose another with -o")
        done = studies.compare(
            given,
            world,
            baselines=baselines,
            packets=packets,
            trials=trials,
            laps=laps,
            seed=seed,
            progress=talk.progress,
        )
        ours = {f"{key}.json": json_bytes(plan_to_dict(made)) for key, made in done.plans.items() if key not in given}
        files = render_comparison(done, figures=formats) | ours
        write_folder(output, _FOLDER_KIND, files)
        summary = comparison_summary(done, [*(conditions or ()), *changed] if conditions else ())
        lines = [*summary, f"Wrote {', '.join(files)} in {output}."]
        if best := chosen(entrants_of(done)):
            name = best.row["name"]
            source = plans[0] if name in given else output / f"{name}.json"
            lines.append(str(exporting("that radio's plan", done.plans[name], source)))
        talk.answer({"rows": done.rows}, lines)


def _names(paths: Sequence[Path]) -> list[str]:
    """Return each file's own name; or its path where names repeat, with a number if even those do."""
    stems = [path.resolve().name if path.is_dir() else path.stem for path in paths]
    names = [stem if stems.count(stem) == 1 else str(path)[-190:] for stem, path in zip(stems, paths, strict=True)]
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, start=1)]
