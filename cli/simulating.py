"""The commands that simulate."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from . import options
from .console import Talk, figure_formats, talking

if TYPE_CHECKING:
    from ..reports.figures import FigureFormat
    from ..reports.next_step import Sources
    from ..studies import Run

_FIRST_SCENARIO = "paper-two-uavs-fitted"
_SECONDS = "Print the traced events {} this time, in seconds."


def run(
    scenario: Annotated[str | None, Argument(metavar="SCENARIO", help=options.SCENARIO_HELP)] = None,
    output: options.Folder = Path("aircomp-run"),
    conditions: options.Conditions = None,
    settings: options.Settings = None,
    policy: options.Policy = "plan",
    method: options.Method = "fast",
    scheme: options.Scheme = "joint",
    solver: options.Solver = "clarabel",
    scheduling: options.Scheduling = "exact",
    margin_db: options.MarginDb = 0.0,
    max_delay_s: options.MaxDelay = None,
    max_outage: options.MaxOutage = None,
    min_sites: options.MinSites = None,
    prefer: options.Prefer = "delay",
    time_limit_s: options.TimeLimit = None,
    path: options.KeptPath = None,
    trials: options.Trials = None,
    laps: options.Laps = None,
    seed: options.Seed = 0,
    tolerance: options.Tolerance = 0.1,
    threads: options.Threads = None,
    figures: options.Figures = "png",
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Plan, simulate and report.

    With --conditions, the plan is made for them, and then simulated under them. Without a SCENARIO, it takes
    paper-two-uavs-fitted.
    """
    with talking(as_json) as talk:
        from ..models.plans.needs import Needs
        from ..planner import Options
        from ..reports.next_step import Sources
        from ..scenarios.path_file import load_path
        from ..simulator.preparation import sampling_of
        from ..studies.policies.choosing import any_policy
        from ..studies.runs.planning import plan_for
        from ..studies.runs.playing import play
        from .inputs import for_planning

        given, world, changed = for_planning(scenario or _FIRST_SCENARIO, conditions, settings)
        formats = _prepare(output, figures)
        sampling = sampling_of(trials, laps, seed, tolerance, threads)
        choices = Options.of(method, scheme, solver, scheduling, time_limit_s, prefer)
        deciding = any_policy(policy, world)
        needs = Needs.of(
            world, margin_db=margin_db, max_delay_s=max_delay_s, max_outage=max_outage, min_sites=min_sites
        )
        kept = (load_path(path, given), str(path)) if path else None
        made = plan_for(given, needs, choices, sampling, talk.progress, path=kept).plan
        done = play(made, world, sampling, talk.progress, policy=deciding)
        _conclude(talk, done, Sources(str(output), conditions or (), changed), output, formats, verbose)


