import io
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from aircomp.reports import plot_mse, plot_paths, plot_powers, plot_schedule, render_report
from aircomp.reports.distributions import SPREAD_LEVELS, access_spreads_s
from aircomp.reports.figures.convergence import draw_convergence
from aircomp.reports.figures.sweep import draw_sweep, mean_and_margin
from aircomp.simulator import simulate
from helpers import hovering_plan, scenario_of, small_plan


def test_every_figure_saves_in_every_format_and_names_stay_text():
    names = ["</script><b>", r"$\nothing$", "Süd 東"]
    made = replace(small_plan(), scenario=scenario_of(names=names))
    files = render_report(made, simulate(made, trials=50), figures=("png", "pdf", "svg"))
    for figure in ("paths", "schedule", "powers", "mse", "delays", "convergence"):
        assert matplotlib.image.imread(io.BytesIO(files[f"{figure}.png"])).std() > 0.02
        assert files[f"{figure}.pdf"].startswith(b"%PDF")
        assert figure == "convergence" or set(names) <= set(ElementTree.fromstring(files[f"{figure}.svg"]).itertext())


def test_a_plan_without_links_still_draws():
    made = hovering_plan([], 3)
    assert len(render_report(made, simulate(made, trials=1))) == 5


def test_the_spread_of_access_delay_equals_that_of_many_instants():
    made, instants = hovering_plan([1, 2, 7], 20), np.arange(0, 20, 1e-3)
    starts = np.array([1, 2, 7, 21])
    waits = starts[np.searchsorted(starts, instants)] - instants
    assert access_spreads_s(made, simulate(made, trials=1, laps=3))[0] == pytest.approx(
        np.percentile(waits, SPREAD_LEVELS), abs=0.01
    )


def test_a_sweeps_interval_is_students_over_layouts():
    rows = [{"layout": layout, "x": x + nudge} for layout, x in enumerate([1, 2, 6]) for nudge in (-0.1, 0.1)]
    low, high = stats.ttest_1samp([1, 2, 6], 0).confidence_interval()
    assert mean_and_margin(rows, "x") == pytest.approx((3, (high - low) / 2))


def test_plots_draw_on_the_given_axes_and_leave_the_style_alone():
    made, style = (
        replace(small_plan(2), scenario=scenario_of(names=["a", r"$\nothing$", "c"], fleet__count=2)),
        dict(matplotlib.rcParams),
    )
    figure, subjects = (
        Figure(),
        {plot_paths: made, plot_schedule: made, plot_powers: made, plot_mse: simulate(made, trials=9)},
    )
    for axes, (plot, subject) in zip(figure.subplots(4), subjects.items(), strict=True):
        assert plot(subject, ax=axes) is axes and axes.has_data()
    figure.savefig(io.BytesIO())
    assert dict(matplotlib.rcParams) == style


@pytest.mark.parametrize("inches", [3.5, 7])
def test_no_label_covers_the_path(inches):
    figure, lap_m = Figure(figsize=(inches, inches)), small_plan().positions_m[:, 0]
    axes = plot_paths(small_plan(), figure.subplots())
    figure.draw_without_rendering()
    pixels = axes.transData.transform(np.linspace(lap_m, np.roll(lap_m, 1, axis=0), 20).reshape(-1, 2))
    shown = [text for text in axes.texts if text.get_visible()]
    assert {"C1", "C2", "C3", "0 s"} <= {text.get_text() for text in shown}
    assert not any(matplotlib.text.Text.get_window_extent(text).count_contains(pixels) for text in shown)


def test_the_convergence_ends_on_the_plans_count():
    made, figure = small_plan(), Figure(layout="constrained")
    draw_convergence(figure, made, made.search)
    assert figure.axes[0].lines[0].get_ydata()[-1] == made.tasks_per_cluster


def test_a_sweep_keeps_apart_two_lines_whose_long_names_begin_alike(monkeypatch):
    drawn = []
    monkeypatch.setattr("matplotlib.axes.Axes.errorbar", lambda _, x, y, *a, **s: drawn.append((s["label"][-8:], *y)))
    same = dict.fromkeys(["upper_bound", "access_delay_mean_s", "access_delay_max_s", "wait_mean_s"])
    same |= {"layout": 0, "repeat": 0, "tasks_per_cluster": 3}
    rows = [
        same | {"count": count, "conditions": f"{'campaign/' * 9}{name}.toml", "mse": mse * count}
        for count in (1, 2)
        for name, mse in [("dry", 1.0), ("wet", 4.0)]
    ]
    draw_sweep(["count", "conditions"], rows, ["svg"])
    assert drawn == [("dry.toml", 1, 2), ("wet.toml", 4, 8)]
