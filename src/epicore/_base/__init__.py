"""What all kernels share: the base class, signals, samplers of durations, histograms."""
