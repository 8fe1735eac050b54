"""Does travel help or hurt? R0 falls as the infected move more, and the equilibrium has a limit."""

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

mobility = [[0, 0.8, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]]
recovery = [0.3, 0.5, 0.5]
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

moving = np.geomspace(1e-3, 1, 80)
for x in (0.3, 0.7, 0.9, 0.98):
    model = ep.CityChain(recovery, [0.9, 0.2, 0.4], x=x, mobility=mobility).limit().model
    (line,) = left.loglog(moving, model.r0(x * moving), label=f"x = {x}")
    critical = model.critical_diffusion() / x
    if critical <= 1:
        left.plot(critical, 1, "o", color=line.get_color())
        print(f"x = {x}: R0 is below 1 if the infected move with probability over {critical:.3f}")
    else:
        print(f"x = {x}: no probability of moving brings R0 below 1")
left.axhline(1, color="black", linewidth=0.8, label="threshold")
left.axhline(model.r0(np.inf), color="black", linestyle=":", label="limit")
left.set_yticks([1, 1.5, 2, 3], ["1", "1.5", "2", "3"], minor=False)
left.set(xlabel="probability that an infected person moves", ylabel="R0", title="A low-risk region")
left.legend(loc="lower left", bbox_to_anchor=(0, 0.1), fontsize="small")

diffusion = np.geomspace(1e-2, 1e3, 60)
models = [ep.PatchSIS([0.9, 0.5, 0.4], recovery, mobility, d_s=0.2, d_i=d) for d in diffusion]
lines = right.semilogx(
    diffusion, [m.equilibrium(500)["I"] for m in models], label=["city 0", "city 1", "city 2"]
)
for line, limit in zip(lines, models[0].fast_diffusion_equilibrium(500)["I"], strict=True):
    right.axhline(limit, color=line.get_color(), linestyle=":")
right.plot([], [], "k:", label="fast-diffusion limit")
right.set(
    xlabel="diffusion of the infected", ylabel="infected at equilibrium", title="A high-risk region"
)
right.legend()
figure.savefig("travel_threshold.png", dpi=100)
