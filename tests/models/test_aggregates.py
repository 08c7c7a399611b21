import numpy as np
import pytest
from scipy import stats

from aircomp.models import InputError
from aircomp.models.aggregates import AGGREGATES, Aggregate
from aircomp.simulator import simulate
from helpers import hovering_plan, world

READINGS = np.random.default_rng(0).uniform(1, 9, (5, 30))


@pytest.mark.parametrize(
    ("name", "exact"),
    [("mean", np.mean), ("sum", np.sum), ("geometric-mean", stats.gmean), ("norm", np.linalg.norm)],
)
def test_decoding_the_sum_of_what_is_sent_gives_the_function(name, exact):
    aggregate = AGGREGATES[name]()
    assert aggregate.decode(aggregate.encode(READINGS).sum(axis=1), 5) == pytest.approx(exact(READINGS, axis=0))


def test_a_new_aggregate_is_one_class(request):
    with pytest.raises(InputError, match=r"data\.function: there is no 'harmonic-mean'"):
        world(data__function="harmonic-mean")

    class HarmonicMean(Aggregate):
        name, needs_positive_readings = "harmonic-mean", True

        def encode(self, readings):
            return 1 / readings[None]

        def decode(self, sums, devices):
            return devices / sums[0]

    request.addfinalizer(lambda: AGGREGATES.pop("harmonic-mean"))
    conditions = world(data__function="harmonic-mean", data__mean=100, data__std=1)
    error = simulate(hovering_plan([0], 1), conditions).clusters[0].error
    # For so small a spread the function is nearly the mean, and half the noise falls on the real part.
    assert (error.function, error.rmse) == ("harmonic-mean", pytest.approx((0.01 / 0.05 / 16 / 2) ** 0.5, rel=0.03))
