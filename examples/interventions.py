"""A lockdown alone puts an epidemic off; with a vaccination campaign it makes it smaller."""

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

free = ep.seir(beta=0.35, sigma=1 / 4, gamma=1 / 7)
lockdown = free.with_parameters(beta=ep.Schedule([0, 45, 120], [0.35, 0.08, 0.3]))
campaign = [ep.Move(day, "S", "R", fraction=0.06) for day in range(60, 151, 7)]
scenarios = {
    "Nothing done": (free, []),
    "Lockdown from day 45 to 120": (lockdown, []),
    "Lockdown, and 6% vaccinated weekly": (lockdown, campaign),
}

start, times = {"S": 99_950, "I": 50}, np.arange(366)
figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
for ax, (title, (model, plan)) in zip(axes, scenarios.items(), strict=True):
    runs = model.simulate(start, times, interventions=plan, runs=100, rng=1)
    runs.plot("I", solution=model.solve(start, times, interventions=plan), ax=ax)
    ax.set(title=title, xlabel="days")
    if model is lockdown:
        ax.axvspan(45, 120, color="0.92", zorder=0)
    print(f"{title}: {runs.incidence('infection').sum(axis=1).mean():,.0f} infections")
axes[0].set_ylabel("people")
figure.savefig("interventions.png", dpi=100)
