"""Kernels of outbreaks in a closed population."""
