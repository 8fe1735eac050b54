"""The influenza outbreak of 1978 in an English boarding school: fit SIR, then simulate it exactly.

The counts are the boys in bed from 22 January (British Medical Journal, 4 March 1978).
"""

import time

import numpy as np

import epipy as ep

RUNS, START = 10_000, {"S": 762, "I": 1}
days = np.arange(15)
in_bed = [np.nan, 3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]

fit = ep.fit(
    ep.sir(beta=1, gamma=0.5), START, days, observed={"I": in_bed}, estimate=["beta", "gamma"]
)
model = fit.model
print(
    "fit: beta {beta:.4f}, gamma {gamma:.4f} a day;".format(**fit.parameters),
    f"R0 {model.r0():.2f}",
)

times = np.linspace(0, 20, 81)
began = time.perf_counter()
runs = model.simulate(START, times, runs=RUNS, rng=1978)
seconds = time.perf_counter() - began

fizzled = runs.total("infection") < 0.1 * START["S"]
major = runs.select(run=~fizzled)
low, peak, high = major.peak("I", q=[0.05, 0.5, 0.95])
print(f"{fizzled.mean():.1%} of {RUNS:,} runs fizzle (branching theory: {1 / model.r0():.1%})")
print(
    f"the others peak at {peak:.0f} in bed (90% within {low:.0f} to {high:.0f}) "
    f"on day {major.peak_time('I', q=0.5):.1f}; observed: 298 on day 6"
)
events = runs.n_events.sum()
print(
    f"{events:,} events at {events / seconds / 1e6:.0f} million a second ({ep.instruction_set()})"
)

ax = major.plot("I", solution=model.solve(START, times), observed={"I": (days, in_bed)})
ax.set(xlabel="days from 21 January 1978", ylabel="boys in bed", xticks=range(0, 21, 2))
ax.set_title(f"Influenza in a boarding school: the {(~fizzled).sum():,} exact runs that take off")
ax.figure.savefig("boarding_school.png", dpi=110)
print("saved boarding_school.png")
