"""The numbers that steer the fast method's search. None of them can make a plan invalid or a bound untrue."""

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
