import pytest

from aircomp.models import InputError
from aircomp.planner import plan
from aircomp.reports import export_plan
from aircomp.simulator import Effect, simulate
from aircomp.studies import run, save_run, sweep
from helpers import scenario_of, small_plan


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plan("mission.toml"), "pass load_scenario"),
        (lambda: run(small_plan()), "the name of a file"),
        (lambda: plan(scenario_of(), conditions="mild"), "pass load_conditions"),
        (lambda: simulate(small_plan(), "mild"), "pass load_conditions"),
        (lambda: simulate(scenario_of()), "load_plan"),
        (lambda: simulate(small_plan(), effects=[Effect]), "an instance"),
        (lambda: save_run(small_plan(), "out"), "Run"),
        (lambda: sweep(scenario_of(), {}, "out", planner="mine"), "pass a function"),
        (lambda: export_plan(small_plan(), "kml", origin="46,7"), "two numbers"),
    ],
)
def test_an_argument_of_the_wrong_kind_says_what_to_pass(call, words):
    with pytest.raises(InputError, match=words):
        call()
