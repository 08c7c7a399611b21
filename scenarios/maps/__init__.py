"""Maps and fences: their features, and the no-fly zones that those stand for."""
