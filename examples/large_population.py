"""Runs close in on the ODE as the population N grows, and their envelope falls as 1 / sqrt(N)."""

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

model, times = ep.sir(beta=0.1, gamma=0.05), np.linspace(0, 250, 126)
figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
panels = {1000: axes[0], 100_000: axes[1]}

sizes, widths = np.array([1000, 3000, 10_000, 30_000, 100_000]), []
for size in sizes:
    start = {"S": size - size // 100, "I": size // 100}
    runs = model.simulate(start, times, runs=400, rng=1)
    low, high = runs.quantile([0.05, 0.95])["I"]
    widths.append((high - low).max() / size)
    distribution = model.fluctuations(start, times)
    if size in panels:
        runs.plot("I", bands=[0.9], paths=5, ax=panels[size])
        distribution.plot("I", ax=panels[size]).set(
            title=f"N = {size:,}", ylabel="people", ylim=(0, 0.32 * size)
        )

predicted = 2 * 1.645 * distribution.std["I"].max() / sizes[-1] * np.sqrt(sizes[-1] / sizes)
axes[2].loglog(sizes, widths, "o", label="400 runs")
axes[2].loglog(sizes, predicted, label="central limit")
axes[2].set(xlabel="N", ylabel="width / N", title="The widest 90% band of I")
axes[2].legend()
figure.savefig("large_population.png", dpi=100)
print(f"the envelope falls as N to the power {np.polyfit(np.log(sizes), np.log(widths), 1)[0]:.2f}")
