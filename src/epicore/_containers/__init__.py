"""Event queues, the sum tree and piecewise-linear curves."""
