"""Assertions that the tests of every family share."""

import dis
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import epipy as ep

#: How many times slower than a release this build is, as under a sanitizer.
SLOWDOWN = float(os.environ.get("EPIPY_TEST_SLOWDOWN", "1"))


def assert_mean(samples, expected, sigmas=4.5):
    """The mean along the first axis is within a few standard errors of `expected`."""
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    gap = np.abs(samples.mean(axis=0) - expected)
    assert np.all(gap <= sigmas * error + 1e-9), f"off by {gap}, with standard error {error}"


def assert_distribution(samples, probabilities, level=1e-4):
    """Integers from 0 follow `probabilities`, by a chi-squared test that pools the rare values."""
    observed = np.bincount(samples, minlength=len(probabilities))
    expected = np.asarray(probabilities) * len(samples)
    assert len(observed) == len(expected), "a sample lies beyond the distribution"
    assert not observed[expected == 0].any(), "a sample has probability 0"
    rare = expected < 10
    if expected[rare].sum() > 0:
        observed = np.append(observed[~rare], observed[rare].sum())
        expected = np.append(expected[~rare], expected[rare].sum())
    else:
        observed, expected = observed[~rare], expected[~rare]
    p = stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1)
    assert p > level, f"the samples do not follow the distribution: p = {p:.3g}"


def is_deliberate(error):
    """Whether `error` began at a ``raise`` in epipy, and not at a slip or in another library."""
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    frame = trace.tb_frame
    raised = dis.opname[frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
    return raised and frame.f_globals["__name__"].startswith("epipy")


def assert_same_runs(first, second, runs=slice(None)):
    """The chosen runs of the result `first` are, bit for bit, the runs of `second`."""
    for name in first.compartments:
        np.testing.assert_array_equal(first[name][runs], second[name])
    for name in first.transitions:
        np.testing.assert_array_equal(first.incidence(name)[runs], second.incidence(name))
    np.testing.assert_array_equal(first.n_events[runs], second.n_events)


def assert_keeps_promises(model, *arguments, **options):
    """`model.simulate` is reproducible, bounded and lean. Give it runs of several events."""

    def simulate(subject=model, **more):
        return subject.simulate(*arguments, **{"runs": 70, "rng": 1, "workers": 1} | options | more)

    runs = simulate()
    assert all(runs[name].dtype == np.int64 and runs[name].min() >= 0 for name in runs.compartments)
    assert any((runs[name] != simulate(rng=2)[name]).any() for name in runs.compartments)
    assert_same_runs(runs, simulate(workers=3))
    assert_same_runs(runs, simulate(runs=1), slice(1))
    assert_same_runs(runs, simulate(runs=9), slice(9))
    assert_same_runs(runs, simulate(pickle.loads(pickle.dumps(model))))
    assert_same_runs(runs, pickle.loads(pickle.dumps(runs)))
    with ThreadPoolExecutor(3) as pool:
        assert_same_runs(runs, simulate(executor=pool, workers=3))
        for concurrent in [pool.submit(simulate) for _ in range(3)]:
            assert_same_runs(runs, concurrent.result())
    most = runs.n_events.max()
    assert_same_runs(runs, simulate(max_events=most))
    with pytest.raises(ep.SimulationError, match=r"run \d+ .*max_events"):
        simulate(max_events=most - 1)
    with pytest.raises(MemoryError, match="GB"):
        simulate(runs=10**14)
    with pytest.raises(AttributeError, match="immutable"):
        model.anything = 1


def assert_stoppable(endless, after=0.3):
    """Ctrl-C ends the call `endless()` within half a second, and leaves no thread behind."""
    threads, sent = set(threading.enumerate()), []

    def interrupt():
        sent.append(time.monotonic())
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(after, interrupt)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            endless()
        assert time.monotonic() - sent[0] < 0.5 * SLOWDOWN
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, previous)
    assert set(threading.enumerate()) <= threads
