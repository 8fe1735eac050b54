"""One person's infectivity and susceptibility through reinfections, in a run of 100,000 people."""

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

rng = np.random.default_rng(4)
ages = np.concatenate([np.arange(0, 30, 0.5), np.arange(30, 241, 10)])
latent, period = rng.uniform(1, 4, (20, 1)), rng.uniform(5, 14, (20, 1))
share = np.clip((ages - latent) / period, 0, 1)
infectivity = rng.gamma(4, 0.1, (20, 1)) * 12 * share * (1 - share) ** 2
# The longer an infection lasts, the more slowly its immunity fades.
susceptibility = np.clip((ages - latent - period) / (9 * period), 0, 1) ** 2
model = ep.InfectionAge.from_curves(ages, infectivity, susceptibility)

days = np.linspace(0, 500, 1001)
run = model.simulate({"S": 99_900, "E": 100}, days, individuals=[0], rng=1).select(run=0, person=0)
infections = np.unique(run["last_infection"][run["infections"] > 0])
print(f"R0 = {model.r0():.2f}; infected on days", ", ".join(f"{day:.0f}" for day in infections))

figure, axes = plt.subplots(3, sharex=True, figsize=(7, 4.8), layout="constrained")
curves = {
    "own infectivity\n(per day)": run["individual_infectivity"],
    "own susceptibility": run["individual_susceptibility"],
    "force of infection\n(per day)": run["force_of_infection"],
}
for ax, (label, values), color in zip(axes, curves.items(), ("C3", "C0", "0.3"), strict=True):
    ax.plot(days, values, color=color)
    ax.set(ylabel=label, xlim=(0, days[-1]))
    for day in infections:
        ax.axvline(day, color="0.6", linestyle=":", linewidth=1)
axes[0].set_title("One person through reinfections (dotted)")
axes[-1].set_xlabel("day")
figure.savefig("reinfections.png", dpi=110)
