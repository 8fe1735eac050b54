"""Sellke's construction: the infection pressure passes the thresholds, one after another."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import epipy as ep

outbreak = ep.Outbreak(n=15, m=1, rate=1.8, infectious=stats.gamma(2.5, scale=0.4))
runs = outbreak.simulate([0, 100], individuals=True, runs=50, rng=1)
chosen = np.abs(runs["R"][:, -1] - 11).argmin()  # A run in which some escape.

# Given its thresholds and periods, the run is found again at the time of every event.
run = outbreak.sellke(runs["threshold"][chosen], runs["period"][chosen])
infections, end = run["infection_time"], run.times[-1]
infected = np.isfinite(infections)
print(f"final size {infected[1:].sum()}, final pressure {run['pressure'][-1]:.2f}")

figure, (top, bottom) = plt.subplots(
    2, sharex=True, figsize=(7, 5.2), height_ratios=(2, 1), layout="constrained"
)
reached, thresholds = infected[1:], run["threshold"]
top.plot(run.times, run["pressure"], color="black", label="infection pressure")
top.hlines(thresholds[reached], 0, infections[1:][reached], "C3", lw=0.8, label="threshold reached")
top.hlines(thresholds[~reached], 0, end, "C0", lw=0.8, label="threshold never reached")
top.plot(infections[1:][reached], thresholds[reached], "o", color="C3", markersize=4)
top.set(ylabel="pressure", title="Sellke's construction: one infective among 15 susceptibles")
top.legend(loc="lower right")
cases = np.arange(infected.sum())
bottom.barh(cases, run["period"][infected], left=infections[infected], height=0.6, color="C3")
bottom.set(
    xlabel="time", ylabel="infectious period\nof each case", xlim=(0, end), yticks=cases[::2]
)
figure.savefig("sellke.png", dpi=110)
