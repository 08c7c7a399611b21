"""What `survey` writes, and what it and `fit` say."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..models.errors import plural
from ..models.flight.energy import lap_energy_j
from ..models.flight.geo import to_degrees
from ..models.plans.missions import missions_of
from ..models.plans.plan import Plan
from ..models.support.csv_text import csv_bytes
from ..models.support.units import JOULES_PER_WH
from .exports import export_plan
from .next_step import Sources, Step
from .wording import number


def sortie_names(sorties: Sequence[Plan]) -> list[str]:
    return ["survey"] if len(sorties) == 1 else [f"survey-{count}" for count in range(1, len(sorties) + 1)]


def survey_files(sorties: Sequence[Plan]) -> tuple[dict[str, bytes], list[str]]:
    """Return the whole track and each sortie's mission, and the notes that the missions come with."""
    scenario, files = sorties[0].scenario, {}
    notes: list[str] = []
    for name, sortie in zip(sortie_names(sorties), sorties, strict=True):
        mission = export_plan(sortie, "qgc" if scenario.origin else "setpoints")
        files[f"{name}.plan" if scenario.origin else f"{name}-setpoints.csv"] = next(iter(mission.files.values()))
        notes = notes or list(mission.notes)
    if len(sorties) > 1:
        notes.append("Those notes are of the first sortie; `aircomp export` on another's .json file gives its own.")
    path_m = np.concatenate([*(sortie.positions_m[:, 0] for sortie in sorties), sorties[0].positions_m[0]])
    numbers = np.repeat(np.arange(len(sorties)) + 1, [len(sortie.positions_m) for sortie in sorties])
    columns = {"time": np.arange(len(path_m)) * scenario.mission.slot_s, "x": path_m[:, 0], "y": path_m[:, 1]}
    columns = {name: values.round(4) for name, values in columns.items()}
    if scenario.origin:
        columns |= zip(("lat", "lon"), to_degrees(scenario.origin, path_m).round(8).T, strict=True)
    columns["sortie"] = np.append(numbers, len(sorties))
    track = csv_bytes(list(columns), zip(*(values.tolist() for values in columns.values()), strict=True))
    return {"survey.csv": track} | files, notes


def survey_facts(sorties: Sequence[Plan]) -> dict[str, Any]:
    """The duration and the energy are those of the planned track. PX4 takes longer over the missions."""
    each = [
        {
            "duration_s": sortie.scenario.mission.duration_s,
            "distance_m": float(np.abs(np.diff(mission.path)).sum()),
            "energy_wh": float(lap_energy_j(sortie.scenario, sortie.positions_m)[0]) / JOULES_PER_WH,
            "lap_s": mission.lap_s,
            "mission_energy_wh": mission.energy_j / JOULES_PER_WH,
        }
        for sortie in sorties
        for mission in missions_of(sortie)
    ]
    return {key: sum(sortie[key] for sortie in each) for key in each[0]} | {"sorties": each}


def survey_line(facts: Mapping[str, Any], spacing_m: float) -> str:
    line = (
        f"On PX4 the survey takes {number(facts['lap_s'] / 60)} minutes and {number(facts['mission_energy_wh'])} Wh, "
        f"for {number(facts['distance_m'] / 1000)} km in rows {spacing_m:g} m apart, and half that over the clusters."
    )
    if len(facts["sorties"]) > 1:
        longest_s = max(sortie["lap_s"] for sortie in facts["sorties"])
        line += (
            f" The battery splits it into {len(facts['sorties'])} sorties of up to {number(longest_s / 60)} minutes."
        )
    return line


def fit_lines(fit: Mapping[str, Any], logs: int) -> Iterator[str]:
    sent = " to ".join(dict.fromkeys(f"{dbm:.3g}" for dbm in fit["sent_dbm"]))
    yield (
        f"Fitted a map to {plural(fit['heard'], 'packet')} heard and {fit['not_heard']:,} not heard, "
        f"from {plural(logs, 'log')} of devices that sent at {sent} dBm."
    )
    yield (
        f"The path-loss exponent is {fit['path_loss_exponent']:.2f}. Shadows deviate by {fit['shadowing_db']:.1f} dB "
        f"over about {fit['shadowing_distance_m']:.0f} m, and single readings by {fit['noise_db']:.1f} dB more."
    )
    if fit["faults"]:
        yield f"This is not a good map: {'; and '.join(fit['faults'])}."
    if fit["held_out_rms_db"] is None:
        return
    yield (
        f"On stretches of the flight that were held out, the map is off by {fit['held_out_rms_db']:.1f} dB (rms), and "
        f"a distance law with an offset for each device by {fit['distance_law_rms_db']:.1f} dB. "
        f"The map's 95 % intervals cover {fit['coverage']:.1%} of those readings."
    )


def after_survey(scenario: str, log: str | None, sent_dbm: float | None, settings: Sequence[str]) -> Step:
    purpose = "to fit a map to it" if log else "once you have flown it and logged each device's power"
    sources, sent = Sources(scenario, settings=settings), [] if sent_dbm is None else ["--sent-dbm", f"{sent_dbm:g}"]
    return Step(purpose, ["fit", scenario, log or "log.csv", *sources.options, *sent, "-o", "map+.npz"])


def after_fit(scenario: str, map_file: str, settings: Sequence[str], *, is_good: bool) -> Step:
    sources = Sources(scenario, settings=[each for each in settings if not each.startswith("site.gain_map=")])
    if not is_good:
        arguments = ["survey", scenario, *sources.options, "-o", "survey+"]
        return Step("to measure more of the site, and then fit all the logs", arguments)
    on_the_map = [*sources.options, "--set", f"site.gain_map={map_file}"]
    return Step("to plan on it", ["run", scenario, *on_the_map, "-o", "mapped+"])
