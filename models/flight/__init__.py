"""Where and how UAVs can fly: laps, energy, steering, no-fly zones, and places on Earth."""
