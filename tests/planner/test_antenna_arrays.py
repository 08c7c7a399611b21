"""Antenna arrays, against a second statement of the signal that follows every element."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from aircomp.models import InputError, Plan, check_plan
from aircomp.models.channel.beams import AntennaArray, best_beams
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.planner import plan
from aircomp.reports import export_plan, plot_beam, render_report
from aircomp.scenarios import load_conditions, load_plan, save_plan
from aircomp.simulator import simulate
from helpers import case, hill, outside, scenario_of, small_plan, world

CROWDED = {"fleet__count": 2, "mission__duration_s": 12, "clusters__power_budget_w": 0.06}


@pytest.fixture(scope="module")
def beamed():
    return plan(scenario_of(fleet__array=[3, 2], **CROWDED))


def steering(east, north, unit):
    return np.array(
        [np.exp(1j * np.pi * (i * unit[..., 0] + j * unit[..., 1])) for j in range(north) for i in range(east)]
    )


def by_every_element(made, link, factor, error_m, samples=40_000):
    """Sample each element's signal and noise, with devices that cancel the phase at their own UAV's beam."""
    scenario, rng = made.scenario, np.random.default_rng(1)

    def normal(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5

    heard = scenario.radio.noise_w**0.5 * normal(6, samples)
    uav_m = np.append(made.positions_m[link.slot, link.uav], 100) + rng.normal(0, error_m, (samples, 3)) * [1, 1, 0]
    for sender in (each for each in made.links if each.slot == link.slot):
        symbols = normal(len(sender.power_w), samples)
        for place, power_w, symbol in zip(
            scenario.clusters[sender.cluster].devices_m, sender.power_w, symbols, strict=True
        ):
            distance = np.linalg.norm(offset := [*place, 0] - uav_m, axis=1)
            channel = (factor**0.5 * steering(3, 2, offset / distance[:, None]) + normal(6, samples)) / (
                1 + factor
            ) ** 0.5
            phase = -np.angle(link.beam.conj() @ channel) if sender is link else rng.uniform(0, 2 * np.pi, samples)
            heard += channel * (power_w * 1e-5) ** 0.5 / distance * np.exp(1j * phase) * symbol
        if sender is link:
            truth = symbols.mean(axis=0)
    return np.mean(abs(link.eta * (link.beam.conj() @ heard) / len(link.power_w) - truth) ** 2)


@pytest.mark.parametrize(("factor_db", "error_m"), [(None, 0), (8, 0), (-100, 0), (None, 12), (12, 6)])
def test_the_simulator_agrees_with_sampling_every_element(beamed, factor_db, error_m):
    shared = [link for link in beamed.links if link.slot == np.bincount([each.slot for each in beamed.links]).argmax()]
    made, factor = replace(beamed, links=shared), 1e12 if factor_db is None else 10 ** (factor_db / 10)
    result = simulate(made, world(channel__rician_k_db=factor_db, flight__position_error_m=error_m), trials=40_000)
    assert len(shared) == 2
    for link, measured in zip(made.links, result.links, strict=True):
        assert measured.mse == pytest.approx(by_every_element(made, link, factor, error_m), rel=0.03)


def test_the_sampled_mse_is_the_closed_forms(beamed):
    for cluster in simulate(beamed, world(hardware__phase_error_deg=3), trials=30_000).clusters:
        assert cluster.mse == pytest.approx(cluster.mse_predicted, rel=0.01)


@pytest.mark.parametrize("shape", [(2, 2), (4, 4), (3, 1)])
def test_a_lone_links_beam_is_as_good_as_a_general_solvers(shape):
    rng = np.random.default_rng(0)
    directions, gain = rng.uniform(-0.3, 0.3, (12, 2)) + np.array([0.2, -0.1]), rng.uniform(1, 2, 12)
    phases = steering(*shape, directions)

    def power(beam):
        return (np.vdot(beam, beam).real / (gain * abs(beam.conj() @ phases) ** 2)).sum()

    found = best_beams(
        AntennaArray(*shape), directions[None, None, None], gain[None, None, None], np.ones((1, 1, 12)), np.ones((1, 1))
    )
    beam = found.weights[0, 0]
    assert found.gain.ravel() == pytest.approx(abs(beam.conj() @ phases) ** 2)
    least = min(minimize(lambda x: power(x.view(complex)), rng.normal(size=2 * len(beam))).fun for _ in range(3))
    assert power(beam) <= 1.02 * least


def test_a_larger_array_gives_no_fewer_tasks_and_one_element_gives_the_plain_plan(beamed):
    plain, single, large = (plan(scenario_of(fleet__array=array, **CROWDED)) for array in (None, [1, 1], [4, 4]))
    assert plain.tasks_per_cluster < beamed.tasks_per_cluster <= large.tasks_per_cluster <= large.upper_bound
    assert (single.positions_m == plain.positions_m).all() and single.task_counts() == plain.task_counts()
    assert "beam" not in json.dumps(plan_to_dict(plain)) and plan_to_dict(single)["links"][0]["beam"] == [[1, 0]]


def test_a_checker_of_its_own_accepts_every_slot_on_the_papers_case():
    tool = outside("tools/check_plan.py")
    save_plan(plan(case("two-uavs-80s", fleet__array=[2, 2]), prefer="margin"), "plan.json")
    found = json.loads(subprocess.run([sys.executable, tool, "plan.json"], capture_output=True, check=True).stdout)
    assert (found["tasks_per_cluster"], found["broken"]) == (53, [])


def test_beams_travel_through_files_and_arrays(beamed, tmp_path):
    save_plan(beamed, "plan.json")
    (tmp_path / "plan.mat").write_bytes(export_plan(beamed, "mat").files["plan.mat"])
    for again in (
        load_plan("plan.json"),
        load_plan(tmp_path / "plan.mat"),
        Plan.from_arrays(beamed.scenario, **beamed.to_arrays()),
    ):
        np.testing.assert_equal(again.to_arrays(), beamed.to_arrays())
    assert export_plan(beamed, "csv").files["beams.csv"].count(b"\n") == 1 + 6 * len(beamed.links)
    assert "beams.svg" in render_report(beamed, simulate(beamed, trials=2), figures=["svg"])
    steering = world(hardware__receiver="adaptive")
    assert "beams.png" not in render_report(beamed, simulate(beamed, steering, trials=2), steering)
    assert plot_beam(beamed).images


@pytest.mark.parametrize(
    "options",
    [{"scheme": "equal-power"}, {"scheme": "static"}, {"conditions": "mild"}, {"conditions": ["urban", "adaptive"]}],
)
def test_arrays_go_with_schemes_and_fading(options):
    conditions = load_conditions(options.get("conditions"))
    made = plan(scenario_of(fleet__array=[2, 2], **CROWDED), **options | {"conditions": conditions})
    assert made.tasks_per_cluster <= made.upper_bound
    assert simulate(made, conditions, trials=3000).verdict != "fail"


def test_an_array_over_terrain_with_dipoles():
    made = plan(hill(fleet__array=[2, 2], radio__uav_antenna="dipole"), prefer="margin")
    assert check_plan(made).valid and simulate(made).verdict == "pass"


def test_a_policy_gets_a_beam_for_each_task(beamed):
    result = simulate(beamed, world(traffic__arrivals="poisson", traffic__interval_s=9), trials=5, policy="on-demand")
    assert result.verdict != "fail" and all(c.tasks_delivered > 0.5 and not c.outage_rate for c in result.clusters)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda made: scenario_of(fleet__array=[9, 8]), "fleet.array: has 72 elements"),
        (
            lambda made: made.scenario.with_gain(lambda uav, devices: np.ones((len(uav), len(devices)))),
            "gain_map has none",
        ),
        (lambda made: plan(made.scenario, method="paper"), "cannot plan with fleet.array"),
        (lambda made: replace(made, links=[replace(made.links[0], beam=None)]), r"links\[0\].beam: is missing"),
        (lambda made: replace(made, links=[replace(made.links[0], beam=np.ones(6))]), "has the norm 2.449"),
        (lambda made: replace(made, links=[replace(made.links[0], beam=[1])]), "has 6 elements"),
        (lambda made: replace(small_plan(), links=[replace(small_plan().links[0], beam=[1])]), "has no fleet.array"),
    ],
)
def test_what_does_not_fit_an_array_is_refused_by_name(beamed, call, words):
    with pytest.raises(InputError, match=words):
        call(beamed)
