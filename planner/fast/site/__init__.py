"""What the fast method needs on a site, where gains do not simply fall with distance.

There the best places are seldom overhead, and a cluster is best served from several, each good for the devices that
another leaves in shadow. So `lattice` looks at the whole site, `routes` makes starts through the places that it finds,
and `prices` settles the price of every single device, so that those places share the load.
"""
