"""A likelihood fit against SciPy by hand, and the time of a whole stochastic fit and posterior."""

import functools
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns, best_time
from benchmarks.models import IN_BED

OPTIMUM = 1.689435, 0.476117
ACCURACY = 1e-5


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


def consett(folder: Path) -> Row:
    """Fit measles by particles from a poor start, with profile intervals and every default."""
    cases = pd.read_csv(folder / "consett_1948.csv", index_col="week")["cases"]
    model = ep.Model(ep.sir(1, 1).transitions, parameters={"beta": 5, "gamma": 2, "rho": 0.1})
    observed = {"y": ep.Observed(cases, mean="rho * recovery", noise="negative_binomial", size=10)}
    arguments = model, {"S": 20_000, "I": 1, "R": 17_999}, range(43), observed, ["beta", "rho", "S"]
    seconds, fit = best_time(
        lambda: ep.fit(*arguments, likelihood="particles", method="leap", step=1 / 7, rng=1), 1
    )
    agree("the maximum", fit.log_likelihood, -104.36, 0.005)
    measured = f"log-likelihood {fit.log_likelihood:.2f} ± {fit.monte_carlo_error:.2f}"
    return Row("Consett: whole fit of 3 numbers by particles, all cores", measured, seconds, "s")


def eyam(folder: Path) -> Row:
    """Sample the exact likelihood with every default: 4 chains of 1,000 draws."""
    table = pd.read_csv(folder / "eyam_1666.csv", index_col="time")
    model = ep.Model(
        {"infection": ("S -> I", "beta * S * I"), "removal": ("I -> R", "gamma * I")},
        parameters={"beta": 0.02, "gamma": 3},
    )
    observed = {name: ep.Observed(table[name], noise="exact") for name in ("S", "I")}
    priors = dict.fromkeys(["beta", "gamma"], stats.lognorm(100))
    arguments = model, table.iloc[0], table.index, observed, priors
    seconds, posterior = best_time(lambda: ep.sample(*arguments, likelihood="exact", rng=1), 1)
    ends = posterior.summary()[["low", "high"]].to_numpy().ravel()
    for found, published in zip(ends, (0.0165, 0.0233, 2.72, 3.81), strict=True):
        agree("the credible intervals", found, published, 0.035)
    measured = f"{min(posterior.ess.values()):,.0f} effective draws"
    return Row("Eyam: exact posterior, all cores", measured, seconds, "s")


def rows() -> Iterator[Row]:
    yield fitting((1, 0.5))
    yield fitting((5, 0.16))
    if data := os.environ.get("EPIPY_REFERENCE_DATA"):
        yield consett(Path(data, "inference"))
        yield eyam(Path(data, "inference"))
