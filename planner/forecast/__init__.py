"""Planning where the MSE has no closed form: the fast method, on samples of the fading. Begin at `search.search`."""
