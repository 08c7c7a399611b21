"""How devices set their power, and how UAVs scale what they hear: the parts that the conditions choose."""
