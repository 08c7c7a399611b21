"""Default plans flown by RotorPy, a multirotor simulator: ``python benchmarks/flying.py``.

It needs ``pip install rotorpy``.
Its Hummingbird, without drag, follows the exported setpoints under its own controller. The track is then replayed.
"""

import io
import tempfile
from pathlib import Path

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

from aircomp.models import Scenario
from aircomp.planner import plan
from aircomp.reports import export_plan
from aircomp.scenarios import load_conditions, load_scenario
from aircomp.scenarios.scenario_file import write_template
from aircomp.simulator import simulate
from common import CASES, table

STEPS_A_SETPOINT = 10
GRAVITY_MPS2 = 9.81


def flown_m(setpoints: np.ndarray) -> np.ndarray:
    """Return the position at each setpoint's time. Between two, the vehicle is told to carry the earlier one on."""
    hovering = np.sqrt(quad_params["mass"] * GRAVITY_MPS2 / 4 / quad_params["k_eta"])
    state = {"x": setpoints[0, 1:4], "v": setpoints[0, 4:7], "q": np.array([0, 0, 0, 1.0]), "w": np.zeros(3)}
    state |= {"wind": np.zeros(3), "rotor_speeds": np.full(4, hovering)}
    vehicle = Multirotor(quad_params, state, aero=False)
    controller = SE3Control(quad_params)
    track_m = []
    step_s = (setpoints[1, 0] - setpoints[0, 0]) / STEPS_A_SETPOINT
    for time_s, (position, velocity, acceleration) in zip(
        setpoints[:, 0], setpoints[:, 1:].reshape(-1, 3, 3), strict=True
    ):
        track_m.append(state["x"].copy())
        for since_s in np.arange(STEPS_A_SETPOINT) * step_s:
            wanted = {
                "x": position + velocity * since_s + acceleration * since_s**2 / 2,
                "x_dot": velocity + acceleration * since_s,
                "x_ddot": acceleration,
                "x_dddot": np.zeros(3),
                "x_ddddot": np.zeros(3),
                "yaw": 0,
                "yaw_dot": 0,
                "yaw_ddot": 0,
            }
            state = vehicle.step(state, controller.update(time_s + since_s, state, wanted), step_s)
    return np.array(track_m)


def row(name: str, source: Path | Scenario) -> tuple[object, ...]:
    made, tracks, worst_m, asked_mps2 = plan(load_scenario(source)), [], 0.0, 0.0
    for uav, content in enumerate(export_plan(made, "setpoints").files.values()):
        setpoints = np.loadtxt(io.BytesIO(content), delimiter=",", skiprows=1)
        track_m = flown_m(setpoints)
        worst_m = max(worst_m, np.linalg.norm(track_m - setpoints[:, 1:4], axis=1).max())
        asked_mps2 = max(asked_mps2, np.linalg.norm(setpoints[:, 7:], axis=1).max())
        points = np.column_stack([setpoints[:, 0], track_m[:, :2]])
        tracks.append({"uav": uav, "points": points.tolist(), "heights_m": track_m[:, 2].tolist()})
    result = simulate(made, load_conditions(None, {"flight.tracks": tracks}))
    return name, asked_mps2, worst_m, sum(link.verdict == "fail" for link in result.links), result.verdict


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        template = Path(folder) / "mission.toml"
        write_template(template)
        sources = {"that of `aircomp init`": template, "relaxed-two-uavs-80s": CASES / "relaxed-two-uavs-80s.toml"}
        sources |= {"that of `make run`": load_scenario("paper-two-uavs-fitted", {"fleet.max_acceleration_mps2": 4})}
        header = ["scenario", "setpoints ask (m/s²)", "worst error (m)", "failing links", "verdict"]
        table(header, (row(*each) for each in sources.items()))
