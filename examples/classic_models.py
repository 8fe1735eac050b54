"""SIR's final size against theory, SIS on both sides of its threshold, and the waves of SEIRS."""

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

figure, (sizes, levels, waves) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")

r0 = np.linspace(0.5, 4, 15)
sweep = ep.sir(beta=1, gamma=1).sweep({"S": 4995, "I": 5}, [0, 500], {"beta": r0}, runs=60, rng=1)
sizes.plot(np.repeat(r0, 60), sweep["R"][..., -1].ravel() / 5000, ".", alpha=0.3, label="runs")
fine = np.linspace(0.5, 4, 200)
sizes.plot(fine, ep.final_size(fine, susceptible=0.999), label="theory")
sizes.set(xlabel="R0", ylabel="share ever infected", title="SIR: the final size")
sizes.legend()

times = np.linspace(0, 20, 201)
for beta in (3, 2, 1.4, 1, 0.7):
    run = ep.sis(beta, gamma=1).simulate({"S": 4500, "I": 500}, times, rng=1)
    levels.plot(times, run["I"][0] / 5000, label=f"R0 = {beta}")
    levels.plot(times, ep.sis_prevalence(beta, 1, 0.1, times), "k--", linewidth=0.8)
levels.set(
    xlabel="time", ylabel="share infected", title="SIS: a run and the closed form", ylim=(0, 0.9)
)
levels.legend(ncols=3, fontsize="small")

model, start = ep.seirs(beta=0.4, sigma=1 / 3, gamma=1 / 7, omega=1 / 180), {"S": 49_950, "I": 50}
times, endemic = np.arange(801), model.equilibrium(start)["I"]
waves.axhline(endemic, color="black", linewidth=0.8, label="equilibrium")
model.simulate(start, times, runs=100, rng=1).plot(
    "I", solution=model.solve(start, times), ax=waves
)
waves.set(xlabel="days", ylabel="people", title="SEIRS: damped waves")
figure.savefig("classic_models.png", dpi=100)
print(f"SEIRS with R0 {model.r0():.1f} settles at {endemic:.0f} infectious")
