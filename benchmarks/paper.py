"""The paper's method: ``python benchmarks/paper.py [methods] [scheduling]``."""

from common import CASES, main, planned, table


def methods() -> None:
    def row(name: str) -> tuple[object, ...]:
        paper, fast = planned(CASES / f"{name}.toml", "--method", "paper"), planned(CASES / f"{name}.toml", repeats=3)
        return name, paper.tasks, paper.seconds, fast.tasks, fast.seconds

    names = ("one-uav-50s", "one-uav-80s", "one-uav-200s", "relaxed-two-uavs-80s")
    table(["case", "paper: tasks", "s", "fast: tasks", "s"], map(row, names))


def scheduling() -> None:
    """The worst cost of Algorithm 1 over the exact optimum, on costs drawn uniformly from 1 to 2."""
    import numpy as np

    from aircomp.planner.paper.scheduling import schedule_by_duals, schedule_exactly, worst_cost

    def row(uavs: int, tasks: int) -> tuple[object, ...]:
        gaps = []
        for seed in range(50):
            costs = np.random.default_rng(seed).uniform(1, 2, (30, uavs, 6))
            exact, dual = (method(costs, tasks, uavs) for method in (schedule_exactly, schedule_by_duals))
            if exact is not None and dual is not None:
                gaps.append(worst_cost(costs, dual) / worst_cost(costs, exact) - 1)
        optimal = int(np.sum(np.array(gaps) == 0))
        return uavs, f"{tasks * 6 / (30 * uavs):.0%}", len(gaps), optimal, f"{np.mean(gaps):.1%}", f"{max(gaps):.1%}"

    sizes = ((1, 2), (1, 4), (1, 5), (2, 4), (2, 8), (2, 10))
    table(["UAVs", "slots used", "feasible of 50", "optimal", "mean gap", "worst gap"], (row(*size) for size in sizes))


if __name__ == "__main__":
    main([methods, scheduling])
