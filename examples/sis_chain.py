"""The SIS chain follows its ODE, then hovers about the equilibrium, and in the end dies out."""

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

SIZE, INFECTED, RUNS = 100, 10, 6

chain = ep.SISChain(SIZE, p=0.4, q=0.64)
model, time_scale = chain.limit()
print(f"R0 = {chain.r0():.2f}")
print(f"mean steps to extinction: {chain.mean_extinction_time(INFECTED):,.0f}")

figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.2), sharey=True, layout="constrained")
for ax, title, last in zip(axes, ("short", "medium", "long"), (3000, 60_000, 1e7), strict=True):
    steps = np.linspace(0, last, 301).round()
    runs = chain.simulate(INFECTED, steps, runs=RUNS, rng=1)
    limit = model.solve({"S": SIZE - INFECTED, "I": INFECTED}, steps / (SIZE * time_scale))
    ax.plot(steps, runs["I"].T, linewidth=0.7)
    ax.plot(steps, limit["I"], "--", color="black", label="ODE")
    ax.set(title=f"{title} run", xlabel="step")
    print(f"after {last:,.0f} steps, {(runs['I'][:, -1] == 0).sum()} of {RUNS} runs have died out")
axes[0].set_ylabel(f"infected, of {SIZE}")
axes[0].legend(loc="upper left")
figure.savefig("sis_chain.png", dpi=110)
