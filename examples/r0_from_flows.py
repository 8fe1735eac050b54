"""R0 against mobility, from a file of flows between places.

For INSEE's counts of overnight stays before and during the French lockdown of 2020:

    python examples/r0_from_flows.py MouvementsPopulation_confinement2020.csv \
        --ends departementRes departementPres \
        --flows presentPop_avant_confinement presentPop_pendant_confinement

The epidemic is made up: the most populous tenth of the places have a local R0 of 2, the rest 0.6.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("path", help="a square or long-form table of people by origin and destination")
parser.add_argument("--ends", nargs=2, default=[], help="the columns of origin and destination")
parser.add_argument("--flows", nargs="+", default=[None], help="the columns of counts to compare")
parser.add_argument("--population", help="a table of populations; by default, the sums of the rows")
arguments = parser.parse_args()

diffusion = np.geomspace(1e-2, 1e4, 49)
figure, ax = plt.subplots(layout="constrained")
for column in arguments.flows:
    counts = ep.read_mobility(arguments.path, columns=column and [*arguments.ends, column])
    people = (
        ep.read_population(arguments.population) if arguments.population else counts.sum(axis=1)
    )
    beta = 0.15 + 0.35 * (people >= people.quantile(0.9))
    model = ep.PatchSIS(beta, 0.25, counts.div(people, axis=0))
    name, critical = column or "flows", model.critical_diffusion()
    (line,) = ax.semilogx(diffusion, model.r0(diffusion), label=name)
    ax.axhline(model.r0(np.inf), color=line.get_color(), linestyle=":")
    print(
        f"{name}: {len(counts)} places; R0 {model.r0(0):.3f} with no travel, {model.r0(1):.3f} at "
        f"d_i = 1, {model.r0(np.inf):.3f} in the limit; {model.risk()} risk"
        + (f", R0 = 1 at d_i = {critical:.3g}" if critical else "")
    )
ax.axhline(1, color="black", linewidth=0.8, label="threshold")
ax.plot([], [], "k:", label="limit of fast travel")
ax.set(xlabel="d_i (at 1, the flows in the file happen once a day)", ylabel="R0")
ax.legend()
figure.savefig("r0_from_flows.png", dpi=100)
