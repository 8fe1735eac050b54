"""A declared model repeated over places or groups."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from epipy._utils import Places, by_place, find_places, place_matrix, reals_by_place
from epipy._utils import validation as check
from epipy.compartments._declared import Declared
from epipy.compartments._language import POPULATION, Expr, fold, rebuild, variable
from epipy.compartments._model import Model
from epipy.compartments._schedule import Schedule
from epipy.compartments._system import Parameter, System, contacts_with


def _parameter(name: str, value: Any, places: Places) -> Parameter:
    if isinstance(value, Schedule):
        return value
    entries = by_place(name, value, places)
    if not any(isinstance(entry, Schedule) for entry in entries):
        return reals_by_place(name, entries, places)
    return tuple(
        x if isinstance(x, Schedule) else Schedule([0], [check.real(name, x)]) for x in entries
    )


def _mix(system: System) -> System:
    """Let new infections see the infected whom a person meets, and not only those at home."""
    names = [system.compartments[k] for k in system.infected]
    met = {name: variable(POPULATION) * variable(contacts_with(name)) for name in names}
    healthy = {*system.compartments, POPULATION} - set(names)

    def meet(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "div" and node.args[1].names & healthy:  # A population, written out.
            args[1] = node.args[1]
        return met.get(node.value) or rebuild(node, args)

    rates, need = list(system.rates), system.need.copy()
    for j in system.infections():
        (rates[j],) = fold([rates[j]], meet)
        need[j, system.infected] = (-system.change[j, system.infected]).clip(min=0)
    return dataclasses.replace(system, rates=tuple(rates), need=need)


class Metapopulation(Declared):
    """A declared model in each of several places or groups, linked by travel or by contact.

    In a rate, the compartments and ``N`` are those of the place. Matrices may be dense, SciPy
    sparse, or pandas DataFrames; labelled inputs are matched by name, and the rest follow `places`.

    Parameters
    ----------
    model : Model
        What happens within a place.
    mobility : matrix or mapping of matrices, optional
        The rate at which one person goes from the row's place to the column's, for everyone or for
        each compartment that travels. The diagonal is ignored.
    contacts : matrix, optional
        The contacts per unit time of a person in the row's group with the column's. In the rates of
        new infections, each infected compartment ``I`` then stands for
        ``N * sum(contacts[i, j] * I[j] / N[j])``, except in a denominator that also counts the
        healthy, such as ``S + I + R``.
    parameters : mapping, optional
        Values that replace the model's: a number or `Schedule` for all places, or a sequence,
        mapping or pandas Series with one for each.
    places : sequence, optional
        The labels, in order. By default those of the first labelled input, or 0, 1, 2 and so on.

    Examples
    --------
    >>> ages = ep.Metapopulation(
    ...     ep.sir(beta=0.05, gamma=0.25), contacts=[[8, 2], [2, 5]], places=["young", "old"]
    ... )
    >>> round(ages.r0(), 3)
    1.8
    >>> ages.simulate({"S": 1000, "I": {"young": 5}}, range(100), runs=10, rng=1)["I"].shape
    (10, 100, 2)
    """

    def __init__(
        self,
        model: Model,
        mobility: Any = None,
        *,
        contacts: Any = None,
        parameters: Mapping[str, Any] | None = None,
        places: Sequence[Hashable] | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be an epipy.Model, not {check.show(model)}")
        if isinstance(mobility, Mapping) and not hasattr(mobility, "shape"):
            moving = check.by_compartment("mobility", mobility, model.compartments)
            labels = {c: f"mobility[{c!r}]" for c in model.compartments if c in moving}
            matrices = {label: moving[c] for c, label in labels.items()}
        else:
            matrices = {} if mobility is None else {"mobility": mobility}
            labels = dict.fromkeys(model.compartments if matrices else (), "mobility")
        if contacts is not None:
            matrices["contacts"] = contacts
        given = (
            {} if parameters is None else check.mapping("parameters", parameters, "{'a': [1, 2]}")
        )
        for name in given:
            check.choice("parameter", name, model.parameters)
        vectors = {f"parameters[{name!r}]": value for name, value in given.items()}

        where = find_places(matrices, vectors, places)
        checked = {
            name: place_matrix(name, matrix, where, diagonal=name == "contacts")
            for name, matrix in matrices.items()
        }
        local = {
            name: _parameter(label, value, where)
            for name, (label, value) in zip(given, vectors.items(), strict=True)
        }
        system = dataclasses.replace(
            model._system,
            parameters={**model.parameters, **local},
            places=where,
            mobility={
                model.compartments.index(c): checked[label]
                for c, label in labels.items()
                if checked[label].nnz
            },
            contacts=checked.get("contacts"),
        )
        self.model = model
        self._system = system if contacts is None else _mix(system)
        self._freeze()

    @property
    def places(self) -> tuple:
        """The labels of the places, in the order of all arrays."""
        return tuple(self._system.places or ())

    def __repr__(self) -> str:
        system = self._system
        links = [f"travel by {system.compartments[k]}" for k in system.mobility]
        links += [] if system.contacts is None else ["contacts"]
        return (
            f"<Metapopulation of {', '.join(self.compartments)} "
            f"in {check.listing(self.places, 4)}; {', '.join(links) or 'no links'}>"
        )
