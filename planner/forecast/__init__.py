"""What a draft really takes, where the search does not model the conditions exactly. Begin at `forecaster`."""
