import math

import numpy as np
import pyproj
import pytest
from scipy import optimize, stats

from aircomp.models.channel.air_to_ground import path_loss
from aircomp.models.flight.energy import propulsion_power_w
from aircomp.models.flight.geo import centre_of, to_degrees, to_metres
from aircomp.models.moments import moments_of, rice_mean
from aircomp.models.plans.plan import predict_mse
from aircomp.models.radios.covariance import Covariance
from aircomp.models.radios.mse import Moments, error_parts
from helpers import foreign_plan, plain_mse, world


@pytest.mark.parametrize("moments", [(1, 1, 0), (0.9, 0.95, 0), (0.97, 1, 0.6)])
def test_mse_equals_the_formula_in_plain_loops(moments):
    made = foreign_plan()
    expected = [plain_mse(made, link, *moments) for link in made.links]
    assert predict_mse(made, Moments(*moments[:2]), correlation=moments[2]).total == pytest.approx(expected, rel=1e-9)


def test_best_eta_is_where_a_numerical_search_ends():
    amplitude, interference = np.array([0.5, 1.0, 2.0]), np.array(0.3)
    covariance = Covariance.alike(3, 0.4)
    found = optimize.minimize_scalar(
        lambda eta: error_parts(covariance, amplitude, interference, 0.2, np.array(eta)).total
    )
    assert covariance.best_eta(amplitude, interference + 0.2) == pytest.approx(found.x, rel=1e-6)


@pytest.mark.parametrize("rho", [0, 0.5, 1])
def test_floor_is_the_least_mse_without_noise(rho):
    moments, covariance = Moments(0.9, 0.95), Covariance.alike(5, rho)
    found = optimize.minimize(
        lambda a: 1e3 * error_parts(covariance, a, np.array(0), 0, np.array(1), moments).total, np.ones(5)
    )
    assert covariance.floor(moments.scatter_among(covariance)) == pytest.approx(found.fun / 1e3, rel=1e-5)


@pytest.mark.parametrize("factor", [0, 1, 10, 100])
def test_rice_mean_matches_scipy(factor):
    expected = stats.rice(math.sqrt(2 * factor), scale=math.sqrt(0.5 / (1 + factor))).mean()
    assert rice_mean(factor) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("keys", [{"channel__shadowing_db": 2}, {"flight__wind_mps": 1}, {"data__function": "norm"}])
def test_no_moments_without_a_closed_form(keys):
    assert moments_of(world(**keys)) is None


@pytest.mark.parametrize(
    ("environment", "chances", "excess_db"),
    [
        ("suburban", [0.6494, 0.9999, 1, 1], (0.1, 21)),
        ("urban", [0.0997, 0.7310, 0.9677, 1], (1, 20)),
        ("dense-urban", [0.0618, 0.3728, 0.7558, 0.9977], (1.6, 23)),
        ("high-rise", [0.0092, 0.0438, 0.1321, 0.8478], (2.3, 34)),
    ],
)
def test_al_hourani(environment, chances, excess_db):
    loss = path_loss(f"al-hourani-{environment}", 100, 100 / np.tan(np.radians([10, 30, 45, 90])), 2.0)
    assert loss.los_probability == pytest.approx(chances, abs=6e-5)
    free_space_db = 20 * math.log10(4 * math.pi * 100 * 2e9 / 3e8)
    assert (loss.los_db[-1] - free_space_db, loss.nlos_db[-1] - free_space_db) == pytest.approx(excess_db)


@pytest.mark.parametrize(
    ("model", "height", "ground", "chance"),
    [("uma", 50, 500, 0.888749), ("rma", 25, 800, 0.904100), ("umi", 100, 300, 0.771170), ("uma", 101, 3000, 1)],
)
def test_3gpp_line_of_sight(model, height, ground, chance):
    loss = path_loss(f"3gpp-{model}", height, np.array(float(ground)), 2.6)
    assert loss.los_probability == pytest.approx(chance, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "height", "slant", "losses_db"),
    [
        ("uma", 100, 520, (96.0515, 110.1533)),
        ("rma", 50, 1000, (103.2668, 106.7276)),
        ("umi", 100, 200, (88.0964, 105.1283)),
    ],
)
def test_3gpp_loss(model, height, slant, losses_db):
    loss = path_loss(f"3gpp-{model}", height, np.sqrt(slant**2 - height**2), 2.6)
    assert (loss.los_db, loss.nlos_db) == pytest.approx(losses_db, abs=1e-4)


def test_propulsion_power():
    assert propulsion_power_w([0, 10, 20, 30]) == pytest.approx([168.48, 126.03, 178.30, 356.28], abs=0.01)


@pytest.mark.parametrize(("lat", "lon"), [([46.78, 46.79], [-117.09, -117.08]), ([-17.0, -17.01], [179.999, -179.995])])
def test_projection_keeps_geodesic_distance_and_inverts(lat, lon):
    lat, lon = np.array(lat), np.array(lon)
    origin = centre_of(lat, lon)
    xy_m = to_metres(origin, lat, lon)
    assert math.dist(*xy_m) == pytest.approx(
        pyproj.Geod(ellps="WGS84").inv(lon[0], lat[0], lon[1], lat[1])[2], abs=1e-3
    )
    assert to_degrees(origin, xy_m) == pytest.approx(np.column_stack([lat, lon]), abs=1e-9)
