"""Timing, memory and reporting for all benchmarks, and the peer that most of them use."""

import functools
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


def rounded(value: float) -> str:
    """Return a positive number to three digits, or to the nearest whole one if it has more."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


@dataclass
class Row:
    """One line of a report: a figure, the measurements behind it, and its target if it has one."""

    case: str
    measured: str
    figure: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        target = verdict = ""
        if self.at_least is not None:
            target = f"≥ {self.at_least:g}"
            verdict = "yes" if self.figure >= self.at_least else "**no**"
        elif self.at_most is not None:
            target = f"≤ {self.at_most:g}"
            verdict = "yes" if self.figure <= self.at_most else "**no**"
        figure = rounded(self.figure)
        return f"| {self.case} | {self.measured} | {figure} {self.unit} | {target} | {verdict} |"


def best_time(call: Callable[[], T], repeats: int = 5) -> tuple[float, T]:
    """Return the shortest time of `call` in seconds, and its last answer."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        answer = call()
        best = min(best, time.perf_counter() - start)
    return best, answer


def best_of_turns(*calls: Callable[[], Any], turns: int = 7) -> list[float]:
    """Return the shortest time of each call. Taking turns, they meet the same changes of load."""
    timings = [[best_time(call, 1)[0] for call in calls] for _ in range(turns)]
    return [min(column) for column in zip(*timings, strict=True)]


def agree(what: str, ours: float, theirs: float, tolerance: float) -> None:
    """Stop the benchmark unless both sides give the same answer, to a relative tolerance."""
    if not abs(ours - theirs) <= tolerance * abs(theirs):
        raise SystemExit(f"the answers differ on {what}: {ours} against {theirs}")


def peak_memory(code: str) -> tuple[float, str]:
    """Run `code` in a new interpreter on Linux; return its peak resident MB and what it printed."""
    # Unlike getrusage, VmHWM does not inherit the peak of the parent.
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    script = f"{textwrap.dedent(code)}\n{report}"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    printed, _, kibibytes = output.rstrip().rpartition("\n")
    return int(kibibytes) * 1024 / 1e6, printed


def rebop_run(
    model: Any, initial: dict[str, int], until: float, modes: tuple[bool, ...] = (False, True)
) -> tuple[Callable[[], Any], dict[str, int]]:
    """Return a call that makes one run in the faster of rebop's `modes`, and its final state."""
    calls = [functools.partial(model.run, initial, until, 1, rng=1, sparse=mode) for mode in modes]
    seconds = best_of_turns(*calls, turns=3)
    fastest = calls[seconds.index(min(seconds))]
    return fastest, {name: int(values[-1]) for name, values in fastest().data_vars.items()}


@functools.cache
def rebop_sir_run() -> tuple[Callable[[], Any], int, int]:
    """Return rebop's SIR: beta 0.1, gamma 0.05, 1e6 people of whom 1,000 infected, to t = 600.

    With the call come its numbers of infections and of recoveries.
    """
    import rebop

    model = rebop.Gillespie()
    model.add_reaction(0.1 / 1e6, ["S", "I"], ["I", "I"])
    model.add_reaction(0.05, ["I"], ["R"])
    call, final = rebop_run(model, {"S": 999_000, "I": 1000}, 600)
    return call, 999_000 - final["S"], final["R"]
