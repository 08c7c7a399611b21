"""What real radios took, in words and tables, and whether AirComp is the right one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from ..models.access import Packets, access_of
from ..models.conditions import Conditions
from ..models.errors import plural
from ..models.plans.plan import Plan
from ..models.radios.battery import SHELF_LIFE_DAYS, SUPPLY_V
from .tables import Compared
from .wording import listed, need_not_move, number

if TYPE_CHECKING:
    from ..simulator.results import Result

_MUCH_LONGER = 1.5
"""A battery that lasts so many times as long is a reason to choose a radio."""
_USUAL_MAH = 220
"""A coin cell, for a comparison that is given no battery."""


class Entrant(NamedTuple):
    """One radio on its plan. The energy is a mean over the clusters, and None where some cluster has none."""

    label: str
    row: Mapping[str, Any]
    conditions: Conditions
    plan: Plan | None
    energy_j: float | None

    @property
    def works(self) -> bool:
        return bool(self.row["verdict"] == "pass")

    @property
    def tasks(self) -> int:
        return int(self.row["tasks_total"])

    @property
    def can_be_bought(self) -> bool:
        return not access_of(self.conditions).adds_in_the_air

    @property
    def battery_days(self) -> float:
        """How long the mean device lasts; 0 for radios that synchronise for free."""
        if not (self.plan and self.energy_j):
            return 0.0
        link = self.conditions.with_link(battery_mah=self.conditions.link.battery_mah or _USUAL_MAH).link
        charge_c = self.energy_j / SUPPLY_V * self.tasks / len(self.plan.scenario.clusters)
        return access_of(self.conditions).currents.battery_days(link, charge_c) or 0.0

    @property
    def work(self) -> str:
        each = self.row["tasks_per_cluster"]
        is_even = self.plan and self.tasks == each * len(self.plan.scenario.clusters)
        return f"{plural(each, 'task')} for each cluster" if is_even else f"{plural(self.tasks, 'task')} in all"


def entrants_of(comparison: Compared) -> list[Entrant]:
    """Return the first plan's radios and then each other radio; none unless radios were compared."""
    entrants: list[Entrant] = []
    for row in (row for row in comparison.rows if row["name"] in comparison.radios):
        conditions, result = comparison.radios[row["name"]], comparison.results.get(row["name"])
        label, plan = access_of(conditions).label, comparison.plans.get(row["name"])
        if entrants and label == entrants[0].label:
            repeats = round(_bandwidth_hz(entrants[0].plan) / _bandwidth_hz(plan))
            label += f" with each symbol sent {repeats} times" if repeats > 1 else " with our plan"
        energies_j = [cluster.link and cluster.link.energy_j for cluster in result.clusters] if result else [None]
        entrants.append(Entrant(label, row, conditions, plan, None if None in energies_j else fmean(energies_j)))  # type: ignore[arg-type]
    return entrants


def _bandwidth_hz(plan: Plan | None) -> float:
    return (plan and plan.scenario.radio.bandwidth_hz) or 1.0


def chosen(entrants: list[Entrant]) -> Entrant | None:
    """Return the radio that passes with the most tasks. Of several, the easiest to have, unless it costs the batteries.

    Packet radios can be bought, and non-coherent AirComp needs no synchronisation.
    """
    most = max((each.tasks for each in entrants if each.works), default=0)
    equals = [each for each in entrants if each.works and each.tasks == most]
    longest_days = max((each.battery_days for each in equals), default=0)
    lasting = [each for each in equals if not 0 < _MUCH_LONGER * each.battery_days < longest_days]
    return min(lasting, key=_difficulty, default=None)


def _difficulty(entrant: Entrant) -> tuple[bool, bool, float]:
    is_coherent = "power_control" not in access_of(entrant.conditions).replaces
    return not entrant.can_be_bought, is_coherent, entrant.row["airtime_s"] or 0


def choice_line(entrants: list[Entrant]) -> str:
    """Answer "which radio should I use here?", in words that are true of every row."""
    first, best = entrants[0].plan, chosen(entrants)
    if first and not any(cluster.mse_target for cluster in first.scenario.clusters):
        return "No radio is recommended, since no cluster says what error is enough; set mse_target or max_error."
    others = [each for each in entrants if each is not best]
    undecided = [each.label for each in others if each.row["verdict"] == "inconclusive"]
    open_ends = f" More --trials would decide {listed(undecided)}." if undecided else ""
    if best is None:
        return f"No radio is shown to pass here.{open_ends}"
    if_free = "" if best.energy_j else ", if it synchronises for free (--conditions real-radio tests that)"
    rivals = sorted((each for each in others if each.works), key=lambda each: (-each.tasks, _difficulty(each)))
    easier = [each for each in rivals if each.tasks == best.tasks and _difficulty(each) < _difficulty(best)]
    if easier:
        line = (
            f"Use {best.label} here{if_free}, to spare the batteries: {easier[0].label} also does {best.work}, but "
            f"empties them {number(best.battery_days / easier[0].battery_days, 2)} times as fast."
        )
    elif rivals and rivals[0].tasks == best.tasks:
        ease = "on ordinary radios" if best.can_be_bought else "without synchronisation"
        ease = ease if _difficulty(best)[:2] < (True, True) else "in the least time"
        line = f"Use {best.label} here{if_free}: it does {best.work} {ease}, and no other radio does more."
    elif rivals:
        behind = f"the next best, {rivals[0].label}, does {rivals[0].work}"
        line = f"Use {best.label} here{if_free}: it does {best.work}, and {behind}."
    else:
        line = f"Use {best.label} here{if_free}: it does {best.work}, and no other radio is shown to pass."
    stands = " No drone needs to move for that." if best.plan and need_not_move(best.plan) else ""
    return line + stands + open_ends


def assumptions_line(comparison: Compared) -> str:
    conditions, powers_w = list(comparison.radios.values())[-1], []
    for name, own in comparison.radios.items():
        if isinstance(access := access_of(own), Packets) and (plan := comparison.plans.get(name)):
            powers_w += [w for link in access.as_sent(plan.scenario, plan.links) for w in link.power_w.tolist() if w]
    link, loudness = conditions.link, ""
    if powers_w:
        ends_dbm = (f"{round(10 * math.log10(1e3 * watts), 1) + 0:g}" for watts in (min(powers_w), max(powers_w)))
        loudness = f", at {' to '.join(dict.fromkeys(ends_dbm))} dBm"
    battery = "For a battery's life, set link.battery_mah."
    if link.battery_mah:
        battery = f"Batteries hold {link.battery_mah:g} mAh and keep for {SHELF_LIFE_DAYS:,} days; "
        battery += f"there are {link.laps_per_day:g} laps a day."
    duty = f"A radio may send for {100 * conditions.duty_cycle:g}% of an hour. " if conditions.duty_cycle < 1 else ""
    return (
        f"Each radio has its own plan, within the same limits of power and flight. A task has "
        f"{plural(link.values, 'reading')} from each device. Packets carry {link.value_bits} bits a reading{loudness}, "
        f"on a channel for each cluster, from devices that wake just in time. {duty}{battery}"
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
        if min(days) < SHELF_LIFE_DAYS:
            line += f". At {laps}, the radio alone empties the first battery after {number(min(days))} days"
        else:
            line += f". At {laps}, the batteries last their shelf life, which is taken as {SHELF_LIFE_DAYS:,} days"
    return f"{line}."


def time_words(time_s: float) -> str:
    return f"{number(time_s)} s" if time_s >= 1 else f"{number(1e3 * time_s)} ms"
