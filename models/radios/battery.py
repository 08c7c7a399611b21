"""What a device's radio takes from its battery."""

from typing import NamedTuple, Self

from ..conditions import LinkLayer
from .oscillators import Figure

SUPPLY_V = 3.0
_COULOMBS_PER_MAH, _DAY_S = 3.6, 86_400


class Currents(NamedTuple):
    """Most of a small radio's current does not depend on its power, so a battery is spent by airtime."""

    transmit_ma: float
    more_ma_per_mw: float
    receive_ma: float
    sleep_ua: float

    def as_given(self, link: LinkLayer) -> Self:
        """Return these currents, but for those that the conditions give."""
        given = link.model_dump(include=set(self._fields), exclude_none=True)
        return self._replace(**given | ({"more_ma_per_mw": 0.0} if "transmit_ma" in given else {}))

    def battery_days(self, link: LinkLayer, charge_a_lap_c: float) -> float | None:
        """Return how long a device lasts that takes so much in each lap, and sleeps otherwise."""
        a_day_c = link.laps_per_day * charge_a_lap_c + self.sleep_ua * 1e-6 * _DAY_S
        return link.battery_mah * _COULOMBS_PER_MAH / a_day_c if link.battery_mah and a_day_c else None

    def charge_c(self, power_w: Figure, transmit_s: Figure, listen_s: Figure) -> Figure:
        sending_ma = self.transmit_ma + self.more_ma_per_mw * 1e3 * power_w
        return 1e-3 * (sending_ma * transmit_s + self.receive_ma * listen_s)


CC2652R, SX1276 = Currents(5.8, 1.2, 6.9, 0.94), Currents(15.0, 1.05, 11.5, 0.2)
"""The current of sending is a line through two powers: 0 and 5 dBm for the first, and 7 and 20 dBm for the second."""
