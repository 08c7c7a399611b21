"""Many runs over a grid of parameters, on one machine or a cluster."""
