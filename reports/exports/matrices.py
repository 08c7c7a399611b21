"""A plan's numbers for analysis elsewhere: CSV tables and a MATLAB file."""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...models.flight.geo import DEGREE_DECIMALS, to_degrees
from ...models.plans.file_format import plan_to_dict
from ...models.plans.plan import Plan, as_sent, flown_paths_m, mse_on_paper
from ...models.setting import Origin
from ...models.support.csv_text import csv_bytes
from ...models.support.types import Array


def csv_tables(plan: Plan, origin: Origin | None) -> dict[str, bytes]:
    scenario, clusters, slot_s = plan.scenario, plan.scenario.clusters, plan.scenario.mission.slot_s
    where = ["x_m", "y_m", *(("lat", "lon") if origin else ())]

    ground = [] if scenario.ground.is_flat else ["ground_m"]
    usual_height_m = scenario.site.device_height_m if scenario.site else 0.0
    have_heights = any(cluster.xyz_m(usual_height_m)[:, 2].any() for cluster in clusters)

    def places(points_m: Array, heights_m: Array | float | None) -> list[list[float]]:
        columns = [points_m, *([to_degrees(origin, points_m).round(DEGREE_DECIMALS)] if origin else [])]
        columns += [] if heights_m is None else [np.broadcast_to(heights_m, len(points_m))]
        columns += [scenario.ground.height_m(points_m).round(3)] if ground else []
        return list(np.column_stack(columns).tolist())

    def when(slot: int) -> tuple[int, float]:
        return slot, round(slot * slot_s, 9)

    def who(cluster: int, device: int) -> tuple[str, int, str]:
        ids = clusters[cluster].device_ids
        return clusters[cluster].name, device, ids[device] if ids else ""

    uavs = scenario.fleet.count
    points_m = flown_paths_m(plan).swapaxes(0, 1) if scenario.fleet.ends_m else plan.positions_m
    paths = (
        (*when(row // uavs), row % uavs, *place)
        for row, place in enumerate(places(points_m.reshape(-1, 2), scenario.fleet.altitude_m))
    )
    schedule = (
        (*when(link.slot), link.uav, of.name, link.eta, mse, of.mse_target, int(link.continues))
        for link, mse in zip(plan.links, mse_on_paper(plan).tolist(), strict=True)
        for of in [clusters[link.cluster]]
    )
    powers = (
        (*when(link.slot), link.uav, *who(link.cluster, device), power_w)
        for link in as_sent(plan).links
        for device, power_w in enumerate(link.power_w.tolist())
    )
    devices = (
        (*who(index, device), *place)
        for index, cluster in enumerate(clusters)
        for device, place in enumerate(
            places(cluster.xy_m, cluster.xyz_m(usual_height_m)[:, 2] if have_heights else None)
        )
    )
    beams = (
        (*when(link.slot), link.uav, *divmod(element, scenario.fleet.array[0])[::-1], weight.real, weight.imag)
        for link in plan.links
        if link.beam is not None and scenario.fleet.array
        for element, weight in enumerate(link.beam.tolist())
    )
    task = ["slot", "time_s", "uav"]
    of_arrays = {"beams.csv": csv_bytes([*task, "east", "north", "re", "im"], beams)} if scenario.fleet.array else {}
    return of_arrays | {
        "paths.csv": csv_bytes([*task, *where, "altitude_m", *ground], paths),
        "schedule.csv": csv_bytes([*task, "cluster", "eta", "mse_predicted", "mse_target", "continues"], schedule),
        "powers.csv": csv_bytes([*task, "cluster", "device", "device_id", "power_w"], powers),
        "devices.csv": csv_bytes(
            ["cluster", "device", "device_id", *where, *(["height_m"] if have_heights else []), *ground], devices
        ),
    }


def mat_file(plan: Plan, origin: Origin | None) -> bytes:
    """Return the layout that `load_plan` reads: the JSON plan's keys, with the links as columns, counted from 1."""
    from scipy.io import savemat

    data = plan_to_dict(plan)
    data["scenario"] |= {"origin": origin.to_dict()} if origin else {}
    extra: dict[str, Any] = {key: data.pop(key) for key in ("made_for", "search") if key in data}
    # MATLAB's arrays cannot keep the shapes and the gaps of these two.
    symbols = [cluster.pop("symbols", None) for cluster in data["scenario"]["clusters"]]
    extra |= {"symbols": symbols} if any(symbols) else {}
    extra |= {"data": data["scenario"].pop("data")} if "data" in data["scenario"] else {}
    power_w = np.full((len(plan.links), max(cluster.size for cluster in plan.scenario.clusters)), np.nan)
    for row, link in zip(power_w, plan.links, strict=True):
        row[: link.power_w.size] = link.power_w
    links: dict[str, Any] = {
        key: [link[key] + (key != "eta") for link in data["links"]] for key in ("slot", "uav", "cluster", "eta")
    }
    if any(link.continues for link in plan.links):
        links["continues"] = [link.continues for link in plan.links]
    if plan.scenario.fleet.array:
        links["beam"] = np.reshape([link["beam"] for link in data["links"]], (-1, plan.scenario.fleet.elements, 2))
    data |= {"positions_m": plan.positions_m, "links": links | {"power_w": power_w}, "index_base": 1}
    content = io.BytesIO()
    variables = _for_matlab(data | {"extra_json": json.dumps(extra)})
    savemat(content, variables, long_field_names=True, do_compression=True, oned_as="column")
    return content.getvalue()


def _for_matlab(value: Any) -> Any:
    """Numbers become doubles, lists of tables struct arrays, and lists of text cell arrays."""
    if isinstance(value, dict):
        return {key: _for_matlab(inner) for key, inner in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        keys = list(dict.fromkeys(key for table in value for key in table))
        structs = np.empty(len(value), dtype=[(key, object) for key in keys])
        for struct, table in zip(structs, value, strict=True):
            for key in keys:
                struct[key] = _for_matlab(table.get(key, []))
        return structs
    if isinstance(value, str):
        return value
    if isinstance(value, list) and len({len(row) for row in value if isinstance(row, list)}) > 1:
        return np.array([np.array(row, dtype=float) for row in value], dtype=object)  # Only some devices have heights.
    return np.array(value, dtype=object if isinstance(value, list) and value and isinstance(value[0], str) else float)


def task_table(plan: Plan, uav: int, origin: Origin) -> bytes:
    """Return a UAV's tasks in order, each with its place and all that the UAV must tell the cluster there."""
    clusters, slot_s = plan.scenario.clusters, plan.scenario.mission.slot_s
    largest, rows = max(cluster.size for cluster in clusters), []
    named = largest if any(cluster.device_ids for cluster in clusters) else 0
    for link in sorted((each for each in as_sent(plan).links if each.uav == uav), key=lambda each: each.slot):
        cluster, place_m = clusters[link.cluster], plan.positions_m[link.slot, uav]
        where = *place_m.tolist(), *to_degrees(origin, place_m[None])[0].round(DEGREE_DECIMALS).tolist()
        what = cluster.name, link.eta, int(link.continues)
        devices = *_padded(link.power_w.tolist(), largest), *_padded(cluster.device_ids or (), named)
        rows.append((link.slot, round(link.slot * slot_s, 9), *where, *what, *devices))
    header = ["slot", "time_s", "x_m", "y_m", "lat", "lon", "cluster", "eta", "continues"]
    header += [f"power_{device}_w" for device in range(largest)] + [f"device_{device}_id" for device in range(named)]
    return csv_bytes(header, rows)


def _padded(cells: Sequence[object], length: int) -> list[object]:
    return [*cells, *[""] * (length - len(cells))]
