"""The same R0 and mean period through a lockdown, with and without memory."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import epipy as ep

LOCKDOWN = 30
beta = ep.Schedule([0, LOCKDOWN], [2.5 / 10, 0.7 / 10])
models = {
    "exponential period, flat infectivity": ep.InfectionAge(beta, stats.expon(scale=10)),
    "gamma period, infectivity that peaks late": ep.InfectionAge(
        beta, stats.gamma(10), infectivity=lambda share: 12 * share**2 * (1 - share)
    ),
}
days = np.linspace(0, 80, 801)

figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.6), layout="constrained")
for label, model in models.items():
    limit = model.solve({"S": 999_900, "I": 100}, days)
    left.plot(days[1:], limit.incidence("infection") / days[1])
    right.plot(days, limit["I"], label=label)
    print(
        f"{label}: R0 {model.r0(time=0):.1f}, then {model.r0(time=LOCKDOWN):.1f}; "
        f"I peaks {days[limit['I'].argmax()] - LOCKDOWN:.1f} days into the lockdown"
    )
for ax, ylabel in ((left, "infections a day"), (right, "infectious people")):
    ax.axvspan(LOCKDOWN, days[-1], color="0.93", zorder=0)
    ax.set(xlabel="day", ylabel=ylabel, xlim=(0, days[-1]))
figure.suptitle("A lockdown (grey) takes R0 from 2.5 to 0.7")
figure.legend(loc="outside lower center", ncols=2)
figure.savefig("lockdown_memory.png", dpi=110)
