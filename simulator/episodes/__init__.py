"""Many trials under an agent's orders at once, along the simulator's sample axis. `world.trial` plays one."""
