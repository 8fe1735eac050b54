"""French hospital admissions of spring 2020: the effect of the lockdown, Rt, and a forecast.

    python examples/lockdown_fit.py donnees-hospitalieres-nouveaux-covid19-2020-04-23-19h00.csv

The file is Santé publique France's count of new admissions. The model is fitted up to 12 April,
and the later days test its forecast. The delays, and the 3% who need a bed, are round assumptions.
The first values of Rt are too high, since the file begins in the midst of the epidemic.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

import epipy as ep

admissions = ep.read_cases(sys.argv[1], date="jour", count="incid_hosp")
model = ep.Model(
    {
        "infection": ("S -> E", "beta * S * I / N"),
        "onset": ("E -> I", "E / 3"),
        "isolation": ("I -> W", "I / 3"),
        "outcome": ("W -> R", "W / 7"),
    },
    parameters={"beta": ep.Schedule(["2020-03-01", "2020-03-17"], [1, 0.3])},
    stages={"outcome": 3},
)
days = pd.date_range("2020-03-01", "2020-04-12")
observed = {"admissions": ep.Observed(admissions, mean="0.03 * outcome", noise="negative_binomial")}
fit = ep.fit(model, {"S": 67e6, "E": 50_000}, days, observed, ["beta", "E"])
forecast = fit.forecast(pd.date_range("2020-03-10", "2020-05-10"), runs=500, rng=1)
rt = ep.estimate_rt(admissions, stats.gamma(2, scale=3))
print(fit)
print("R before and during the lockdown:", (3 * fit.model.parameters["beta"].values).round(2))

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5.5), layout="constrained")
forecast.plot("admissions", observed={"admissions": admissions}, ax=top)
top.axvspan(days[-1], forecast.times[-1], color="0.93", zorder=0)
top.set_title("Fitted to the admissions up to 12 April; forecast in grey")
rt.plot(ax=bottom).set_ylim(0.5, 2)
figure.savefig("lockdown_fit.png", dpi=110)
