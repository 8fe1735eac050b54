"""Kernels of epidemics structured by the age of infection."""
