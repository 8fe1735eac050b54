"""Heat maps of the SIS chain's transition matrix, of a power of it, and over individuals."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

import epipy as ep

counts = ep.SISChain(30, p=0.3, q=0.6).transition_matrix()
people = ep.SISChain(5, p=0.3, q=0.6).transition_matrix(individuals=True)
print(f"30 people, by count: {counts.shape[0]} states and {counts.nnz} possible transitions")
print(f"5 people, one by one: {people.shape[0]} states and {people.nnz} possible transitions")

panels = (
    ("30 people, 1 step", "count", counts.toarray()),
    ("30 people, 100 steps", "count", np.linalg.matrix_power(counts.toarray(), 100)),
    ("5 individuals, 1 step", "state", people.toarray()),
)
figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.2), layout="constrained")
for ax, (title, noun, matrix) in zip(axes, panels, strict=True):
    image = ax.imshow(np.ma.masked_less(matrix, 1e-4), norm=LogNorm(1e-4, 1))
    ax.set(title=title, xlabel=f"to {noun}", ylabel=f"from {noun}")
figure.colorbar(image, ax=axes, label="probability (white: below 1e-4)")
figure.savefig("transition_matrix.png", dpi=110)
