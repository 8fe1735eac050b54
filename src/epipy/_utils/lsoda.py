"""The lock around SciPy's LSODA, which is not promised to be safe in several threads at once."""

import threading

LSODA_LOCK = threading.Lock()
