"""The lock around SciPy's LSODA, which before SciPy 1.17 keeps its state in globals."""

import threading

LSODA_LOCK = threading.Lock()
