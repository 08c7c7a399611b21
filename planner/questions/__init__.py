"""The questions that take several plans to answer. Each calls `loop.solve` from outside."""
