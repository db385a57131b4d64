"""Playing policies over rounds: given ones, simulated ones, and each out of sample."""
