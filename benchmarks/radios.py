"""Real radios: what planning and simulating them costs, and the manual's map of which radio wins."""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from aircomp.models import Scenario
from aircomp.planner import plan
from aircomp.reports.colours import PALETTE
from aircomp.reports.figures.canvas import render
from aircomp.reports.radios import chosen, entrants_of, time_words
from aircomp.scenarios import load_conditions, load_scenario
from aircomp.simulator import simulate
from aircomp.studies import compare
from common import CASES, main, table

DEVICES, VALUES = (2, 5, 20, 50, 200, 500), (1, 10, 100, 1000, 10_000)
BATTERY = {"link.battery_mah": 220, "link.laps_per_day": 1440}
RADIOS = {
    "polling": "802.15.4 polling",
    "csma": "802.15.4 CSMA",
    "lora": "LoRa",
    "non-coherent": "non-coherent AirComp",
}
RADIOS["aircomp"] = "AirComp with the frame"


def field(devices: int) -> Scenario:
    """One task in a slot of 1 s, from devices of 0 dBm within 50 m of the place below the UAV."""
    cluster = {"tasks": 1, "mse_target": 0.05 / devices, "peak_power_w": 1e-3}
    devices_m = 50 * np.sqrt(np.linspace(0, 1, devices)) * np.exp(2.4j * np.arange(devices))
    return Scenario.from_dict(
        {
            "mission": {"duration_s": 1, "slot_s": 1},
            "fleet": {"count": 1, "altitude_m": 60, "max_speed_mps": 12, "min_separation_m": 0},
            "radio": {"noise_dbm": -107, "reference_gain_db": -40, "bandwidth_hz": 250e3},
            "clusters": [cluster | {"devices_m": np.c_[devices_m.real, devices_m.imag].tolist()}],
        }
    )


def winner(devices: int, values: int) -> tuple[str, float] | None:
    """Return the access that `compare` recommends, and the seconds that its task takes."""
    conditions = load_conditions("real-radio", BATTERY | {"link.values": values})
    best = chosen(entrants_of(compare({"ideal": plan(field(devices))}, conditions, packets=True)))
    return best and (best.conditions.link.access, best.row["airtime_s"])


def draw(figure: Figure) -> None:
    figure.set_size_inches(7, 4)
    axes, colours, shown = figure.subplots(), dict(zip(RADIOS, PALETTE, strict=False)), set()
    for column, devices in enumerate(DEVICES):
        for row, values in enumerate(VALUES):
            access, airtime_s = winner(devices, values) or (None, 0)
            corner = column - 0.5, row - 0.5
            axes.add_patch(
                Rectangle(corner, 1, 1, facecolor=colours.get(access, "white"), edgecolor="white", alpha=0.5)
            )
            axes.text(column, row, time_words(airtime_s) if access else "none", ha="center", va="center")
            shown.add(access)
    axes.set_xticks(range(len(DEVICES)), DEVICES)
    axes.set_yticks(range(len(VALUES)), [f"{values:,}" for values in VALUES])
    axes.set(xlim=(-0.5, len(DEVICES) - 0.5), ylim=(-0.5, len(VALUES) - 0.5))
    axes.set(xlabel="devices in the cluster", ylabel="values from each device in a task")
    axes.grid(False)
    patches = [
        Patch(color=colours[access], alpha=0.5, label=label) for access, label in RADIOS.items() if access in shown
    ]
    figure.legend(handles=patches, loc="outside upper center", ncols=len(patches))


def costs() -> None:
    scenario, rows = load_scenario(CASES / "one-uav-200s.toml", {"radio.bandwidth_hz": 250e3}), []
    plan(scenario)  # Loads the libraries.
    for name in ("ideal", "real-radio", "non-coherent", "lora"):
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
