"""How the planner's search came to a plan."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...models.plans.plan import Plan, Search, shared_tasks
from ..colours import PALETTE

_ESTIMATE, _HOLDS, _FAILS, _PLAN, _LIMIT = PALETTE[5], PALETTE[0], PALETTE[1], PALETTE[2], PALETTE[6]


def draw_convergence(figure: Figure, plan: Plan, search: Search) -> None:
    """The relaxation's estimates come first, then the tries at whole counts, and last the plan."""
    counts, ratios = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    tasks, ratio = np.array([(step.tasks, step.ratio) for step in search.history]).reshape(-1, 2).T
    every = np.array([*search.relaxed_tasks, *tasks, shared_tasks(plan) or max(plan.task_counts())])
    rounds, relaxed = np.arange(1, len(every) + 1), len(search.relaxed_tasks)
    counts.plot(rounds, every, color="#b8c2cc", linewidth=0.8)
    if relaxed:
        counts.plot(
            rounds[:relaxed], every[:relaxed], ".", color=_ESTIMATE, label="estimate, with slots shared in fractions"
        )
    for chosen, marker, colour, words in ((ratio > 1, "x", _FAILS, "not met"), (ratio <= 1, "o", _HOLDS, "met")):
        if chosen.any():
            tries = rounds[relaxed:-1][chosen]
            counts.plot(tries, tasks[chosen], marker, ms=4, color=colour, label=f"a whole count, {words}")
            ratios.plot(tries, ratio[chosen], marker, ms=4, color=colour)
    counts.plot(rounds[-1], every[-1], "*", ms=11, color=_PLAN, label=f"the plan: {every[-1]:.0f}")
    if plan.upper_bound is not None:
        counts.axhline(plan.upper_bound, color=_LIMIT, ls="--", lw=1, label=f"proved bound: {plan.upper_bound}")
    ratios.axhline(1, color=_LIMIT, linewidth=1, label="the limit, below which a count is met")

    measure = "MSE over target" if search.method == "paper" else "power over budget"
    counts.set(ylabel="tasks for each cluster")
    ratios.set(xlabel="round of the search", ylabel=f"worst\n{measure}")
    ratios.set_ylim(top=min(ratios.get_ylim()[1], 4), bottom=max(ratios.get_ylim()[0], 0))
    counts.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ratios.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside lower center", ncols=2)
