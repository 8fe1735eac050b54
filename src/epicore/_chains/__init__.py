"""Kernels of the discrete-time Markov chains."""
