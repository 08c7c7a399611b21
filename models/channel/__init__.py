"""From a device to a UAV: the scenario's mean gain, and the fading that conditions add to it."""
