"""Speed and memory against peers; run with ``python -m benchmarks``."""
