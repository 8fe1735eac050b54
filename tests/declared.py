"""Short ways to declare the models that the tests of the theory share."""

import re

import epipy as ep


def declare(infected="I", new_infections=None, **transitions):
    """Return a model whose N counts every compartment."""
    names = [x for sides, _ in transitions.values() for x in re.findall(r"[A-Z]\w*", sides)]
    infected = list(infected)
    return ep.Model(transitions, infected=infected, new_infections=new_infections, population=names)


def vital(births, compartments, mu=0.02):
    deaths = {f"death_{c}": (f"{c} ->", f"{mu} * {c}") for c in compartments}
    return {"birth": ("-> S", births), **deaths}


BASIC = {"infection": ("S -> I", "0.6 * S * I / N"), "recovery": ("I -> R", "0.2 * I")}
MASS_ACTION = BASIC | {"infection": ("S + I -> 2 I", "0.001 * S * I")}
