"""What real radios take: time on the air, and charge from the devices' batteries."""

import math
from collections.abc import Mapping

import numpy as np

from ...models.radios.battery import SUPPLY_V
from ...models.radios.frame import Frame
from ...models.radios.oscillators import Figure
from ...models.support.types import Array
from ..preparation import Setup
from ..results import FrameLengths, RadioUse
from ..world.tasks import Task
from .totals import RadioTotals


class RadioMeter:
    """One batch's."""

    def __init__(self, setup: Setup) -> None:
        clusters, widest = len(setup.sources), max(source.size for source in setup.sources)
        self._parts, self._currents = setup.access.airtime_parts, setup.access.currents
        parts_s, charge_c = np.zeros((clusters, len(self._parts))), np.zeros((clusters, widest))
        self.totals = RadioTotals(
            parts_s, charge_c, charge_c.copy(), np.zeros(setup.plan.scenario.fleet.count), *np.zeros((5, clusters))
        )

    def finished(self, cluster: int, tasks: int, airtime_s: float, parts_s: Mapping[str, float], missed: float) -> None:
        """Note some tasks that each took this long, and that lacked this share of their devices on average."""
        self.totals.tasks[cluster] += tasks
        self.totals.airtime_s[cluster] += tasks * airtime_s
        self.totals.missed[cluster] += tasks * missed
        self.totals.parts_s[cluster] += [tasks * parts_s.get(part, 0) for part in self._parts]

    def were_on(self, cluster: int, samples: int, power_w: Figure, transmit_s: Array, listen_s: Figure) -> None:
        """Note how long each device sent and listened, ``[device, sample]``."""
        charge_c = self._currents.charge_c(power_w, transmit_s, listen_s)
        self.totals.charge_c[cluster, : len(charge_c)] += samples * charge_c.mean(axis=1)
        self.totals.sent_s[cluster, : len(charge_c)] += samples * transmit_s.mean(axis=1)

    def uav_sent(self, uav: int, time_s: float) -> None:
        self.totals.uav_sent_s[uav] += time_s

    def framed(self, task: Task, frame: Frame, power_w: Array, phase_error: Array, sends: Array) -> None:
        """Note a task of the frame. The last two are ``[device, sample, block]``."""
        blocks, samples = frame.blocks + (frame.pause > 0), len(task.samples)
        lengths = frame.beacon, blocks * frame.pilots, blocks * frame.feedback, frame.blocks * frame.data
        parts_s = {part: length * frame.symbol_s for part, length in zip(self._parts, lengths, strict=True)}
        airtime_s, share = frame.symbols * frame.symbol_s, float(sends.mean())
        self.finished(task.cluster, samples, airtime_s, parts_s, 1 - share)
        transmit_s = parts_s["pilots"] * (power_w > 0) + parts_s["data"] * sends.mean(axis=-1)
        # An oscillator must run on through a pause, so a device listens whenever it does not send.
        self.were_on(task.cluster, samples, power_w, transmit_s, airtime_s - parts_s["pilots"] - parts_s["data"])
        self.uav_sent(task.listener.uav, samples * (parts_s["beacon"] + parts_s["feedback"]))
        self.totals.phase_squares[task.cluster] += np.sum(phase_error**2 * sends, dtype=float)
        self.totals.phases[task.cluster] += share * phase_error.size


def radio_use(setup: Setup, totals: RadioTotals, cluster: int) -> RadioUse | None:
    """Return a cluster's figures; None with radios that synchronise for free."""
    access, tasks, phases = setup.access, totals.tasks[cluster], totals.phases[cluster]
    if not access.airtime_parts:
        return None
    charge_c, frame = totals.charge_c[cluster, : setup.sources[cluster].size], None
    if setup.frames:
        own = setup.frames[cluster]
        frame = FrameLengths(pilot_symbols=own.pilots, gap_symbols=own.gap, data_symbols=own.data, blocks=own.blocks)
    if setup.lengths:
        frame = FrameLengths(pilot_symbols=0, gap_symbols=0, data_symbols=setup.lengths[cluster].data, blocks=1)
    parts_s = dict(zip(access.airtime_parts, totals.parts_s[cluster].tolist(), strict=True))
    parts_s["idle"] = max(totals.airtime_s[cluster] - sum(parts_s.values()), 0)

    def a_task(total: float) -> float | None:
        return total / tasks if tasks else None

    return RadioUse(
        airtime_s=a_task(totals.airtime_s[cluster]),
        airtime_parts={part: time_s / tasks for part, time_s in parts_s.items()} if tasks else None,
        missed_rate=a_task(totals.missed[cluster]),
        phase_error_deg=math.degrees(math.sqrt(totals.phase_squares[cluster] / phases)) if phases else None,
        energy_j=a_task(SUPPLY_V * charge_c.mean()),
        battery_days=access.currents.battery_days(setup.conditions.link, charge_c.max() / (setup.trials * setup.laps)),
        frame=frame,
    )
