"""Who is most at risk in a contact network, and one transmission tree.

The file lists contacts as SocioPatterns does: a row ``t i j`` for every 20 seconds that i and j
spend face to face.

    python examples/contact_risk.py detailed_list_of_contacts_Hospital.dat_.gz
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import epipy as ep

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="the list of contacts")
parser.add_argument("--days", type=float, default=4, help="how long the recording lasted")
arguments = parser.parse_args()

# A weight is a number of rows, so this rate means 0.3 transmissions for each hour of contact.
network = ep.read_network(arguments.path, columns=(1, 2), count_repeats=True)
hours_a_day = 20 / 3600 / arguments.days
model = ep.NetworkSIR(
    network,
    rate=0.3 * hours_a_day,
    infectious=stats.gamma(4, scale=1),
    latent=stats.gamma(4, scale=0.5),
)
times = [0, 365]

runs = model.simulate(1, times, details="infection_probability", runs=20_000, rng=1)
risk = runs.to_pandas("infection_probability")
print(f"{network}: the most at risk, after one random case, are")
print(risk.nlargest(5).round(3).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
contact = network.to_scipy().sum(axis=1) * hours_a_day
left.plot(contact, risk, "o", markersize=4)
for k in np.argsort(risk.to_numpy())[-5:]:
    left.text(contact[k], 0.97 * risk.iloc[k], network.nodes[k], rotation=90, ha="center", va="top")
left.set(xlabel="hours of contact a day", ylabel="probability of infection", title="Who is at risk")

runs = model.simulate(1, times, details=["infection_time", "infector"], runs=5, rng=1)
largest = runs["R"][:, -1].argmax()
ep.plot_transmission_tree(runs, largest, labels=True, ax=right)
right.set(xlabel="day of infection", title=f"One outbreak: {runs['R'][largest, -1]} cases")
figure.savefig("contact_risk.png", dpi=110)
