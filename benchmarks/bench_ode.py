"""``solve`` against SciPy's odeint on the functions that a user would write, and at scale."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import odeint

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, peak_memory

COMMUNES = """
    import time
    import numpy as np
    from scipy import sparse
    import epipy as ep

    rng, n = np.random.default_rng(0), 35_000
    homes = np.repeat(np.arange(n), 8)
    links = (np.full(8 * n, 0.3 / 8), (homes, (homes + rng.integers(1, 200, 8 * n)) % n))
    shares = 0.7 * sparse.eye_array(n) + sparse.csr_array(links)
    model = ep.Model({
        "infection": ("S -> E", "0.04 * S * contact(I / N)"),
        "onset": ("E -> I", "0.3 * E"),
        "recovery": ("I -> R", "0.2 * I"),
    })
    layers = {name: 0.4 * rng.random((16, 16)) for name in ("home", "school", "work", "other")}
    ages = ep.Metapopulation(model, contacts=layers, axis="age")
    country = ep.Metapopulation(ages, commuting=shares, axis="commune")
    began = time.perf_counter()
    country.solve({"S": 120, "I": rng.random((16, n)) / 10}, [0, 5, 10], rtol=1e-6)
    print(f"{time.perf_counter() - began:.0f}")
"""


def repeated(call: Callable[[], object], times: int) -> Callable[[], object]:
    return lambda: [call() for _ in range(times)]


def sixteen_ages() -> Row:
    """Give odeint the loosest tolerance at which it is as accurate as solve at rtol 1e-6."""
    rng, days = np.random.default_rng(0), np.arange(366.0)
    contacts, sizes = rng.random((16, 16)) + 3 * np.eye(16), rng.uniform(2e6, 6e6, 16)
    model = ep.Metapopulation(ep.seir(0.04, 0.3, 0.2), contacts=contacts)
    first = np.concatenate([sizes - 10, np.zeros(16), np.full(16, 10), np.zeros(16)])
    force = 0.04 * contacts / sizes

    def slope(y: np.ndarray, t: float) -> np.ndarray:
        s, e, i, _ = y.reshape(4, 16)
        infection, onset, recovery = s * (force @ i), 0.3 * e, 0.2 * i
        return np.concatenate([-infection, infection - onset, onset - recovery, recovery])

    def ours() -> np.ndarray:
        return model.solve({"S": sizes - 10, "I": 10}, days, rtol=1e-6)["I"]

    def theirs(rtol: float) -> np.ndarray:
        return odeint(slope, first, days, rtol=rtol, atol=rtol)[:, 32:48]

    exact = theirs(1e-13)
    error = np.abs(ours() - exact).max()
    agree("the peak", ours().max(), exact.max(), 1e-5)
    tolerances = np.geomspace(1e-3, 1e-11, 33)
    rtol = next(x for x in tolerances if np.abs(theirs(x) - exact).max() <= error)
    own, peer = best_of_turns(repeated(ours, 10), repeated(lambda: theirs(rtol), 10))
    measured = f"{100 * own:.2f} ms; odeint {100 * peer:.2f} at rtol {rtol:.0e}"
    return Row("SEIR in 16 ages, 365 days, at equal error", measured, peer / own, at_least=1.5)


def small_sir() -> Row:
    """Each side keeps its default tolerance, of which ours is the tighter."""
    model, days = ep.sir(0.2, 0.1), np.arange(101.0)

    def ours() -> np.ndarray:
        return model.with_parameters(beta=0.3).solve({"S": 9990, "I": 10}, days)["I"]

    def slope(y: np.ndarray, t: float, beta: float) -> tuple[float, float, float]:
        infection, recovery = beta * y[0] * y[1] / 1e4, 0.1 * y[1]
        return -infection, infection - recovery, recovery

    def theirs() -> np.ndarray:
        return odeint(slope, [9990, 10, 0], days, args=(0.3,))[:, 1]

    agree("the peak", ours().max(), theirs().max(), 1e-6)
    own, peer = best_of_turns(repeated(ours, 100), repeated(theirs, 100))
    measured = f"{1e4 * own:.0f} µs; odeint {1e4 * peer:.0f}"
    return Row("with_parameters, then solve: SIR, 100 days", measured, peer / own, at_least=1)


def stiff_threshold() -> Row:
    """Let odeint leave the threshold to the control of its error, as users do."""
    model = ep.Model(
        {
            "infection": ("S -> E", "0.5 * (1 - 0.3 * (I > 5000)) * S * I / 1e5"),
            "onset": ("E -> I", "1e4 * E"),
            "recovery": ("I -> R", "0.2 * I"),
            "waning": ("R -> S", "0.01 * R"),
        }
    )
    days = np.linspace(0, 1000, 101)

    def ours() -> np.ndarray:
        return model.solve({"S": 99_990, "I": 10}, days)["I"]

    def slope(y: np.ndarray, t: float) -> tuple[float, ...]:
        s, e, i, r = y.tolist()
        infection = 0.5 * (1 - 0.3 * (i > 5000)) * s * i / 1e5
        return 0.01 * r - infection, infection - 1e4 * e, 1e4 * e - 0.2 * i, 0.2 * i - 0.01 * r

    def theirs() -> np.ndarray:
        return odeint(slope, [99_990, 0, 10, 0], days, rtol=1e-9, atol=1e-9, mxstep=10_000)[:, 2]

    agree("the last count", ours()[-1], theirs()[-1], 1e-6)
    own, peer = best_of_turns(repeated(ours, 10), repeated(theirs, 10))
    measured = f"{100 * own:.2f} ms; odeint {100 * peer:.2f}"
    return Row("stiff SEIRS with a threshold, 1,000 days, rtol 1e-9", measured, peer / own)


def rows() -> Iterator[Row]:
    yield sixteen_ages()
    yield small_sir()
    yield stiff_threshold()
    megabytes, seconds = peak_memory(COMMUNES)
    case = "Memory to solve SEIR in 16 ages and 35,000 communes, 10 days"
    yield Row(case, f"{seconds} s", megabytes, unit="MB", at_most=2000)
