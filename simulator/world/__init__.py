"""The world that is played: UAVs and clusters as SimPy actors, and the air between them."""
