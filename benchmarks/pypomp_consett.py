"""Print the best time, and the log-likelihood, of pypomp's filter of Consett on one core.

The arguments are the number of particles and the weekly reports. This needs no epipy.
"""

import os
import sys
import time
from typing import Any

if hasattr(os, "sched_setaffinity"):  # Before JAX counts the cores.
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy.special import gammaln, xlogy
from pypomp.random import fast_binomial


def rinit(theta_: dict, key: Any, covars: dict, t0: float) -> dict:
    return {"S": 23_277.0, "I": 1.0, "H": 0.0}


@pypomp.vectorized
def rproc(X_: dict, theta_: dict, key: Any, covars: dict, t: float, dt: float) -> dict:
    s, i = X_["S"], X_["I"]
    first, second = jax.random.split(key)
    infections = fast_binomial(first, s, -jnp.expm1(-theta_["beta"] * i / 38_000 * dt))
    recoveries = fast_binomial(second, i, jnp.full_like(i, -jnp.expm1(-theta_["gamma"] * dt)))
    return {"S": s - infections, "I": i + infections - recoveries, "H": X_["H"] + recoveries}


def dmeas(Y_: dict, X_: dict, theta_: dict, covars: dict, t: float) -> Any:
    value, mean, size = Y_["reports"], theta_["rho"] * X_["H"], 10.0
    coefficient = gammaln(value + size) - gammaln(size) - gammaln(value + 1)
    return coefficient - size * jnp.log1p(mean / size) + xlogy(value, mean / (mean + size))


def main() -> None:
    particles, reports = int(sys.argv[1]), [float(x) for x in sys.argv[2:]]
    model = pypomp.Pomp(
        ys=pd.DataFrame({"reports": reports}, index=[k + 1.0 for k in range(len(reports))]),
        theta=pypomp.PompParameters({"beta": 3.629251, "gamma": 2.0, "rho": 0.0556942}),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=7,
        accumvars=["H"],
    )
    best = float("inf")
    for seed in range(6):  # The first compiles.
        start = time.process_time()
        model.pfilter(particles, key=jax.random.key(seed))
        log_likelihood = model.results_history[-1].logLiks.item()
        best = min(best, time.process_time() - start)
    print(best, log_likelihood)


if __name__ == "__main__":
    main()
