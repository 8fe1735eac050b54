"""Kernels of epidemics on contact networks, and random graphs."""