def simulate(
    plan: options.PlanFile,
    output: options.MaybeFolder = None,
    conditions: options.Conditions = None,
    settings: options.Settings = None,
    policy: options.Policy = "plan",
    min_sites: options.MinSites = None,
    trials: options.Trials = None,
    laps: options.Laps = None,
    seed: options.Seed = 0,
    tolerance: options.Tolerance = 0.1,
    threads: options.Threads = None,
    diagnose: Annotated[bool, Option(help="If the conditions make the plan fail, find out which do.")] = True,
    log: options.PowerLog = None,
    sent_dbm: options.SentDbm = None,
    figures: options.Figures = "png",
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Play a plan out, and measure MSE and access delay.

    Without --conditions, it is played under those that it was made for, and --set changes them.
    """
    with talking(as_json) as talk:
        from ..reports.next_step import Sources
        from ..scenarios import load_plan
        from ..simulator.preparation import sampling_of
        from ..studies.mapping.rehearsal import Rehearsal
        from ..studies.policies.choosing import any_policy
        from ..studies.runs.folder import has_other_conditions
        from ..studies.runs.playing import play
        from .inputs import for_playing

        loaded = load_plan(plan)
        loaded = loaded.for_sites(min_sites)
        _, world, changed = for_playing(loaded, conditions, settings)
        formats = _prepare(output, figures)
        sampling = sampling_of(trials, laps, seed, tolerance, threads)
        rehearsal, deciding = log and Rehearsal.of(log, loaded.scenario, sent_dbm, seed), any_policy(policy, world)
        done = play(loaded, world, sampling, talk.progress, policy=deciding, explain=diagnose)
        logged = [rehearsal.fly([loaded], world, deciding)] if rehearsal else []
        unused = str(plan) if not (conditions or changed) and has_other_conditions(plan, done.conditions) else None
        its_own = [str(plan)] if loaded.made_for.conditions and not conditions else []
        sources = Sources(str(plan), conditions or its_own, changed, bool(its_own), unused)
        _conclude(talk, done, sources, output, formats, verbose, logged)


def replay(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder. It is never changed.")],
    conditions: Annotated[
        list[str] | None,
        Option(metavar="FILE", help=f"Play the same draws in this world: files, or {options.PRESETS}."),
    ] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Play the same draws with this key changed.")
    ] = None,
    trials: Annotated[int | None, Option(metavar="N", help="For a what-if: play both worlds so many times.")] = None,
    policy: Annotated[
        str | None, Option(metavar=options.POLICIES, help="Play the same requests and faults under this policy.")
    ] = None,
    track: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Play along a flight log; repeat for each UAV.")
    ] = None,
    track_start_s: Annotated[
        float | None, Option(metavar="T", help="The log's time at which the lap starts; by default, the best fit.")
    ] = None,
    output: options.MaybeFolder = None,
    events: Annotated[bool, Option("--events", help="Print all traced events.")] = False,
    from_s: Annotated[float | None, Option(metavar="T", help=_SECONDS.format("from"))] = None,
    to_s: Annotated[float | None, Option(metavar="T", help=_SECONDS.format("up to"))] = None,
    uav: Annotated[int | None, Option(metavar="N", help="Print the traced events of this UAV, from 0.")] = None,
    cluster: Annotated[str | None, Option(metavar="NAME", help="Print the traced events of this cluster.")] = None,
    figures: options.Figures = "png",
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Confirm a stored run, or ask what-if of it."""
    with talking(as_json) as talk:
        from ..models import InputError
        from ..reports.next_step import Sources
        from ..reports.terminal import event_lines, mismatch_summary, replay_summary
        from ..scenarios.conditions_file import with_tracks
        from ..studies import load_run
        from ..studies.runs.replays import replay_run, select_events
        from .inputs import for_playing

        stored, formats = load_run(folder), _prepare(output, figures)
        if output and output.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{output}: a replay leaves its original untouched; choose a folder outside it")
        filters = from_s, to_s, uav, cluster
        select_events(stored, *filters)  # Refuse a bad filter before the long part.
        world, changed = None, list[str]()
        if conditions or settings:
            _, world, changed = for_playing(stored.plan, conditions or stored.conditions, settings)
        if track:
            world = with_tracks(world or stored.conditions, track, stored.plan.scenario, track_start_s)
        elif track_start_s is not None:
            raise InputError("--track-start-s: goes with --track; add the log")
        again = replay_run(folder, stored, world, (), policy, talk.progress, trials)
        chosen = select_events(again.run, *filters) if events or any(f is not None for f in filters) else None
        played, sources = again.run, Sources(str(folder), conditions or (), changed)
        if not conditions and (played if output or not changed else stored).conditions.to_dict():
            sources = Sources(str(folder), [str((output or folder) / "conditions.json")], changed, stored=True)
        given = Sources(str(folder), conditions or (), changed).options
        logs = [word for each in track or () for word in ("--track", str(each))]
        sources = sources._replace(replayed=logs and [str(folder), *given, *logs])
        what = played.plan, played.result, played.conditions, sources
        if again.difference:
            summary = list(mismatch_summary(again.difference, *what))
        else:
            summary = list(replay_summary(again.outcome, *what, again.changes, verbose=verbose))
        if again.version_changes:
            summary.append(f"The run was made with other versions: {'; '.join(again.version_changes)}.")
        data = again.to_dict() | ({} if chosen is None else {"events": chosen})
        lines = [*summary, *_store(talk, played, sources, output, formats), *event_lines(chosen or ())]
        failed = again.outcome == "differs" or (again.outcome == "what-if" and again.run.result.verdict == "fail")
        talk.answer(data, lines, yes=not failed)


def _prepare(output: Path | None, figures: str) -> "list[FigureFormat]":
    """Refuse a bad folder or format now, and not after the long part."""
    from ..scenarios.writing import claim_folder

    if output is not None:
        claim_folder(output, "run")
    return figure_formats(figures)


def _store(
    talk: Talk, done: "Run", sources: "Sources", output: Path | None, formats: "list[FigureFormat]"
) -> list[str]:
    from ..reports.report import report_files
    from ..studies import save_run

    if output is None:
        return []
    talk.progress("Drawing", 0, 1)
    save_run(done, output, report_files(done.plan, done.result, done.conditions, sources, formats))
    return [f"Wrote {output}; open {output / 'report.html'} in a browser."]


def _conclude(
    talk: Talk,
    done: "Run",
    sources: "Sources",
    output: Path | None,
    formats: "list[FigureFormat]",
    verbose: bool,
    more: Sequence[str] = (),
) -> None:
    from ..reports.terminal import run_summary

    lines = [
        *run_summary(done.plan, done.result, done.conditions, sources, verbose=verbose),
        *_store(talk, done, sources, output, formats),
        *more,
    ]
    talk.answer(done.result.to_dict(), lines, yes=done.result.verdict != "fail")
