"""Kernels of declared compartmental models."""
