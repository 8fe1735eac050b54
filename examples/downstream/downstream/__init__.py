"""A project that calls epipy's kernels from Cython."""
