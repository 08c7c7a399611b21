"""The commands that learn a site's gains in flight."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import options
from .console import figure_formats, talking


def survey(
    scenario: options.ScenarioName,
    output: options.Folder,
    spacing_m: Annotated[float, Option(metavar="X", help="The distance between two rows.")] = 20.0,
    log: options.PowerLog = None,
    sent_dbm: options.SentDbm = None,
    conditions: options.Conditions = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    figures: options.Figures = "png",
    as_json: options.Json = False,
) -> None:
    """Write a flight that measures the whole site.

    With --log, it is also flown in simulation under the conditions, so that you can rehearse `fit`.
    """
    with talking(as_json) as talk:
        from ..models import Conditions, InputError
        from ..models.plans.file_format import plan_to_dict
        from ..reports import mapping
        from ..reports.figures.canvas import render
        from ..reports.figures.mapping import draw_survey
        from ..scenarios.encoding import json_bytes
        from ..scenarios.keys import overrides_of
        from ..scenarios.writing import claim_folder, write_folder
        from ..studies.mapping.rehearsal import Rehearsal
        from ..studies.mapping.survey import survey as sorties_over
        from .inputs import for_planning

        given, world, _ = for_planning(scenario, conditions, settings)
        of_the_scenario = [each for each in settings or () if not overrides_of([each]).conditions]
        if not log and world != Conditions():
            raise InputError("--conditions: only a simulated flight meets them; add --log FILE, or leave them out")
        claim_folder(output, "survey")
        formats, rehearsal = figure_formats(figures), log and Rehearsal.of(log, given, sent_dbm, seed)
        sorties = sorties_over(given, spacing_m)
        files, notes = mapping.survey_files(sorties)
        for name, sortie in zip(mapping.sortie_names(sorties), sorties, strict=True):
            files[f"{name}.json"] = json_bytes(plan_to_dict(sortie))
        files |= render({"survey": partial(draw_survey, sorties=sorties)}, formats)
        write_folder(output, "survey", files)
        facts = mapping.survey_facts(sorties)
        lines = [mapping.survey_line(facts, spacing_m), f"Wrote {', '.join(files)} in {output}.", *notes]
        if not given.origin:
            lines.append("The scenario has no origin. For an autopilot, use `aircomp export` with --origin LAT,LON.")
        lines += [rehearsal.fly(sorties, world)] if rehearsal else []
        lines.append(str(mapping.after_survey(scenario, str(log) if log else None, sent_dbm, of_the_scenario)))
        talk.answer(facts | {"files": [str(output / name) for name in files]}, lines)


def fit(
    scenario: options.ScenarioName,
    logs: Annotated[
        list[Path], Argument(metavar="LOG", help="Tables with device, rssi_dbm, and x and y, lat and lon, or time.")
    ],
    output: Annotated[Path, options.output("FILE", "The map to write.")] = Path("map.npz"),
    sent_dbm: options.SentDbm = None,
    track: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The flight of a log that has only times; repeat for each.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="KEY=HEADER", help="Name the column of a key, such as device or snr_db.")
    ] = None,
    where: Annotated[list[str] | None, Option(metavar="HEADER=VALUE", help="Use only such rows.")] = None,
    ignore: Annotated[list[str] | None, Option(metavar="HEADER", help="Take no notice of this column.")] = None,
    offset_db: Annotated[float, Option(metavar="DB", help="Add this to every power, to make it dBm.")] = 0.0,
    settings: options.Settings = None,
    figures: options.Figures = "png",
    as_json: options.Json = False,
) -> None:
    """Fit a gain map to logs of received power."""
    with talking(as_json) as talk:
        from ..models import InputError
        from ..reports import mapping
        from ..reports.figures.canvas import render
        from ..reports.figures.mapping import draw_fitted_map
        from ..scenarios.site.gain_maps import claim_map_file
        from ..scenarios.writing import write_files
        from ..studies import fit_gain_map
        from .inputs import for_planning

        given, _, changed = for_planning(scenario, None, settings)
        if changed:
            raise InputError(f"--set: {changed[0]}: is a key of the conditions, which a fit does not use; leave it out")
        claim_map_file(output)
        pictures = {kind: output.with_suffix(f".{kind}") for kind in figure_formats(figures)}
        for picture in (each for each in pictures.values() if each.exists() and not output.exists()):
            raise InputError(f"{picture}: would be replaced by the map's picture; choose another name with -o")
        chosen: dict[str, list[str]] = {}
        for header, value in _pairs("--where", "HEADER=VALUE", where):
            chosen.setdefault(header, []).append(value)
        fitted = fit_gain_map(
            given,
            logs,
            sent_dbm,
            tracks=track or (),
            columns=dict(_pairs("--column", "KEY=HEADER", column)),
            where=chosen,
            ignore=ignore or (),
            offset_db=offset_db,
            progress=talk.progress,
        )
        drawn = render({"map": partial(draw_fitted_map, scenario=fitted.scenario, flown_m=fitted.flown_m)}, [*pictures])
        fitted.save(output)
        write_files({path: drawn[f"map.{kind}"] for kind, path in pictures.items()})
        written = f"Wrote {' and '.join(map(str, [output, *pictures.values()]))}."
        lines = [*mapping.fit_lines(fitted.to_dict(), len(logs)), written]
        step = mapping.after_fit(scenario, str(output), settings or (), is_good=not fitted.faults)
        talk.answer(fitted.to_dict() | {"map": str(output)}, [*lines, str(step)])


def _pairs(option: str, form: str, given: list[str] | None) -> list[tuple[str, str]]:
    from ..models import InputError

    for text in (each for each in given or () if "=" not in each):
        raise InputError(f"{option}: should be {form}, but is {text!r:.60}")
    return [(name.strip(), value.strip()) for name, _, value in (each.partition("=") for each in given or ())]
