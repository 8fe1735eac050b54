"""France by 16 ages and 95 départements, with schools closed for six weeks. The disease is made up.

The contacts are those of Prem et al. (2021); the populations and overnight stays are INSEE's.
"""

import numpy as np
import pandas as pd

import epipy as ep

ages = ep.read_population("france_age_distribution.csv", age_bands=range(0, 80, 5))
files = {
    "home": "france_prem_2021_contacts_home.csv",
    "school": "france_prem_2021_contacts_school.csv",
    "work": "france_prem_2021_contacts_work.csv",
    "community": "france_prem_2021_contacts_community.csv",
}
layers = {name: ep.read_mobility(file, labels=ages.index) for name, file in files.items()}
regions = ep.read_population("pop2020.csv", merge={"2AB": ["2A", "2B"]})
columns = ("departementRes", "departementPres", "presentPop_avant_confinement")
shares = ep.read_mobility("MouvementsPopulation_confinement2020.csv", columns=columns, shares=True)

by_age = ep.Metapopulation(
    ep.seir(beta=0.03, sigma=1 / 3, gamma=1 / 5), contacts=layers, axis="age"
)
france = ep.Metapopulation(by_age.with_r0(2.0, "beta"), commuting=shares, axis="region")
people = pd.DataFrame(np.outer(ages / ages.sum(), regions).round(), ages.index, regions.index)
start, days = {"S": people, "I": {"75": 20}}, pd.date_range("2020-02-01", "2020-08-31")
closure = ep.Schedule(["2020-02-01", "2020-04-06", "2020-05-18"], [1, 0, 1])
swept = france.sweep(start, days, {"school": [1, closure]}, method="leap", step=0.5, runs=2, rng=1)

print("peak of daily infections, open and closed:", swept.sum().peak("infection", q=0.5))
print("infections averted:", -swept.sum().difference(0).total("infection", q=0.5)[1])
panels = swept.sum("region").plot("infection", facet="age", per=100_000, bands=[])
panels[0].figure.savefig("france.png", dpi=80)
