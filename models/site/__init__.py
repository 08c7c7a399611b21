"""The user's own site: its gain map, ground and roofs as grids, and where they keep UAVs from flying."""
