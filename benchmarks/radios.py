"""Real radios: what planning and simulating them costs, and the manual's figure of airtime and battery life."""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from aircomp.models import Scenario
from aircomp.models.access import packet_radios
from aircomp.planner import plan
from aircomp.reports.colours import PALETTE
from aircomp.reports.figures.canvas import plain_log_ticks, render
from aircomp.scenarios import load_conditions, load_scenario
from aircomp.simulator import simulate
from common import CASES, main, table

DEVICES, VALUES = (2, 5, 10, 20, 50, 100, 200, 500), (1, 1000)
BATTERY = {"link.battery_mah": 220, "link.laps_per_day": 1440}


def field(devices: int, slot_s: float) -> Scenario:
    """One task a lap, from devices of 0 dBm within 50 m of the place below the UAV."""
    cluster = {"tasks": 1, "mse_target": 0.05 / devices, "peak_power_w": 1e-3}
    devices_m = 50 * np.sqrt(np.linspace(0, 1, devices)) * np.exp(2.4j * np.arange(devices))
    return Scenario.from_dict(
        {
            "mission": {"duration_s": slot_s, "slot_s": slot_s},
            "fleet": {"count": 1, "altitude_m": 60, "max_speed_mps": 12, "min_separation_m": 0},
            "radio": {"noise_dbm": -107, "reference_gain_db": -40, "bandwidth_hz": 250e3},
            "clusters": [cluster | {"devices_m": np.c_[devices_m.real, devices_m.imag].tolist()}],
        }
    )


def measured(access: str, devices: int, values: int) -> tuple[float, float]:
    """Return a task's milliseconds and a battery's days. Packets get a slot so long that they always finish."""
    conditions = load_conditions("real-radio", BATTERY | {"link.access": access, "link.values": values})
    made = plan(field(devices, 1 if access == "aircomp" else 2048), conditions=conditions)
    result = simulate(made, conditions, trials=max(4, 1000 // devices))
    assert result.verdict != "fail", (access, devices, values)
    link = result.clusters[0].link
    return 1e3 * link.airtime_s, link.battery_days


def draw(figure: Figure) -> None:
    figure.set_size_inches(8, 6)
    grid, rows = figure.subplots(2, len(VALUES), sharex=True, sharey="row"), []
    for values, (airtime, battery) in zip(VALUES, grid.T, strict=True):
        for (access, label), colour, marker in zip(
            ({"aircomp": "AirComp"} | packet_radios()).items(), PALETTE, "osv^", strict=False
        ):
            times_ms, days = zip(*(measured(access, devices, values) for devices in DEVICES), strict=True)
            airtime.loglog(DEVICES, times_ms, marker=marker, ms=4, color=colour, label=label)
            battery.loglog(DEVICES, days, marker=marker, ms=4, color=colour)
            rows.append([label, values, *(f"{t:,.1f} ms, {d:,.0f} d" for t, d in zip(times_ms, days, strict=True))])
        airtime.set_title(f"{values} value{'s' * (values > 1)} from each device")
        battery.set_xlabel("devices in the cluster")
    for axes in grid.ravel():
        plain_log_ticks(axes.xaxis, (1, 2, 5))
        plain_log_ticks(axes.yaxis)
    grid[0, 0].set_ylabel("airtime of a task (ms)")
    grid[1, 0].set_ylabel("battery life (days)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    table(["radio", "values", *map(str, DEVICES)], rows)


def costs() -> None:
    scenario, rows = load_scenario(CASES / "one-uav-200s.toml", {"radio.bandwidth_hz": 250e3}), []
    plan(scenario)  # Loads the libraries.
    for name in ("ideal", "real-radio"):
        conditions, start = load_conditions(name), time.perf_counter()
        made = plan(scenario, conditions=conditions)
        planned = time.perf_counter()
        verdict = simulate(made, conditions).verdict
        rows.append([name, made.tasks_per_cluster, verdict, planned - start, time.perf_counter() - planned])
    table(["conditions", "tasks", "verdict", "planning (s)", "simulating (s)"], rows)


def picture() -> None:
    (Path(__file__).parents[1] / "docs" / "worth-it.png").write_bytes(render({"it": draw}, ["png"])["it.png"])


if __name__ == "__main__":
    main([costs, picture])
