"""The README's picture: ``python benchmarks/pictures.py`` plans the built-in town with its roofs and without them."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from aircomp.models import Scenario
from aircomp.planner import plan
from aircomp.reports.figures.canvas import render
from aircomp.reports.figures.paths import draw_paths
from aircomp.scenarios import load_scenario
from aircomp.simulator import simulate


def draw(figure: Figure) -> None:
    town = load_scenario("town")
    flat = Scenario.from_dict(town.to_dict() | {"site": None})
    plans = {"Planned for open ground": replace(plan(flat), scenario=town), "Planned for the site": plan(town)}
    figure.set_size_inches(9, 4.2)
    crosses = []
    for axes, (title, made) in zip(figure.subplots(1, 2), plans.items(), strict=True):
        result = simulate(made)
        handles = draw_paths(axes, made)
        missed_m = [made.positions_m[link.slot, link.uav] for link in result.links if link.verdict == "fail"]
        if missed_m:
            crosses = axes.plot(
                *zip(*missed_m, strict=True), "x", ms=4, color="black", label="misses its target", zorder=3
            )
        axes.set_title(f"{title}: {len(made.links) - len(missed_m)} of {len(made.links)} aggregations hold")
    figure.legend(handles=[*handles, *crosses], loc="outside lower center", ncols=6)


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs" / "site.png").write_bytes(render({"site": draw}, ["png"])["site.png"])
