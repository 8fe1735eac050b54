"""The exact final-size distribution over a histogram of runs, for three infectious periods."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import epipy as ep

N = 200
PERIODS = {
    "exponential": stats.expon(),
    "gamma, shape 2.5": stats.gamma(2.5, scale=0.4),
    "constant": 1,
}

figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.2), sharey=True, layout="constrained")
for ax, (name, period) in zip(axes, PERIODS.items(), strict=True):
    outbreak = ep.Outbreak(n=N, m=1, rate=1.5, infectious=period)
    pmf = outbreak.final_size_law()
    sizes = outbreak.final_sizes(runs=50_000, rng=1)
    print(
        f"{name}: mean size {pmf @ np.arange(N + 1):.2f} (runs: {sizes.mean():.2f}), "
        f"minor with probability {outbreak.extinction_probability():.3f}"
    )
    ax.hist(sizes, np.arange(N + 2) - 0.5, density=True, alpha=0.5, label="50,000 runs")
    ax.plot(pmf, color="black", linewidth=1.2, label="exact distribution")
    ax.set(title=name, xlabel="final size", yscale="log", ylim=(1e-4, 0.6))
axes[0].set_ylabel("probability")
axes[0].legend()
figure.suptitle("One infective among 200, with R0 = 1.5 and a mean infectious period of 1")
figure.savefig("final_size.png", dpi=110)
