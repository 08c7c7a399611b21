"""Learning a site's gain map in flight: `survey` makes the flight, and `fitting` turns its logs into the map."""
