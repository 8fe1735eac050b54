"""Print what the Cython module finds, and exit with an error unless epipy finds the same."""

import epipy as ep
from downstream._runs import draws, peaks

graph = ep.Network.erdos_renyi(2000, 8, rng=1)
cases = {
    "Gillespie": (ep.sir(beta=0.5, gamma=0.2), {"S": 990, "I": 10}, range(100)),
    "SIS chain": (ep.SISChain(300, 0.3, 0.7), 30, range(0, 5000, 100)),
    "network": (ep.NetworkSIR(graph, 0.3, 1.0), 5, range(20)),
}

print(f"mean of 100,000 exponential draws: {draws(1, 100_000).mean():.4f}")
for name, (model, *arguments) in cases.items():
    found = peaks(ep.prepare(model, *arguments), model.compartments.index("I"), runs=5, rng=1)
    expected = model.simulate(*arguments, runs=5, rng=1)["I"].max(axis=1)
    if found.tolist() != expected.tolist():
        raise SystemExit(f"{name}: the peaks are {found} here, but {expected} in epipy")
    print(f"{name}: peaks {found.tolist()}, as in epipy")
