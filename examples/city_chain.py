"""The chain over three cities against its ODE: isolated, mixed, and as a pure random walk."""

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

mobility = [[0, 0.8, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]]
p = {"north": 0.3, "centre": 0.5, "south": 0.5}
q = {"north": 0.9, "centre": 0.2, "south": 0.4}
start, size = {"S": [1900, 1500, 1000], "I": [100, 0, 500]}, 5000
times = np.linspace(0, 50, 201)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
for ax, x in zip(axes, (0, 0.4, 1), strict=True):
    chain = ep.CityChain(p, q, x=x, eps_s=0.5, eps_i=0.2, mobility=mobility)
    model, scale = chain.limit()
    run = chain.simulate(start, np.floor(size * scale * times), rng=1)
    ax.plot(times, run["I"][0], label=chain.places)
    ax.plot(times, model.solve(start, times)["I"], "k--", linewidth=0.8, label=["ODE", "", ""])
    ax.set(title=f"x = {x}", xlabel="steps / N")
    print(f"x = {x}: R0 {model.r0():.3f}, infected at the end {run['I'][0, -1]}")
axes[0].set_ylabel("infected")
axes[2].legend()
figure.savefig("city_chain.png", dpi=100)
