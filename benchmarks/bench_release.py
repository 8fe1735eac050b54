"""The working tree against release 0.1.0, on work that both can do.

EPIPY_RELEASE names the Python of an environment in which that release is installed.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from benchmarks.harness import Row, agree, rounded
from benchmarks.release_cases import CASES, SHORT_RUN

TURNS = 15

#: Allows 5% for the noise of a shared machine.
NO_SLOWER = 0.95


def ask(server: subprocess.Popen, case: str) -> list[float]:
    print(case, file=server.stdin, flush=True)
    return [float(word) for word in server.stdout.readline().split()]


def rows() -> Iterator[Row]:
    release = os.environ.get("EPIPY_RELEASE")
    if not release:
        print("skipped: set EPIPY_RELEASE to a Python that has epipy 0.1.0", file=sys.stderr)
        return
    with ExitStack() as stack:
        servers = []
        for python in (sys.executable, release):
            command, pipe = [python, "-m", "benchmarks.release_cases"], subprocess.PIPE
            server = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
            servers.append(stack.enter_context(server))
            if hasattr(os, "sched_setaffinity"):  # Cores of a shared machine differ in speed.
                os.sched_setaffinity(server.pid, {min(os.sched_getaffinity(0))})
        for case in CASES:
            turns = np.array([[ask(server, case) for server in servers] for _ in range(TURNS)])
            (ours, theirs), answers = turns[..., 0].T, turns[0, :, 1]
            agree(case, *answers, 0.15 if "Vilar" in case or "1,000 people" in case else 0.03)
            scale, unit = (1e9, "ns an event") if ours.min() < 1e-5 else (1e3, "ms")
            now, before = (rounded(scale * np.median(x)) for x in (ours, theirs))
            yield Row(
                case,
                f"{now} {unit}; 0.1.0 {before}",
                float(np.median(theirs / ours)),
                at_least=4 if case == SHORT_RUN else NO_SLOWER,
            )
