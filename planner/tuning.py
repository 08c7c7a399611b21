"""The table of tuning: the numbers that steer the fast method. None can make a plan invalid, or a bound untrue.

``benchmarks/ablation.py`` measures what each is worth, and benchmarks/ablation.md has the results.
"""

from typing import NamedTuple


class Annealing(NamedTuple):
    """So many rounds of the relaxation, at temperatures that fall geometrically. Their unit is one task's reward."""

    first: float
    last: float
    rounds: int


# Stage 1: starts

STARTS_A_FURTHER_UAV = (9, 6)
"""How many starts each UAV past the first adds where links share slots: for the whole lap, and for each short lap."""
STARTS_FOR_ZONES = (2, 1)
"""Likewise the starts that no-fly zones add."""
STARTS_WITH_A_HINT = 2
"""For each link of a slot, where a path from a similar problem comes first."""
STARTS_FROM_FORMATIONS = True
"""Whether every second start flies through formations."""
FORMATION_COST_NOISE = 0.3
"""The deviation of the logarithm of a formation's cost from draw to draw."""
HOVER_SPOT_STEPS = 6
"""Newton steps that move each formation's spots to where they cost least."""
FORMATION_ORDER_TRIES = 250
"""Random changes that are tried on the order of the formations."""
SIDESTEP_AMONG_ZONES = 0.1
"""The deviation, in altitudes, by which each start moves its stops among zones."""
CORNER_WEIGHT = 100
"""When a detour needs slots, a corner is this many times as hard to give up as a point on a straight way."""
COARSE_STEP = 0.6
"""The longest flight in one slot of the coarse grid, in altitudes."""
COARSE_SLOTS_A_STOP = (4, 16)
"""The least and the most slots of the coarse grid, for each stop that a UAV makes."""

# Stage 2: relaxation

GLIMPSING = Annealing(0.2, 0.135, 4)
"""For every start, on the coarse grid. Few rounds tell a poor start from a good one."""
PROMISING_SHARE = 0.99
"""A start goes on to the screening if it then has this share of the best count so far."""
SCREENING = Annealing(0.118, 0.08, 4)
"""For those starts."""
DECIDING = Annealing(0.08, 0.04, 10)
"""For the starts that survive. More rounds are needed to tell two good ones apart."""
SURVIVING_SHARE = 1 / 3
"""Of the starts, after the screening."""
REFINING = Annealing(0.015, 0.005, 5)
"""On the mission's own slots, down to where few slots are still split."""
AT_THE_BOUND = 0.997
"""A soft schedule wastes a little, so one with this share of the bound has reached it."""
PRICE_STEP = 3.0
"""In a round, a reward or a weight moves by at most about so many times its imbalance."""
WEIGHT_FORESIGHT = 1.4
"""The path is steered by weights that run ahead of the present ones by at most this factor."""
STRIDE_FACTORS = (0.7, 1.2)
"""By what the path's stride is multiplied when the path turns back, and when it goes on."""
PRICE_DAMPING = 3.0
"""The path answers the devices' prices too, so while it moves, their Newton steps are this many times shorter."""
PRICE_BARRIER = 0.05
"""Keeps the weights of clusters with power to spare above zero, so that they still pull on the path."""
SCALES_AMPLE_BUDGETS = True
"""Whether costs are scaled up where budgets are ample, so that the path still seeks margin."""
SHORTLIST_LENGTH = 4
"""The sets of links that each slot keeps from round to round."""
CLUSTERS_IN_REACH = 8
"""Beside other links, a UAV is offered only so many of the clusters nearest to it."""
PATH_SMOOTHING = 0.02
"""In a path step, the weight of motion beside the links' costs."""
SECONDS_A_KNOT = 1.0
"""A gentle path is sought as a spline with knots this far apart, where its slots are much shorter."""
STEEPENS_WITH_INTERFERENCE = True
"""Whether a path takes shorter steps where links share a slot, since their interference feeds back."""
STIFFER_AT_PEAK = 10
"""A path step is up to so many times shorter where a link nears its peak, lest it lose the slot altogether."""
EQUAL_POWER_STEEPNESS = (12.0, 40.0)
"""The power of the MSE that stands for a link's cost: gentle to steer a path, then steep to find the worst link."""

# Stage 3: rounding

ROUNDING_ROUNDS = 6
"""The most schedules that are chosen for one count."""
PATH_STEPS = (7, 12)
"""After each of those: without a delay cap, and with one, for which a path must change its shape."""
WEIGHT_STEP = 3.0
"""After a path step, a cluster's weight is multiplied by its load over the worst, to at first this power."""
ROUNDS_AHEAD = 8
"""Otherwise a count is given up unless so many more rounds, as good as the last, would make it valid."""
MEAN_LOAD_WEIGHT = 0.05
"""The weight of the mean load beside the worst, so that clusters with power to spare also get their best slots."""

# Stage 4: shortening, and delay caps

WAIT_RESOLUTION = 1.12
"""Waits that differ by less than this factor are not told apart."""
NEAR_THE_COUNT = 0.985
"""A tour with more visits is pursued if ``its first estimate + 1 >= NEAR_THE_COUNT * the count to keep``."""
VISIT_COUNTS_TRIED = 3
"""If the tour with the most such visits cannot be rounded, tours with fewer are tried, up to so many in all."""
SHARE_OF_VISITS_IF_FEW = 0.45
"""Under a cap, a tour with only this share of the visits that the cap suggests is tried too."""
TASKS_OF_A_TIGHT_CAP = 6
"""Under a cap that takes more tasks than this, a path is first reshaped to meet the cap with few tasks."""
FIRST_TRY_WHEN_RESHAPING = 0.6
"""For a path that visits too seldom, rounding begins at this share of the count under a looser cap."""

# Stage 5: polish

SPREADING_SHARES = (0.97, 0.7, 0.3)
"""Of the spare power, for moving tasks into gaps. Moves are costed at fixed prices, so the first may overspend."""

# On a site

LATTICE_PLACES = 4000
"""The grid over a site has about so many places, and up to four times as many if it is over a kilometre across."""
LOOP_RADII = (0.6, 0.5, 0.35, 0.2)
"""In altitudes. Among roofs, a route loops round each cluster's place by the first of these that costs no task."""
ROUTES_WITHOUT_GAIN = 2
"""The search for a route ends after so many in a row that were no better."""
SETTLING_TEMPERATURES = (0.1, 0.02, 0.005)
"""The devices' prices are settled at each of these in turn."""
DEAREST_OFFER = 6
"""While prices settle, links are left out that cost over so many times what the budget allows for a task."""
ROUTE_ROUNDS = 8
"""The most routes that are tried for one UAV's lap."""
WORTH_OF_A_SHORT_ROUTE = 0.05
"""Every slot of flight costs a route this share of a spare slot's value, so that it takes no detour for nothing."""
SITE_STARTS_FOR_A_FLEET = 3
"""With several UAVs: the starts from routes, which differ in their territories and in where each lap begins."""
