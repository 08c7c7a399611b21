"""Logs of received power. Every row and every column is used, or is left out for a reason that the user is told."""

from .options import LogOptions
from .reading import read_power_logs
from .writing import power_log_bytes

__all__ = ["LogOptions", "power_log_bytes", "read_power_logs"]
