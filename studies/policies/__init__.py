"""Closed-loop runs that need more than the simulator: replanning, and the Gymnasium environment."""
