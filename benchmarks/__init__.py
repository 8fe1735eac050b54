"""Speed and memory against peers; run with ``python -m benchmarks``."""

import sys
from pathlib import Path

# Some peers are the tests' oracles. They are found by path, as a dependency has its own "tests".
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
