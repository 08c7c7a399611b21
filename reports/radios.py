"""What real radios took, in words and tables, and whether AirComp is the right one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from ..models.access import access_of, packet_radios
from ..models.conditions import Conditions
from ..models.errors import plural
from ..models.radios.battery import SUPPLY_V
from ..models.radios.packets import packet_power_w
from .tables import Compared
from .wording import number

if TYPE_CHECKING:
    from ..simulator.results import Result

_MUCH_LONGER = 1.5
"""A battery that lasts so many times as long is a reason to choose a radio."""


class Entrant(NamedTuple):
    """One radio on a plan. Figures are means over the clusters, and None where some cluster has none."""

    label: str
    row: Mapping[str, Any]
    missed_rate: float | None
    energy_j: float | None
    clusters: int

    @property
    def works(self) -> bool:
        return bool(self.row["verdict"] != "fail")

    @property
    def tasks(self) -> int:
        return int(self.row["tasks_total"])

    def days_a_mah(self, conditions: Conditions) -> float:
        """Return how long the mean device lasts, which a comparison needs no battery's size for."""
        charge_c = (self.energy_j or 0) / SUPPLY_V * self.tasks / self.clusters
        return (
            access_of(conditions).currents.battery_days(conditions.with_link(battery_mah=1.0).link, charge_c)
            or math.inf
        )

    @property
    def work(self) -> str:
        each = self.row["tasks_per_cluster"]
        is_even = self.tasks == each * self.clusters
        return f"{plural(each, 'task')} for each cluster" if is_even else f"{plural(self.tasks, 'task')} in all"


def entrants_of(comparison: Compared) -> list[Entrant]:
    """Return the first plan's radios and then each packet radio; none if the comparison has no packet radios."""
    rows = [row for row in comparison.rows if row["name"] in comparison.results.keys() - comparison.plans.keys()]
    labels = [access_of(comparison.conditions).label, *packet_radios().values()]
    clusters = len(next(iter(comparison.results.values())).clusters)

    def mean(name: str, key: str) -> float | None:
        values = [getattr(cluster.link, key, None) for cluster in comparison.results[name].clusters]
        return None if None in values else fmean(values)  # type: ignore[arg-type]

    return [
        Entrant(label, row, mean(row["name"], "missed_rate"), mean(row["name"], "energy_j"), clusters)
        for label, row in zip(labels, [comparison.rows[0], *rows] if rows else [], strict=False)
    ]


def choice_line(entrants: list[Entrant], conditions: Conditions) -> str:
    """Answer "should I use AirComp here?". A packet radio that does the same job wins, since it can be bought."""
    aircomp, *packets = entrants
    working = sorted((each for each in packets if each.works), key=lambda each: (-each.tasks, each.row["airtime_s"]))
    best, tasks = working[0] if working else None, aircomp.work
    if not access_of(conditions).adds_in_the_air:
        return "These conditions have packet radios already; to weigh AirComp too, use --conditions real-radio."
    if not aircomp.works and not best:
        return f"Neither works with this plan: AirComp fails, and {_why_not(packets)}."
    if best and not aircomp.works:
        return f"Use {best.label} with this plan: it passes, with {best.work}, and AirComp fails."
    if_free = "" if aircomp.energy_j else ", if it synchronises for free (--conditions real-radio tests that)"
    if not best:
        return f"Use AirComp here{if_free}: it does {tasks}, and {_why_not(packets)}."
    if best.tasks < aircomp.tasks:
        return f"Use AirComp here{if_free}: it does {tasks}, and {best.label} only {best.work}."
    longer = aircomp.days_a_mah(conditions) / best.days_a_mah(conditions) if aircomp.energy_j else 0
    if longer > _MUCH_LONGER:
        return (
            f"Use AirComp here only to spare the batteries: {best.label} also does {tasks}, but empties "
            f"them {number(longer, 2)} times as fast."
        )
    against = f", against {time_words(aircomp.row['airtime_s'])}" if aircomp.row["airtime_s"] else ""
    return (
        f"Do not use AirComp here: {best.label} does the same {tasks} on ordinary radios, and a task takes "
        f"{time_words(best.row['airtime_s'])}{against}."
    )


def _why_not(packets: list[Entrant]) -> str:
    rates = [each.missed_rate for each in packets if each.missed_rate is not None]
    if rates and min(rates) > 0:
        missed = "all the devices" if min(rates) == 1 else f"{100 * min(rates):.3g}% of the devices or more"
        return f"every packet radio fails, missing {missed}"
    return "every packet radio fails"


def assumptions_line(comparison: Compared) -> str:
    conditions, link = comparison.conditions, comparison.conditions.link
    powers_w = [packet_power_w(each, conditions) for each in next(iter(comparison.plans.values())).scenario.clusters]
    dbm = " to ".join(dict.fromkeys(f"{10 * math.log10(1e3 * watts):.3g}" for watts in (min(powers_w), max(powers_w))))
    trials = plural(list(comparison.results.values())[-1].trials, "trial")
    battery = "For a battery's life, set link.battery_mah."
    if link.battery_mah:
        battery = f"Batteries hold {link.battery_mah:g} mAh, and there are {link.laps_per_day:g} laps a day."
    return (
        f"In {trials}, each device sent {plural(link.values, 'value')} of {link.value_bits} bits in packets, at {dbm} "
        "dBm (link.packet_power_dbm). Packets get their best case: a channel for each cluster, devices that wake "
        f"just in time, 802.15.4 at 250 kbit/s, and no limit on the duty cycle. {battery}"
    )


def use_line(result: Result, conditions: Conditions) -> str | None:
    """Say what real radios took, in the cluster that is worst off for each figure."""
    links = [cluster.link for cluster in result.clusters if cluster.link and cluster.link.airtime_s]
    if not links:
        return None
    line = f"A task takes up to {time_words(max(link.airtime_s or 0 for link in links))}"
    if phase_deg := max(link.phase_error_deg or 0 for link in links):
        line += f", and the phase error is up to {number(phase_deg, 2)} degrees"
    if (missed := max(link.missed_rate or 0 for link in links)) >= 5e-4:
        line += f". Up to {missed:.1%} of a cluster's devices are missing from an aggregate"
    if days := [link.battery_days for link in links if link.battery_days]:
        laps = f"{conditions.link.laps_per_day:g} laps a day"
        line += f". At {laps}, the radio alone empties the first battery after {number(min(days))} days"
    return f"{line}."


def time_words(time_s: float) -> str:
    return f"{number(time_s)} s" if time_s >= 1 else f"{number(1e3 * time_s)} ms"
