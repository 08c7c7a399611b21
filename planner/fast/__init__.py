"""The default method: multi-start on a relaxation, rounding, and polishing. Begin at `search.search`."""
