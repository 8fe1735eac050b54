"""Vaccinating the best-connected people against vaccinating at random, with the same doses."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import epipy as ep

SIZE, INFECTED, COVERAGE = 20_000, 100, 0.02
model = ep.ConfigurationSIR(stats.zipfian(2.3, 100, loc=2), rate=0.8, gamma=1)


def hubs_first(coverage: float) -> np.ndarray:
    """Return the share vaccinated in each degree, if doses go to the highest degrees first."""
    nodes = model.degree_law
    above = nodes[::-1].cumsum()[::-1] - nodes
    return np.clip((coverage - above) / np.maximum(nodes, 1e-300), 0, 1)


def at_random(coverage: float) -> np.ndarray:
    return np.full(len(model.degree_law), coverage)


times, coverages = np.linspace(0, 16, 81), np.linspace(0, 0.8, 81)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, policy, colour in [("at random", at_random, "C3"), ("hubs first", hubs_first, "C0")]:
    immune = policy(COVERAGE)
    runs = model.simulate(SIZE, INFECTED, times, immune=immune, runs=20, rng=1)
    limit = model.solve(INFECTED / SIZE, times, immune=immune)
    left.plot(times, runs["I"].T / SIZE, color=colour, alpha=0.25, linewidth=0.6)
    left.plot(times, limit["I"], color=colour, label=f"{name}, R0 = {model.r0(immune=immune):.2f}")
    sizes = np.array([model.final_size(immune=policy(coverage)) for coverage in coverages])
    right.plot(coverages, sizes, color=colour, label=name)
    print(f"{name}: no major outbreak from a coverage of {coverages[sizes == 0][0]:.0%}")
left.set(xlabel="time", ylabel="share infected", title=f"{COVERAGE:.0%} vaccinated: runs and limit")
right.set(xlabel="share vaccinated", ylabel="share ever infected", title="Size of a major outbreak")
left.legend()
right.legend()
figure.savefig("vaccinating_hubs.png", dpi=100)
