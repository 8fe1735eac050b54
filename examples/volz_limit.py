"""Runs on the configuration model against Volz's limit, for two degree distributions."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import epipy as ep

SIZE, INFECTED = 20_000, 100
times = np.linspace(0, 14, 141)
heavy = stats.zipfian(1.9, 300)
distributions = {"Poisson": stats.poisson(heavy.mean()), "power law": heavy}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, (name, distribution) in zip(axes, distributions.items(), strict=True):
    model = ep.ConfigurationSIR(distribution, rate=0.8, gamma=1)
    runs = model.simulate(SIZE, INFECTED, times, runs=30, rng=1)
    limit = model.solve(INFECTED / SIZE, times)
    for compartment, colour in zip("SIR", ("C0", "C3", "C2"), strict=True):
        lines = ax.plot(times, runs[compartment].T / SIZE, color=colour, alpha=0.4, linewidth=0.6)
        lines[0].set_label(f"{compartment}, 30 runs")
        (curve,) = ax.plot(times, limit[compartment], "k--", linewidth=1.2)
    curve.set_label("Volz's limit")
    ax.set(
        title=f"{name}: mean degree {distribution.mean():.2f}, R0 = {model.r0():.1f}", xlabel="time"
    )
    print(
        f"{name}: final size {runs['R'][:, -1].mean() / SIZE:.3f} in runs and "
        f"{model.final_size(INFECTED / SIZE):.3f} in the limit; "
        f"one case starts no major outbreak with probability {model.extinction_probability():.3f}"
    )
axes[0].set_ylabel(f"share of {SIZE:,} people")
axes[1].legend(ncols=2)
figure.savefig("volz_limit.png", dpi=110)
