"""What a device's radio takes from its battery."""

from typing import NamedTuple, Self

import numpy as np

from ..conditions import LinkLayer
from .oscillators import Figure

SUPPLY_V = 3.0
SHELF_LIFE_DAYS = 3650
"""About that of a lithium cell, which runs down by itself."""
_COULOMBS_PER_MAH, _DAY_S = 3.6, 86_400


class Currents(NamedTuple):
    """Most of a small radio's current does not depend on its power, so a battery is spent by airtime."""

    transmit_ma: dict[float, float]
    """A data sheet's points, by the power in dBm."""
    receive_ma: float
    sleep_ua: float

    def as_given(self, link: LinkLayer) -> Self:
        """Return these currents, but for those that the conditions give."""
        given = link.model_dump(include=set(self._fields), exclude_none=True)
        if link.transmit_ma is not None:
            given["transmit_ma"] = dict.fromkeys((0, 1), link.transmit_ma)
        return self._replace(**given)

    def battery_days(self, link: LinkLayer, charge_a_lap_c: float) -> float | None:
        """Return how long a device lasts that takes so much in each lap, and sleeps otherwise."""
        a_day_c = link.laps_per_day * charge_a_lap_c + self.sleep_ua * 1e-6 * _DAY_S
        return link.battery_mah and min(link.battery_mah * _COULOMBS_PER_MAH / max(a_day_c, 1e-300), SHELF_LIFE_DAYS)

    def sending_ma(self, power_w: Figure) -> Figure:
        """Between two points it is linear in dBm. Past the last, each further milliwatt costs as those before did."""
        dbm, currents_ma = np.array(sorted(self.transmit_ma.items())).T
        power_mw, (before_mw, last_mw) = 1e3 * np.maximum(power_w, 1e-30), 10 ** (dbm[-2:] / 10)
        beyond_ma = np.maximum(power_mw - last_mw, 0) * (currents_ma[-1] - currents_ma[-2]) / (last_mw - before_mw)
        return beyond_ma + np.interp(10 * np.log10(power_mw), dbm, currents_ma)

    def charge_c(self, power_w: Figure, transmit_s: Figure, listen_s: Figure) -> Figure:
        return 1e-3 * (self.sending_ma(power_w) * transmit_s + self.receive_ma * listen_s)


CC2652R = Currents({0: 7.0, 5: 9.6}, 6.9, 0.94)
SX1276 = Currents({7: 20.0, 13: 29.0, 17: 87.0, 20: 120.0}, 11.5, 0.2)
