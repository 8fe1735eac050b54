"""An outbreak on a hospital ward, with the real timing of contacts and without, and isolation.

The file is SocioPatterns' list of contacts among 75 patients and staff over four days (Vanhems et
al. 2013): a row ``t i j`` for every 20 seconds that i and j spend face to face.

    python examples/hospital_ward.py detailed_list_of_contacts_Hospital.dat_.gz
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

HOUR, DAY = 3600, 86_400  # The file counts seconds.
contacts = ep.read_contacts(sys.argv[1], columns=(0, 1, 2), duration=20).repeated()
networks = {"real timing": contacts, "flattened": contacts.flatten()}

model = ep.Model(
    {
        "infection": ("S -> I", "beta * S * contact(I)"),
        "recovery": ("I -> R", "gamma * I"),
        "isolation": ("I -> R", "detection * I"),
    },
    # 20 seconds of contact transmit with a chance of 0.003, for 48 hours on average.
    parameters={"beta": -np.log(1 - 0.003) / 20, "gamma": 1 / (48 * HOUR), "detection": 0},
)
policies = {"no isolation": 0, "isolation after a day, on average": 1 / DAY}
times = contacts.start + np.arange(0, 12 * DAY + 1, HOUR)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, (policy, detection) in zip(axes, policies.items(), strict=True):
    for name, network in networks.items():
        on_ward = ep.NetworkModel(model, network, parameters={"detection": detection})
        cases = network.n_nodes - on_ward.simulate({"I": 1}, times, runs=4000, rng=1)["S"]
        ax.plot(times / DAY, cases.mean(axis=0), label=name)
        large = (cases[:, -1] >= 10).mean()
        print(f"{policy}, {name}: {cases[:, -1].mean():.1f} cases, and 10 or more in {large:.0%}")
    ax.set(title=policy, xlabel="day", ylabel="cases so far, mean of runs", ylim=0)
axes[0].legend()
figure.savefig("hospital_ward.png", dpi=100)
