"""Runs against their limit when immunity fades gradually: waves that settle at the equilibrium."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import epipy as ep

model = ep.InfectionAge(
    beta=0.35,
    infectious=stats.gamma(3, scale=7 / 3),
    latent=stats.gamma(2, scale=1.5),
    infectivity=lambda share: 12 * share * (1 - share) ** 2,
    susceptibility=lambda days: -np.expm1(-days / 60),
)
initial, days = {"S": 4980, "I": 20}, np.arange(0, 401, 2)
runs = model.simulate(initial, days, runs=40, rng=1)
limit = model.solve(initial, days)
equilibrium = model.equilibrium()
print(f"R0 = {model.r0():.2f}, growth rate {model.growth_rate():.3f} a day")
print(
    f"infectious on day 400: {runs['I'][:, -1].mean():.0f} in the runs, {limit['I'][-1]:.0f} in "
    f"the limit, {5000 * equilibrium['I']:.0f} at equilibrium"
)

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5.2), layout="constrained")
top.axhline(5000 * equilibrium["I"], color="0.3", linestyle=":", label="equilibrium")
runs.plot(["E", "I"], solution=limit, ax=top)
top.set(xlabel="", ylabel="people", title="40 runs of 5,000 people with waning immunity")
top.legend(ncols=3)
bottom.axhline(equilibrium["susceptibility"], color="0.3", linestyle=":", label="1 / R0")
runs.plot("susceptibility", solution=limit, ax=bottom)
bottom.set(xlabel="day", ylabel="mean susceptibility")
bottom.legend(ncols=3)
figure.savefig("waning_immunity.png", dpi=110)
