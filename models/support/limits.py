"""Sizes past which input is refused at once, before anything is allocated."""

MAX_SLOTS = 200_000
MAX_UAVS = 100
MAX_POSITIONS = 2_000_000
"""Slots times UAVs."""
MAX_CLUSTERS = 2_000
MAX_DEVICES = 100_000
MAX_PLANNER_SIZE = 100_000_000
"""Slots, times the square of the UAV count, times the devices of the largest cluster."""
MAX_SLOT_CLUSTER_PAIRS = 2_000_000
"""Also for the planner alone."""
MAX_ZONES = 200
MAX_ZONE_CORNERS = 2_000
"""Of all no-fly zones together."""
MAX_SLOT_CORNER_PAIRS = 5_000_000
"""For the planner: slots, times UAVs, times those corners."""
MAX_SAMPLES = 1_000_000_000
"""Trials times laps."""
MAX_LAPS = 1_000_000
MAX_REQUESTS_PER_SLOT = 10
MAX_SWEEP_POINTS = 1_000_000
MAX_FILE_BYTES = 256 * 2**20
MAX_LOG_BYTES = 2**30
MAX_TABLE_CELLS = 20_000_000
MAX_NESTING = 32
MAX_GRID_BYTES = 2**27
"""Of a gain map, or of the window of a raster that a site needs."""
MAX_GRID_SIDE = 20_000
MAX_SITE_DEVICES = 3_000
"""Over terrain or among buildings, each has a table of its horizon."""
MAX_EPISODES, MAX_EPISODE_PATHS = 100_000, 5_000_000
"""In a vector environment; the second is for episodes x UAVs x devices."""
MAX_ARRAY_ELEMENTS = 64
MAX_SITES = 0.995
"""The largest share of sites that can be planned for."""
