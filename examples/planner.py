"""France by age: lock down when intensive care fills, and vaccinate the oldest first from 1 March.

The contacts are those of Prem et al. (2021). The rates of the disease are made up.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import epipy as ep

people = ep.read_population("france_age_distribution.csv", age_bands=range(0, 80, 5)).round()
contacts = ep.read_mobility("france_prem_2021_contacts_all.csv", labels=people.index)
transitions = {
    "infection": ("S -> E", "beta * distancing * S * contact(I / N)"),
    "onset": ("E -> I", "E / 3"),
    "admission": ("I -> ICU", "severe * I / 5"),
    "recovery": ("I -> R", "(1 - severe) * I / 5"),
    "discharge": ("ICU -> R", "ICU / 14"),
}
values = {"beta": 0.02, "distancing": 1, "severe": 0}
model = ep.Model(transitions, parameters=values, infected=["E", "I"], stages={"onset": 2})
severe = {"severe": np.geomspace(1e-4, 0.04, 16)}
france = ep.Metapopulation(model, contacts=contacts, parameters=severe, axis="age").with_r0(
    1.6, "beta"
)

plan = [
    ep.When(
        "total(ICU) > 4000", set={"distancing": 0.4}, until="total(ICU) < 2000", name="lockdown"
    ),
    ep.Campaign("2021-03-01", "S", "R", per_day=300_000, order=people.index[::-1], coverage=0.8),
]
start, days = {"S": people, "I": 500}, pd.date_range("2021-01-01", "2021-12-31")
options = {"method": "leap", "step": 0.25, "runs": 50, "rng": 1}
alone, managed = (france.simulate(start, days, interventions=p, **options) for p in ([], plan))
averted = alone.difference(managed)
print("infections averted (5%, 50%, 95%):", averted.sum().total("infection", q=[0.05, 0.5, 0.95]))
print("days in lockdown:", np.median(managed["lockdown"][..., 0].sum(axis=1)))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
alone.sum().plot("ICU", label="left alone", bands=[], ax=left)
managed.sum().plot("ICU", label="with both policies", bands=[], ax=left)
right.barh(people.index, averted.total("infection", q=0.5) / 1e6)
right.set(xlabel="infections averted (millions)", ylabel="age")
figure.savefig("planner.png", dpi=80)
