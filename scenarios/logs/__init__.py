"""Flight logs: tables, GPX and the autopilots' own, each turned into tracks."""
