"""A path to keep, from a plan or from a track."""

from pathlib import Path

import numpy as np

from ..models.errors import InputError, plural
from ..models.scenario import Scenario
from ..models.support.types import Array
from .logs.tracks import TrackFile, read_tracks
from .plan_file import load_plan
from .reading import PathLike, note, read_bytes, warn

_EXPORTED_HEADER = b"slot,time_s,uav,x_m,y_m"
_PLAN_SUFFIXES = (".json", ".mat")


def load_path(source: PathLike, scenario: Scenario) -> Array:
    """Return ``[slot, uav, 2]``. A track's first point is the start of the lap."""
    path, mission, uavs = Path(source), scenario.mission, scenario.fleet.count
    if path.is_dir() or path.suffix.lower() in _PLAN_SUFFIXES:
        plan = load_plan(path)
        theirs = (plan.scenario.mission.slot_count, plan.scenario.mission.slot_s, plan.scenario.fleet.count)
        if theirs != (mission.slot_count, mission.slot_s, uavs):
            raise InputError(
                "{}: has {} slots of {:g} s for {} UAVs".format(path, *theirs)
                + f", and the scenario {mission.slot_count} of {mission.slot_s:g} s for {uavs}; make them agree"
            )
        if plan.scenario.origin and scenario.origin and plan.scenario.origin != scenario.origin:
            raise InputError(f"{path}: origin: is not the scenario's, so its metres mean other places; make them agree")
        return plan.positions_m

    is_exported = read_bytes(path).startswith(_EXPORTED_HEADER)  # Its metres are exact, and its degrees rounded.
    options = {"file": "path", "heights": False, "columns": {"x": "x_m", "y": "y_m"} if is_exported else None}
    tracks = read_tracks([(path, TrackFile.from_dict(options))], scenario)
    if [track["uav"] for track in tracks] != list(range(uavs)):
        raise InputError(f"{path}: has {plural(len(tracks), 'track')}; give one for each of {uavs} in a column uav")
    laps, start_s = [], max(track["points"][0][0] for track in tracks)
    if start_s:
        note(path, [f"the lap starts at {start_s:g} s of its times, the first at which every UAV has a position"])
    for track in tracks:
        times_s, x_m, y_m = np.array(track["points"]).T
        lasts_s = times_s[-1] - start_s
        if lasts_s < mission.duration_s - mission.slot_s - 1e-6:
            raise InputError(f"{path}: lasts {lasts_s:g} s, and the lap {mission.duration_s:g} s; give a whole lap")
        if lasts_s > mission.duration_s + mission.slot_s:
            warn(f"{path}: lasts {lasts_s:g} s, of which only the first lap of {mission.duration_s:g} s is used")
        slots_s = start_s + np.arange(mission.slot_count) * mission.slot_s
        laps.append(np.column_stack([np.interp(slots_s, times_s, axis) for axis in (x_m, y_m)]))
    return np.stack(laps, axis=1)
