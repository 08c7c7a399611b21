"""One plan played in one world: making a run, storing it, and replaying it."""
