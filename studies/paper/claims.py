"""What the paper says, held against our runs."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from ...models.plans.plan import Plan
from ..sweeps.store import Row

_Finding = tuple[str, str, bool]
"""A claim, our value, and whether that bears the claim out."""


def claims_table(rows: list[Row], plans: Mapping[tuple[str, str], list[Plan]]) -> list[Row]:
    """Return each claim with our value at the printed and at the fitted target, and its status."""
    printed, fitted = (
        _findings([row for row in rows if row["target"] == target], plans.get((target, "paths-2"), []))
        for target in ("printed", "fitted")
    )
    table = []
    for (claim, ours, holds), (_, ours_fitted, holds_fitted) in zip(printed, fitted, strict=True):
        status = "not reproduced"
        if holds:
            status = "reproduced"
        elif holds_fitted:
            status = "reproduced only with the fitted target"
        table.append({"claim": claim, "printed_target": ours, "fitted_target": ours_fitted, "status": status})
    return table


def _findings(rows: list[Row], two_uav_plans: list[Plan]) -> Iterator[_Finding]:
    def pick(series: str, scheme: str = "joint", **labels: Any) -> list[Row]:
        wanted = {"series": series, "scheme": scheme, **labels}
        return [row for row in rows if all(row[key] == value for key, value in wanted.items())]

    def counts(series: str, scheme: str = "joint", **labels: Any) -> list[int]:
        return [row["tasks_per_cluster"] or 0 for row in pick(series, scheme, **labels)]

    def ahead(first: str, second: str, *series: str) -> tuple[str, bool]:
        leads = [a - b for name in series for a, b in zip(counts(name, first), counts(name, second), strict=True)]
        more, fewer = sum(lead > 0 for lead in leads), sum(lead < 0 for lead in leads)
        return f"more at {more} of {len(leads)} points, fewer at {fewer}", more > len(leads) / 2 and not fewer

    for claim, least, row in (
        ("1 UAV, 160 s, 0.8 W: 53 tasks", 53, pick("duration-1", duration_s=160)[0]),
        ("1 UAV, 360 s, 0.8 W: 120 tasks, the upper bound", 120, pick("duration-1", duration_s=360)[0]),
        ("1 UAV, 200 s, 0.3 W: 66 tasks, the upper bound", 66, pick("power-1", power_budget_w=0.3)[0]),
        ("2 UAVs, 160 s, 0.8 W: over 92 tasks", 93, pick("duration-2", duration_s=160)[0]),
    ):
        yield (
            claim,
            f"{row['tasks_per_cluster']} (at most {row['upper_bound']})",
            (row["tasks_per_cluster"] or 0) >= least,
        )

    long_laps = [row for row in pick("duration-1") if row["duration_s"] >= 160]
    reached = sum(row["tasks_per_cluster"] == row["slot_bound"] for row in long_laps)
    yield (
        "1 UAV reaches the upper bound from 160 s to 360 s",
        f"at {reached} of {len(long_laps)} durations",
        reached == len(long_laps),
    )
    yield "1 UAV: the joint design beats a static UAV", *ahead("joint", "static", "power-1", "duration-1")
    yield "1 UAV: equal power beats a static UAV", *ahead("equal-power", "static", "power-1", "duration-1")
    yield "1 UAV: the joint design beats equal power", *ahead("joint", "equal-power", "power-1", "duration-1")
    static = counts("duration-1", "static")
    yield (
        "A static UAV's count does not depend on the duration",
        f"{min(static)} to {max(static)}",
        min(static) == max(static),
    )
    yield "2 UAVs: the joint design beats equal power", *ahead("joint", "equal-power", "power-2", "duration-2")
    yield "2 UAVs: the joint design beats orthogonal access", *ahead("joint", "orthogonal", "power-2", "duration-2")
    yield "2 UAVs: equal power beats orthogonal access", *ahead("equal-power", "orthogonal", "power-2")
    yield "2 UAVs: static UAVs do worse than orthogonal access", *ahead("orthogonal", "static", "duration-2")
    before, last = counts("power-2")[-2:]
    yield "2 UAVs: the count saturates at high power", f"{before} at 0.8 W, {last} at 1 W", last <= 1.05 * before

    listeners, in_slot = defaultdict(set), defaultdict(set)
    for link in (link for plan in two_uav_plans for link in plan.links):
        listeners[link.cluster].add(link.uav)
        in_slot[link.slot].add(link.cluster)
    loyal = sum(len(uavs) == 1 for uavs in listeners.values())
    together = sum({2, 5} <= s for s in in_slot.values())
    yield "2 UAVs, 80 s: each cluster keeps to one UAV", f"{loyal} of 6 do", loyal == 6
    yield "2 UAVs, 80 s: C3 and C6 share slots", f"in {together} slots", together > 0

    alone, paired = ([row for row in pick("delay", count=count) if row["access_delay_mean_s"]] for count in (1, 2))
    delays = [row["access_delay_mean_s"] for row in alone]
    rising = all(a < b for a, b in itertools.pairwise(delays))
    yield (
        "1 UAV: more tasks mean a longer access delay",
        f"mean {delays[0]:.0f} s to {delays[-1]:.0f} s" if delays else "no plan",
        bool(delays) and rising,
    )
    tasks = counts("delay", count=1, duration_s=160)[0]
    one, two = (
        min((row["access_delay_mean_s"] for row in fleet if row["tasks_per_cluster"] >= tasks), default=float("inf"))
        for fleet in (alone, paired)
    )
    yield (
        "2 UAVs give one UAV's count with a shorter delay",
        f"{tasks} tasks: mean {two:.0f} s against {one:.0f} s",
        two < one,
    )
