from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from aircomp.models.plans.needs import Needs
from aircomp.planner import plan
from aircomp.scenarios import save_plan
from aircomp.simulator import Uplink
from helpers import FOREIGN_PLAN, aircomp, aircomp_json, scenario_of, small_plan, world


def learn(*options, plan=FOREIGN_PLAN):
    return aircomp_json("learn", plan, "-o", "out", *options)["clusters"]


@pytest.mark.parametrize("split", ["iid", "by-label"])
def test_every_cluster_learns_the_digits_nearly_as_with_exact_means(split):
    clusters = learn("--split", split)
    assert all(c["accuracy"] > 0.9 and c["ideal_accuracy"] - c["accuracy"] <= 0.03 for c in clusters)
    assert all(c["digital_accuracy"] < c["accuracy"] and 80 < c["time_s"] <= 160 for c in clusters)
    assert pd.read_csv("out/learning.csv").groupby("cluster").accuracy.last().tolist() == pytest.approx(
        [c["accuracy"] for c in clusters]
    )
    assert Path("out/accuracy.png").stat().st_size > 10_000


def test_by_default_it_trains_in_the_world_that_the_plan_was_made_for():
    dropping = world(hardware__dropout=0.3)
    save_plan(replace(small_plan(), made_for=Needs(conditions=dropping)), "plan.json")
    Path("dropping.toml").write_text("hardware = {dropout = 0.3}")
    own, stated, ideal = (
        learn("--rounds", 3, "--figures", "none", *given, plan="plan.json")
        for given in ([], ["--conditions", "dropping.toml"], ["--conditions", "ideal"])
    )
    assert own == stated != ideal


def test_it_averages_gradients_whatever_function_the_sensors_compute():
    data = {"function": "norm", "mean": 4, "std": 2}
    save_plan(plan(scenario_of(data=data, clusters__mse_target=None, clusters__max_error=0.5)), "plan.json")
    assert all(c["ideal_accuracy"] - c["accuracy"] <= 0.03 for c in learn("--figures", "none", plan="plan.json"))


def test_with_the_noise_60_db_higher_none_does():
    Path("loud.toml").write_text('[[events]]\nkind = "noise_rise"\nstart_s = 0\nrise_db = 60\n')
    assert all(
        c["accuracy"] < 0.5 < 0.9 < c["ideal_accuracy"] for c in learn("--conditions", "loud.toml", "--figures", "none")
    )


@pytest.fixture
def flowers():
    from sklearn.datasets import load_iris

    iris = load_iris(as_frame=True)
    table = iris.data.assign(kind=iris.target_names[iris.target], remark="fine")
    table.to_csv("flowers.csv", sep=";", decimal=",", index_label="id")
    save_plan(small_plan(), "plan.json")
    return iris


def test_a_users_table_is_learnt_as_well_as_by_scikit_learn(flowers):
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import cross_val_score

    theirs = cross_val_score(LogisticRegression(max_iter=500), flowers.data, flowers.target).mean()
    ours = learn("--data", "flowers.csv", "--label", "kind", "--rounds", 300, "--figures", "none", plan="plan.json")
    assert np.mean([cluster["accuracy"] for cluster in ours]) == pytest.approx(theirs, abs=0.06)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--data", "flowers.csv"], "go together"),
        (["--data", "flowers.csv", "--label", "knid"], "label: row 1 has no 'knid'; did you mean 'kind'"),
        (["--data", "flowers.csv", "--label", "id"], "150 different values in 150 rows"),
        (["--rounds", 0], "rounds"),
        (["--split", "label"], "'by-label'"),
    ],
)
def test_bad_input_is_named(flowers, options, words):
    assert words in aircomp("learn", "plan.json", "-o", "out", *options, status=2).stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("where", ["data__function", "clusters__function"])
def test_sensors_that_compute_a_sum_do_not_multiply_the_gradients_by_their_number(where, monkeypatch):
    sizes, send = [], Uplink.aggregate

    def watched(uplink, cluster, gradients):
        heard = send(uplink, cluster, gradients)
        sizes.append(np.linalg.norm(heard.value) / np.linalg.norm(gradients.mean(axis=0)))
        return heard

    monkeypatch.setattr(Uplink, "aggregate", watched)
    save_plan(plan(scenario_of(**{where: "sum"})), "plan.json")
    learn("--rounds", 1, "--figures", "none", plan="plan.json")
    assert sizes == pytest.approx([1] * 3, rel=0.2)
