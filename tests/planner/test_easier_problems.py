"""A plan for a harder problem is one for the easier too. So the easier must never get "no plan" where that has one."""

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from aircomp.models import NoPlanError
from aircomp.planner import plan
from aircomp.scenarios import load_conditions
from helpers import scenario_of

HARDER = {
    "less power": lambda asked: asked | {"budget_w": asked["budget_w"] * 0.8},
    "a tighter target": lambda asked: asked | {"target": asked["target"] * 0.85},
    "more tasks": lambda asked: asked | {"tasks": (asked["tasks"] or 1) + 1},
    "a lower peak": lambda asked: asked | {"peak_w": 0.8 * (asked["peak_w"] or asked["budget_w"] / 2)},
    "a margin": lambda asked: asked | {"options": {"margin_db": 0.5}},
    "a delay cap": lambda asked: asked | {"options": {"max_delay_s": 9}},
    "a share of sites": lambda asked: asked | {"options": {"min_sites": 0.9}},
    "a frame": lambda asked: asked | {"world": [*asked["world"], "real-radio"]},
}
PROBLEMS = st.fixed_dictionaries(
    {
        "apart_m": st.sampled_from([30, 70, 120]),
        "uavs": st.integers(1, 2),
        "budget_w": st.sampled_from([0.03, 0.05, 0.1, 0.2, 0.4, 5]),
        "target": st.sampled_from([0.008, 0.015, 0.03]),
        "peak_w": st.sampled_from([None, 0.05, 0.3]),
        "tasks": st.sampled_from([None, 2, 5]),
        "world": st.sampled_from([[], ["mild"], ["rural"], ["rural", "adaptive"], ["urban", "adaptive"]]),
        "options": st.just({}),
    }
)


def has_a_plan(asked):
    keys = {"power_budget_w": "budget_w", "mse_target": "target", "peak_power_w": "peak_w", "tasks": "tasks"}
    scenario = scenario_of(
        [(-asked["apart_m"], 0), (asked["apart_m"], 20)],
        [4, 6],
        mission__duration_s=14,
        fleet__count=asked["uavs"],
        radio__bandwidth_hz=250e3,
        **{f"clusters__{key}": asked[name] for key, name in keys.items()},
    )
    conditions = load_conditions(asked["world"])
    options = asked["options"] if conditions.channel.has_shadows or "min_sites" not in asked["options"] else {}
    try:
        return bool(plan(scenario, conditions=conditions, **options))
    except NoPlanError:
        return False


@settings(max_examples=60, phases=[Phase.generate])
@given(PROBLEMS)
def test_no_harder_problem_has_a_plan_where_the_easier_has_none(easier):
    changes = HARDER.copy()
    if easier["world"] == ["rural"]:  # There a peak also helps: it keeps devices that invert from running empty.
        del changes["a lower peak"]
    if not has_a_plan(easier):
        assert [change for change, harder in changes.items() if has_a_plan(harder(easier))] == []
