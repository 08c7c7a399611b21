"""Numerical tools that know nothing of UAVs."""
