"""The bias of tau-leaping against its step, with so many people that the ODE is the truth."""

import numpy as np

import epipy as ep

start, days = {"S": 8e9 - 1e6, "I": 1e6}, np.arange(366)
diseases = {
    "SEIR, R0 = 3, 5 + 10 days": (ep.seir(beta=0.3, sigma=0.2, gamma=0.1), 60),
    "SIR, R0 = 2, 5 days": (ep.sir(beta=0.4, gamma=0.2), 30),
}

for name, (model, day) in diseases.items():
    truth = model.solve(start, days)
    print(f"\n{name}\n")
    print(f"| step (days) | infectious on day {day} | peak | day of the peak | final size |")
    print("|---|---|---|---|---|")
    for step in (1, 0.5, 0.1, 0.01):
        mean = model.simulate(start, days, method="leap", step=step, runs=32, rng=1).mean()
        print(
            f"| {step} | {mean['I'][day] / truth['I'][day] - 1:+.1%} "
            f"| {mean['I'].max() / truth['I'].max() - 1:+.1%} "
            f"| {mean['I'].argmax() - truth['I'].argmax():+d} "
            f"| {mean['R'][-1] / truth['R'][-1] - 1:+.2%} |"
        )
