"""What a user who measures the waits of requests meets."""

from pathlib import Path

import numpy as np
import pytest

from aircomp.models import InputError, InputWarning
from aircomp.scenarios import load_conditions, load_plan, load_scenario
from aircomp.simulator import simulate
from helpers import SMALL_TOML, aircomp, hovering_plan, small_plan, world


def recorded(text, **options):
    Path("log.csv").write_text(text)
    keys = {"traffic.arrivals": "recorded", "traffic.requests": {"file": "log.csv"} | options}
    return load_conditions(None, keys, scenario=small_plan().scenario).traffic.requests


def test_a_column_that_may_name_the_clusters_is_not_dropped_in_silence():
    first, second, _ = (cluster.name for cluster in small_plan().scenario.clusters)
    text = f"time,site\n1,{first}\n2,{second}\n"
    with pytest.warns(InputWarning, match=r'each request is for every cluster.*columns = \{cluster = "site"\}'):
        assert [request.cluster for request in recorded(text)] == [None, None]
    assert [request.cluster for request in recorded(text, columns={"cluster": "site"})] == [first, second]
    with pytest.raises(InputError, match=r"log\.csv: row 3, column 'cluster': there is no cluster 'x'"):
        recorded(f"time,cluster\n1,{first}\n2,x\n")


def test_the_interval_of_missed_deadlines_covers_their_true_share():
    """One task every 10 s, and one request every 20 s at a random phase: a wait is uniform from 0 to 10 s."""
    made = hovering_plan([0], 10, power_w=0.5, mission__slot_s=1, mission__duration_s=10)
    requests = world(traffic={"arrivals": "periodic", "interval_s": 20, "deadline_s": 7})
    queues = [simulate(made, requests, trials=100, laps=21, seed=seed).clusters[0].traffic for seed in range(40)]
    low, high = np.transpose([queue.deadline_miss_ci95 for queue in queues])
    assert ((low < 0.3) & (high > 0.3)).mean() >= 0.85
    assert (high - low).mean() == pytest.approx(2 * 2.09 * np.sqrt(0.3 * 0.7 / 100), rel=0.15)


def test_a_sweep_with_requests_shows_their_waits(small_toml):
    Path("busy.toml").write_text('[traffic]\narrivals = "poisson"\ninterval_s = 9\ndeadline_s = 3')
    options = "--conditions", "busy.toml", "--trials", 5, "--laps", 5
    swept = aircomp("sweep", small_toml, "--vary", "interval_s=9", *options, "-o", "out", "--workers", 0).stdout
    assert "95th percentile" in swept and "mean delay" not in swept
    assert "past deadline" in aircomp("simulate", next(Path("out/plans").iterdir()), *options).stdout


def test_files_in_the_wrong_place_are_sent_to_the_right_one():
    Path("both.toml").write_text(SMALL_TOML + '[traffic]\narrivals = "poisson"')
    Path("log.csv").write_text("time\n1\n")
    for load, source, words in (
        (load_scenario, "both.toml", "traffic: belongs to the conditions"),
        (load_conditions, "log.csv", 'arrivals = "recorded"'),
        (load_plan, "mine.npz", "Plan.from_arrays"),
    ):
        with pytest.raises(InputError, match=words):
            load(source)
