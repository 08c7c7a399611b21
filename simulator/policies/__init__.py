"""What decides, slot by slot, where each UAV heads and whom it serves."""
