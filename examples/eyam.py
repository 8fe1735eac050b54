"""The plague in Eyam in 1666: the posterior of a stochastic SIR model, by its exact likelihood.

    python examples/eyam.py eyam_1666.csv --quick

The file has the columns time (in months), S, I and R (Raggett, J. Appl. Stat. 9, 1982). Without
--quick, which makes too few draws to trust, this computes the likelihood some 5,000 times.
"""

import argparse
import warnings

import pandas as pd
from scipy import stats

import epipy as ep

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path")
parser.add_argument("--quick", action="store_true")
arguments = parser.parse_args()
options = {"chains": 2, "draws": 20, "warmup": 0} if arguments.quick else {}

table = pd.read_csv(arguments.path, index_col="time")
model = ep.Model(
    {"infection": ("S -> I", "beta * S * I"), "removal": ("I -> R", "gamma * I")},
    parameters={"beta": 0.02, "gamma": 3},
)
observed = {name: ep.Observed(table[name], noise="exact") for name in ("S", "I")}
priors = {"beta": stats.lognorm(100), "gamma": stats.lognorm(100)}
with warnings.catch_warnings(action="ignore"):  # The summary repeats any warning.
    posterior = ep.sample(
        model, table.iloc[0], table.index, observed, priors, likelihood="exact", rng=1, **options
    )
print(posterior)
r0 = posterior.draws["beta"] * table["S"].iloc[0] / posterior.draws["gamma"]
print(f"Each case caused {r0.mean():.2f} ± {r0.std():.2f} more at the start")

grid = posterior.plot(kind="pairs")
grid[0, 0].figure.suptitle("Eyam, 1666: rates per month")
grid[0, 0].figure.savefig("eyam.png", dpi=100)
