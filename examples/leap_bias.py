"""The bias of method="leap" against its step, with so many people that the ODE is the truth."""

import numpy as np

import epipy as ep

model, start = ep.seir(beta=0.3, sigma=0.2, gamma=0.1), {"S": 8e9 - 1e6, "I": 1e6}
days = np.arange(366)
truth = model.solve(start, days)

print("| step (days) | infectious on day 60 | peak | day of the peak | final size |")
print("|---|---|---|---|---|")
for step in (1, 0.5, 0.1, 0.01):
    mean = model.simulate(start, days, method="leap", step=step, runs=64, rng=1).mean()
    print(
        f"| {step} | {mean['I'][60] / truth['I'][60] - 1:+.1%} "
        f"| {mean['I'].max() / truth['I'].max() - 1:+.2%} "
        f"| {mean['I'].argmax() - truth['I'].argmax():+d} "
        f"| {mean['R'][-1] / truth['R'][-1] - 1:+.2%} |"
    )
