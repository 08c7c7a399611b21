"""The numbers that steer the fast method's search. None of them can make a plan invalid or a bound untrue."""

from typing import NamedTuple

STEEPENS_WITH_INTERFERENCE = True
"""Whether a path takes shorter steps where links share a slot, since their interference feeds back."""
SURCHARGE_STEP = 3
"""In one Newton step, the surcharge on a device past its peak grows by at most so many times the highest price."""
PEAK_BEYOND_HELP = 1.5
"""Links whose priced power is this far past their peaks get no more surcharges: none would bring them within."""
STIFFER_AT_PEAK = 10
"""A path step is up to so many times shorter where a link nears its peak, lest it lose the slot altogether."""
EQUAL_POWER_STEEPNESS = (12.0, 40.0)
"""The power of the MSE that stands for a link's cost: gentle to steer a path, then steep to find the worst link."""


class Annealing(NamedTuple):
    first: float
    last: float
    rounds: int


ANNEALINGS = (Annealing(0.2, 0.08, 8), Annealing(0.08, 0.04, 10), Annealing(0.04, 0.015, 12))
REFINING = Annealing(0.015, 0.005, 5)
REFINING_AT_THE_BOUND = Annealing(0.03, 0.015, 3)
SURVIVING_SHARE = 1 / 3
AT_THE_BOUND = 0.997
SHORTLIST_LENGTH = 4
CLUSTERS_IN_REACH = 8
PRICE_BARRIER = 0.05
PRICE_STEP = 3.0
PRICE_DAMPING = 3.0
WEIGHT_STEP = 1.0
COST_OF_SMOOTHING = 1.002
PATH_STEP_SHARES = (1.0, 0.4, 0.1)
PATH_SMOOTHING = 0.02
TRESPASS_DISCOUNT = 0.5
ROUNDING_GAIN = 0.3
ROUNDING_REACH = 0.7
ROUNDING_ROUNDS = 4
PATH_STEPS = 5
MENDABLE_OVERLOAD = 0.06
MENDABLE_UNDER_A_CAP = 1.5
LOAD_GUESS = True
LAP_HINT = True
WAIT_RESOLUTION = 1.12
FRONTIER_RESOLUTION = 1.26
VISIT_COUNTS_TRIED = 3
NEAR_THE_COUNT = 0.985
SKIPS_TO_SHORTENING = True
POLISHING_PATH_STEPS = 4
POLISHING_SMOOTHINGS = (0.5, 0.05, 0.005)
SPREADING_SHARES = (0.97, 0.7, 0.3)
FEW = True
BEND = True
HOVER_PRICES = True
STARTS_WITH_A_HINT = 2
SCALES_AMPLE_BUDGETS = True
COARSE_SLOTS_A_STOP = (4, 16)
COARSE_STEP = 0.6
LEAST_COARSE_SLOTS = 24
STARTS_A_FURTHER_UAV = (9, 6)
STARTS_FOR_ZONES = (2, 1)
GAINS_FOR_ALL_STARTS = 3e6
SIDESTEP_AMONG_ZONES = 0.1


WEIGHT_FORESIGHT = 1.4
STRIDE_FACTORS = (0.7, 1.2)


STARTS_FROM_FORMATIONS = True
FORMATION_COST_NOISE = 0.3
HOVER_SPOT_STEPS = 6
FORMATION_ORDER_TRIES = 250
MOST_STOPS_ROUTED = 40
CORNER_WEIGHT = 100
SPARE_CANDIDATES = (60, 600)
MEAN_LOAD_WEIGHT = 0.05
