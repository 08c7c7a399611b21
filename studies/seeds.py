"""Seeds for the parts of a study."""

import numpy as np

CONFIRMATION, LAYOUT, NOISE = range(3)


def derived_seed(seed: int, purpose: int, *entity: int) -> int:
    """Return a seed whose streams are independent of ``seed``'s. It fits a spreadsheet's 15 digits."""
    return int(np.random.SeedSequence(seed, spawn_key=(purpose, *entity)).generate_state(1, np.uint64)[0]) >> 16
