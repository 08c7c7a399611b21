"""A gain map with deviations: the planner is cautious on it, and the simulator draws its errors."""

import json

import numpy as np
import pytest
from scipy import stats

from aircomp.models import InputError, Plan, check_plan
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, load_plan, load_scenario, save_plan
from aircomp.simulator import diagnose, simulate
from helpers import hovering_plan, scenario_of, world

pytestmark = pytest.mark.judges_sites
AXIS_M = np.arange(-300, 301, 20.0)


def in_doubt(folder, scenario, deviation_db, raised_db=0, **site):
    """The scenario on a map of its own gains. The axes fall, as those of a picture do."""
    gain_db = 10 * np.log10(scenario.gain(np.stack(np.meshgrid(AXIS_M, AXIS_M[::-1]), axis=-1)))
    gain_db = np.moveaxis(gain_db, -1, 0) + raised_db
    deviation_db = np.broadcast_to(deviation_db, gain_db.shape)
    np.savez(folder / "map.npz", x_m=AXIS_M, y_m=AXIS_M[::-1], gain_db=gain_db, deviation_db=deviation_db)
    keys = {"site.gain_map": str(folder / "map.npz")} | {f"site.{key}": value for key, value in site.items()}
    (folder / "site.json").write_text(json.dumps(scenario.to_dict()))
    return load_scenario(folder / "site.json", keys)


@pytest.mark.parametrize("caution", [0, 1, 2.5])
def test_gains_are_believed_to_be_so_many_deviations_below_their_means(tmp_path, caution):
    plain, places_m = scenario_of(), np.array([[20.0, 100], [-60, -200]])
    to_the_north = np.where(AXIS_M[::-1] > 0, 3.0, 1.0)[:, None]
    fitted = in_doubt(tmp_path, plain, to_the_north, caution=caution)
    lost_db = 10 * np.log10(plain.gain(places_m) / fitted.gain(places_m))
    assert lost_db == pytest.approx(np.broadcast_to([[3 * caution], [caution]], lost_db.shape), abs=1e-4)


def test_the_errors_are_drawn_round_the_mean_and_not_round_the_cautious_gain(tmp_path):
    """One device: the MSE is (a - 1)^2 + 0.2 for an amplitude a, which meets 0.29 from a = 0.7 to 1.3."""
    aligned = hovering_plan([0], 1, size=1, clusters__mse_target=0.29)
    made = Plan(in_doubt(tmp_path, aligned.scenario, 3, raised_db=3), 1, aligned.positions_m, aligned.links)
    shortfall = stats.lognorm(0.2, scale=3.6)  # In deviations, below the most that a map may gain.
    expected = -np.diff(shortfall.cdf(3.45 - (20 * np.log10([0.7, 1.3]) - 3) / 3))[0]
    fixed = world(hardware__power_control="planned")
    save_plan(made, tmp_path / "plan.json")
    result = simulate(load_plan(tmp_path / "plan.json"), fixed, trials=10_000)
    assert result.sites_passing == pytest.approx(expected, abs=0.015)
    diagnosis = diagnose(made, fixed, result)
    assert (diagnosis.causes[0].key, diagnosis.causes[0].share) == ("channel.map_errors", 1)
    assert diagnosis.mse_ratio == pytest.approx(result.clusters[0].mse / 0.29, rel=0.05)
    assert simulate(made, world(channel__map_errors=False)).verdict == "pass"


def test_a_plan_holds_on_the_share_of_a_fitted_maps_errors_that_it_was_made_for(tmp_path):
    fitted = in_doubt(tmp_path, scenario_of(clusters__power_budget_w=0.1), 4, caution=0)
    cautious = plan(fitted, conditions=world(channel__map_errors=False))
    assert check_plan(cautious).valid
    assert check_plan(cautious).worst_mse_ratio > 0.999 > check_plan(cautious).worst_power_load  # It keeps a reserve.
    adaptive = load_conditions("adaptive")
    average, sure = (plan(fitted, conditions=adaptive, min_sites=share) for share in (0, 0.9))
    assert sure.tasks_per_cluster < average.tasks_per_cluster <= cautious.tasks_per_cluster
    assert simulate(average, adaptive, trials=2000).sites_passing < 0.85
    assert simulate(sure, adaptive, trials=2000).sites_passing > 0.87


@pytest.mark.parametrize("deviation_db", [-1, np.nan, 400])
def test_a_deviation_that_is_none_is_refused(tmp_path, deviation_db):
    with pytest.raises(InputError, match=r"map.npz.*deviation_db: should be from 0 to 40 dB"):
        in_doubt(tmp_path, scenario_of(), deviation_db)
