"""A simulated log, in the form that the reader takes."""

import numpy as np

from ....models.flight.geo import to_degrees
from ....models.scenario import Scenario
from ....models.site.power_log import PowerLog
from ....models.support.csv_text import csv_bytes
from .senders import device_names


def power_log_bytes(log: PowerLog, scenario: Scenario) -> bytes:
    names = device_names(scenario)
    header, places = ["device", "rssi_dbm", "x", "y"], log.places_m.round(2)
    if scenario.origin:
        header, places = [*header[:2], "lat", "lon"], to_degrees(scenario.origin, log.places_m).round(7)
    powers = ("" if np.isnan(dbm) else dbm for dbm in log.rssi_dbm.round(1).tolist())
    return csv_bytes(header, zip((names[each] for each in log.devices), powers, *places.T.tolist(), strict=True))
