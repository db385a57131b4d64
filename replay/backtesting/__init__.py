"""Every rule on one log, out of sample."""
