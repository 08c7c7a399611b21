"""The ways in which a UAV can collect an aggregate from a cluster."""
