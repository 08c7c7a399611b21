"""Where doubt about the gains leaves no plan: the share of sites that can be had, and who is hidden."""

from dataclasses import replace

import numpy as np

from ...models.errors import NoPlanError, plural
from ..fast.site.lattice import lattice_of
from ..job.job import Goal, Job
from ..loop import solve
from ..problem.problem import Problem
from ..tools.bracket import Bracket

_SHARES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_MOST_NAMED = 4


def on_fewer_sites(job: Job, problem: Problem) -> str | None:
    """Say on what smaller share of sites a plan holds, if one does. Each share that is named has been planned for."""
    asked = problem.needs.share_of_sites(problem.needs.world)
    shares = [share for share in _SHARES if share < asked]
    bracket, tasks = Bracket(-1, len(shares), first=0, stride=len(shares)), 0
    for step in bracket:
        needs = problem.needs.model_copy(update={"min_sites": shares[step]})
        try:
            found = solve(replace(problem, needs=needs), Goal("count"), job).whole_plan
        except NoPlanError:
            found = None
        bracket.note(step, held=found is not None)
        tasks = min(found.task_counts()) if found else tasks
    if bracket.holds < 0:
        return None
    share = shares[bracket.holds]
    where = f"holds on {share:.0%}" if share else "meets the targets only on average over all sites"
    return (
        f"none was found that holds on {100 * asked:g}% of sites like this. A plan with {plural(tasks, 'task')} "
        f"{where}: --min-sites {share:g}"
    )


def of_hidden_devices(problem: Problem) -> list[str]:
    """Name the devices that roofs or hills hide, if the loss of their paths is in doubt."""
    hidden = _hidden_devices(problem) if problem.needs.world.channel.map_errors else []
    named = "; ".join(hidden[:_MOST_NAMED]) + f"; and {len(hidden) - _MOST_NAMED} more" * (len(hidden) > _MOST_NAMED)
    line = f"No place sees all of a cluster clearly. Hidden even from the best: {named}. Raising those helps most"
    return [line] if hidden else []


def _hidden_devices(problem: Problem) -> list[str]:
    """Return those that are blocked from the place that sees most of their cluster; of several, the nearest."""
    names = []
    for index, (cluster, paths) in enumerate(zip(problem.scenario.clusters, lattice_of(problem).paths, strict=True)):
        places_m, blocked = paths.places_m, paths.blocked
        best = np.lexsort((problem.channel.ground_m(places_m, index).sum(axis=1), blocked.sum(axis=1)))[0]
        names += [cluster.device_name(device) for device in np.flatnonzero(blocked[best]).tolist()]
    return names
