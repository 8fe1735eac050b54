"""The memory of an ensemble that is summarized and not kept."""

from collections.abc import Iterator

import epipy as ep
from benchmarks.harness import Row, agree, peak_memory

CODE = """
    import time
    import epipy as ep

    start = time.perf_counter()
    summary = ep.summarize(ep.sir(0.16, 0.077), {"S": 1000, "I": 10}, range(150), runs=10**7, rng=1)
    summary.variance(), summary.quantile([0.05, 0.5, 0.95]), summary.final_sizes()
    print(summary.mean()["R"][-1], time.perf_counter() - start)
"""


def rows() -> Iterator[Row]:
    memory, printed = peak_memory(CODE)
    mean, seconds = map(float, printed.split())
    kept = ep.sir(0.16, 0.077).simulate({"S": 1000, "I": 10}, [0, 149], runs=10_000, rng=2)
    agree("the recovered", mean, kept["R"][:, -1].mean(), 0.005)
    case = "1e7 runs of 1,010 people, 150 outputs each"
    yield Row(case, f"{seconds:.0f} s; 60 GB if kept", memory, "MB", at_most=500)
