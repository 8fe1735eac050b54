"""From a downloaded hospital file to beta, gamma and R0 through 2020.

    python examples/hospital_rates.py donnees-hospitalieres-covid19-2021-01-21-19h03.csv

Codes of departments may follow.
The file is Santé publique France's "Données hospitalières relatives à l'épidémie de COVID-19".
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import epipy as ep

LOCKDOWNS = [("2020-03-17", "2020-05-11"), ("2020-10-30", "2020-12-15")]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path")
parser.add_argument("departments", nargs="*")
arguments = parser.parse_args()

table = ep.read_hospital(arguments.path, arguments.departments or None).loc["2020"]
rolling = ep.estimate_rates(table, window=14)
print(
    f"Peak: {table['hospitalized'].max():,.0f} patients on {table['hospitalized'].idxmax():%d %B}"
)
print(ep.estimate_rates(table, "2020-03-19", "2020-03-29"))
print(f"Lowest R0: {rolling.r0.min():.2f}, in the two weeks to {rolling.r0.idxmin():%d %B}")

figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(7, 6.5), layout="constrained")
top.plot(table["hospitalized"], color="black")
top.set(ylabel="in hospital", title="Rates over the past 14 days; lockdowns in grey")
rolling.plot(ax=middle)
rolling.plot("r0", ax=bottom)
for ax in (top, middle, bottom):
    ax.set_ylim(bottom=0)
    for lockdown in LOCKDOWNS:
        ax.axvspan(*np.array(lockdown, dtype="datetime64[D]"), color="0.92", zorder=0)
figure.savefig("hospital_rates.png", dpi=110)
