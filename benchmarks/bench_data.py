"""Reading a hospital file against pandas, and a likelihood fit against SciPy by hand."""

import functools
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, best_time

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
OPTIMUM = 1.689435, 0.476117
ACCURACY = 1e-5


def write_hospital_file(path: Path, days: int) -> None:
    """Write a file with the form and, at 310 days, the size of the French one of January 2021."""
    rng = np.random.default_rng(1)
    codes = [f"{k:02}" for k in range(1, 96) if k != 20] + "2A 2B 971 972 973 974 976".split()  # noqa: SIM905
    dates = pd.date_range("2020-03-18", periods=days).strftime("%Y-%m-%d")
    keys = pd.MultiIndex.from_product(
        [dates, codes, ["0", "1", "2"]], names=["jour", "dep", "sexe"]
    )
    frame = keys.to_frame(index=False)[["dep", "sexe", "jour"]]
    size = rng.lognormal(0, 1.2, 3 * len(codes))
    shape = days, len(size)
    frame["hosp"], frame["rea"] = (rng.poisson(mean * size, shape).ravel() for mean in (60, 8))
    frame["rad"], frame["dc"] = (rng.poisson(r * size, shape).cumsum(0).ravel() for r in (2, 0.5))
    frame.to_csv(path, sep=";", index=False, quoting=2)


def time_reading(path: Path, days: int) -> list[float]:
    write_hospital_file(path, days)
    table, frame = ep.read_hospital(path), pd.read_csv(path, sep=";")
    agree("patient-days", table["hospitalized"].sum(), frame["hosp"][frame["sexe"] == 0].sum(), 0)
    return best_of_turns(lambda: ep.read_hospital(path), lambda: pd.read_csv(path, sep=";"))


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        timings = {days: time_reading(Path(folder, "hospital.csv"), days) for days in (310, 3100)}
    for days, (ours, theirs) in timings.items():
        measured = f"{1e3 * ours:.0f} ms; pandas.read_csv {1e3 * theirs:.0f} ms"
        target = 3 if days == 310 else None
        yield Row(f"read_hospital, {303 * days:,} rows", measured, ours / theirs, at_most=target)
    growth = timings[3100][0] / timings[310][0]
    yield Row("read_hospital, ten times the rows", "linear growth is 10", growth, at_most=12)


def fit_with_epipy(first: tuple[float, float]) -> list[float]:
    model, observed = ep.sir(*first), {"I": [np.nan, *IN_BED]}
    fit = ep.fit(model, {"S": 762, "I": 1}, range(15), observed, ["beta", "gamma"])
    return list(fit.parameters.values())


def fit_by_hand(first: tuple[float, float], method: str, rtol: float, xatol: float) -> np.ndarray:
    def cost(logarithms: np.ndarray) -> float:
        beta, gamma = np.exp(logarithms).tolist()

        def slope(_: float, y: np.ndarray) -> tuple[float, float]:
            s, i = y.tolist()
            return -beta * s * i / 763, beta * s * i / 763 - gamma * i

        options = {"method": method, "t_eval": range(1, 15), "rtol": rtol, "atol": rtol}
        mean = integrate.solve_ivp(slope, (0, 14), [762, 1], **options).y[1]
        return special.kl_div(IN_BED, mean).sum()

    start = np.log(first)
    simplex = start + 0.3 * np.eye(3, 2, k=-1)
    options = {"xatol": xatol, "fatol": np.inf, "initial_simplex": simplex}
    return np.exp(optimize.minimize(cost, start, method="Nelder-Mead", options=options).x)


def fitting(
    first: tuple[float, float],
) -> Row:
    """Give the peer the fastest solver and tolerances with which it is still accurate enough."""
    accurate = []
    for method, xatol in itertools.product(("RK45", "DOP853", "LSODA"), (3e-5, 1e-5)):
        for rtol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
            peer = functools.partial(fit_by_hand, first, method, rtol, xatol)
            seconds, found = best_time(peer, 1)
            if np.allclose(found, OPTIMUM, rtol=ACCURACY, atol=0):
                accurate.append((min(seconds, best_time(peer, 2)[0]), peer))
                break
    peer = min(accurate, key=lambda entry: entry[0])[1]
    ours, theirs = best_of_turns(lambda: fit_with_epipy(first), peer)
    for found, known in zip(fit_with_epipy(first), OPTIMUM, strict=True):
        agree("the estimates", found, known, ACCURACY)
    _, method, rtol, _ = peer.args
    measured = f"{1e3 * ours:.1f} ms; Nelder-Mead on {method}, rtol {rtol:g}, {1e3 * theirs:.0f} ms"
    return Row(f"boarding-school fit from {first}", measured, theirs / ours, at_least=5)


def rows() -> Iterator[Row]:
    yield from reading()
    yield fitting((1, 0.5))
    yield fitting((5, 0.16))
