"""A declared model repeated over places or groups, along one or more axes."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from epipy._utils import Grid, Places, find_places, place_matrix, require_memory, warn
from epipy._utils import validation as check
from epipy.compartments._couplings import Mixing, Travel
from epipy.compartments._declaration import RESERVED_AXES
from epipy.compartments._declared import Declared
from epipy.compartments._display import as_html
from epipy.compartments._mixing import Doubt, make_explicit, says_contact, spell
from epipy.compartments._model import Model
from epipy.compartments._parameters import differs_between_places, read_parameter
from epipy.compartments._system import Parameter

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A row of `commuting` may miss 1 by this much, as shares written with six digits do.
_ROW_SUM_TOLERANCE = 1e-5


def _is_mapping(value: Any) -> bool:
    return isinstance(value, Mapping) and not hasattr(value, "shape")  # SciPy's dok_array is one.


class Metapopulation(Declared):
    """A declared model in each of several places or groups, linked by travel or by contact.

    In a rate, the compartments and ``N`` are those of the place. ``contact(x)`` is the sum of
    ``contacts[i, j] * x[j]``, with all of ``x`` taken in place j, and ``total(x)`` the sum of ``x``
    over all places. Matrices may be dense, SciPy sparse, or pandas DataFrames; labelled inputs are
    matched by name, and the rest follow `places`.

    Parameters
    ----------
    model : Model or Metapopulation
        What happens within a place. A metapopulation is nested: this one adds a last axis.
    mobility : matrix or mapping of matrices, optional
        The rate at which one person goes from the row's place to the column's, for everyone that
        ``N`` counts or for each compartment that travels. The diagonal is ignored.
    contacts : matrix or mapping of matrices, optional
        The contacts per unit time of a person in the row's group with the column's. A mapping
        gives layers, which are added up: the name of each becomes a parameter, its weight, 1 by
        default.
    commuting : matrix, optional
        In place of `contacts`, the share of their time that residents of the row's place spend in
        the column's; rows sum to 1. They meet whoever is there, and remain residents [1]_.
        Compartments that ``N`` does not count, such as vectors, stay in place.
    parameters : mapping, optional
        Values that replace the model's: a number or `Schedule` for all places, or a sequence,
        mapping or pandas Series with one for each. With several axes, values may run along any one
        of them, be an array or a DataFrame over both, or name their axis: ``{"age": values}``.
    places : sequence, optional
        The labels, in order. By default those of the first labelled input, or 0, 1, 2 and so on.
    axis : str, optional
        The name of the axis in results.

    Warns
    -----
    ModelWarning
        If the model never says ``contact(x)`` and a rate can be read in two ways, or if what may
        be vectors, a reservoir or a counter would travel or commute with the people.

    Notes
    -----
    In a model that never says ``contact(x)``, person-to-person terms such as ``S * I / N`` become
    ``S * contact(I / N)``, and nothing else changes. Printing the metapopulation shows the result.

    References
    ----------
    .. [1] L. Sattenspiel and K. Dietz, "A structured epidemic model incorporating geographic
       mobility among regions", Math. Biosci. 128, 71-91, 1995.

    Examples
    --------
    >>> ages = ep.Metapopulation(
    ...     ep.sir(beta=0.05, gamma=0.25), contacts=[[8, 2], [2, 5]], places=["young", "old"]
    ... )
    >>> round(ages.r0(), 3)
    1.8
    >>> ages.simulate({"S": 1000, "I": {"young": 5}}, range(100), runs=10, rng=1)["I"].shape
    (10, 100, 2)
    >>> print(ages)
    <Metapopulation of S, I, R in 'young', 'old'; contacts>
      infection: S -> I at beta * S * contact(I / N)
      recovery: I -> R at gamma * I
    """

    def __init__(
        self,
        model: Model | Metapopulation,
        mobility: Any = None,
        *,
        contacts: Any = None,
        commuting: Any = None,
        parameters: Mapping[str, Any] | None = None,
        places: Sequence[Hashable] | None = None,
        axis: str = "place",
    ) -> None:
        self._declare(model, mobility, contacts, commuting, parameters, places, axis)
        self._raise_doubts(model)

    def _declare(
        self,
        model: Any,
        mobility: Any = None,
        contacts: Any = None,
        commuting: Any = None,
        parameters: Any = None,
        places: Any = None,
        axis: str = "place",
    ) -> None:
        if not isinstance(model, Model | Metapopulation):
            raise TypeError(
                f"model must be an epipy.Model or Metapopulation, not {check.show(model)}"
            )
        if contacts is not None and commuting is not None:
            raise ValueError(
                "one axis has either contacts= or commuting=; nest two metapopulations"
            )
        self.model = model
        self._base: Model = model if isinstance(model, Model) else model._base
        inner = model._system
        given = (
            {} if parameters is None else check.mapping("parameters", parameters, "{'a': [1, 2]}")
        )
        _check_axis(axis, inner.labels())

        # Every matrix goes by the name that messages give it.
        movers = self._movers(mobility)
        layers = self._layers(contacts)
        matrices = dict([*movers.values(), *layers.values()])
        matrices |= {} if commuting is None else {"commuting": commuting}
        vectors = {
            f"parameters[{name!r}]": value
            for name, value in given.items()
            if inner.places is None and not (_is_mapping(value) and list(value) == [axis])
        }
        labels = find_places(matrices, vectors, places)
        grid = Grid({**inner.labels(), axis: labels})
        require_memory(100 * len(grid), f"{len(grid):,} places", "use fewer")
        checked = {
            name: place_matrix(name, matrix, labels, diagonal=not name.startswith("mobility"))
            for name, matrix in matrices.items()
        }
        self._mobility = {c: checked[label] for c, (label, _) in movers.items()}
        mixing = Mixing(
            {name: checked[label] for name, (label, _) in layers.items()},
            None if commuting is None else _commuting(checked["commuting"], labels),
        )

        values = {name: _repeated(x, len(labels)) for name, x in inner.parameters.items()}
        values |= {name: values.get(name, 1.0) for name in layers if name is not None}
        for name, value in given.items():
            check.choice("parameter", name, values)
            values[name] = read_parameter(f"parameters[{name!r}]", value, grid)

        mixings = (*inner.mixing, mixing)
        self._declaration = self._base._declaration
        self._doubts: list[Doubt] = []
        if any(m.layers or m.commuting for m in mixings):
            self._declaration, self._doubts = make_explicit(self._declaration)
        all_travel = not _is_mapping(mobility) and any(m.nnz for m in self._mobility.values())
        if (all_travel or mixing.commuting) and inner.population_doubt:
            link = "commuting" if mixing.commuting else "mobility"
            self._doubts.append(Doubt(f"{link}= moves {inner.population_doubt}"))
        system = self._declaration.system(values, mixings)
        travel = [
            Travel(row, len(mixings) - 1, matrix)
            for compartment, matrix in self._mobility.items()
            for row in system.shown[compartment]
            if matrix.nnz
        ]
        self._system = dataclasses.replace(system, places=grid, travel=(*inner.travel, *travel))
        self._freeze()

    def _movers(self, mobility: Any) -> dict[str, tuple[str, Any]]:
        """Return, for each compartment that travels, the name of its matrix and the matrix."""
        base = self._base
        if not _is_mapping(mobility):
            moving = () if mobility is None else base.population
            return {c: ("mobility", mobility) for c in base.compartments if c in moving}
        given = check.by_compartment("mobility", mobility, base.compartments)
        return {c: (f"mobility[{c!r}]", given[c]) for c in base.compartments if c in given}

    def _layers(self, contacts: Any) -> dict[str | None, tuple[str, Any]]:
        """Return, for the weight of each layer, the name of its matrix and the matrix."""
        if not _is_mapping(contacts):
            return {} if contacts is None else {None: ("contacts", contacts)}
        if not contacts:
            raise ValueError("contacts has no layer; give a matrix, or leave it out")
        inner = self.model._system
        taken = {"t", "N", "pi", *inner.shown, *inner.names}
        for name in check.names("the keys of contacts", contacts):
            if not name.isidentifier() or name in taken:
                raise ValueError(
                    f"{name!r} cannot name a layer of contacts, which becomes a parameter; use "
                    "letters, digits and underscores, and a name that the model does not use"
                )
        return {name: (f"contacts[{name!r}]", matrix) for name, matrix in contacts.items()}

    def _raise_doubts(self, before: Model | Metapopulation) -> None:
        """Warn of the open readings that `before` did not have yet."""

        def open_in(model: Metapopulation) -> list[str]:
            values = model._system.parameters
            return [
                message
                for message, names in model._doubts
                if names is None
                or any(differs_between_places(values[n]) for n in names & values.keys())
            ]

        known = open_in(before) if isinstance(before, Metapopulation) else []
        for message in open_in(self):
            if message not in known:
                warn(message)

    def with_parameters(self, /, **values: Any) -> Self:
        """Return the same metapopulation with other values of some parameters.

        Parameters
        ----------
        **values
            In any form that `parameters` takes. The weights of layers are parameters too.

        Returns
        -------
        Metapopulation
        """
        changed = super().with_parameters(**values)
        changed._raise_doubts(self)
        return changed

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that carry the infection."""
        return self._declaration.infected

    @property
    def population(self) -> tuple[str, ...]:
        """The compartments that ``N`` counts."""
        return self._declaration.population

    @property
    def axes(self) -> Mapping[str, tuple]:
        """The labels along each axis, in the order of all arrays."""
        return {name: tuple(labels) for name, labels in self._system.labels().items()}

    @property
    def places(self) -> tuple:
        """The labels along the last axis, the one that this metapopulation adds."""
        return tuple([*self._system.labels().values()][-1])

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The value of each parameter: a number, a Schedule, or an array of either by place."""
        values = dict(self._system.parameters)
        for name, value in values.items():
            if isinstance(value, tuple | np.ndarray):
                values[name] = np.reshape(value, self._system.shape)  # type: ignore[arg-type]
        return MappingProxyType(values)

    @property
    def transitions(self) -> Mapping[str, tuple[str, str]]:
        """The declaration of each transition, with ``contact(x)`` written out."""
        declared, written = dict(self._base.transitions), self._base._declaration.transitions
        for own, original in zip(self._declaration.transitions, written, strict=True):
            if own.rate is not original.rate:
                declared[own.name] = (declared[own.name][0], spell(self._declaration, own.rate))
        return MappingProxyType(declared)

    def _fields(self) -> dict[str, Any]:
        *_, (axis, labels) = self._system.labels().items()
        mixing = self._system.mixing[-1]
        return {
            "model": self.model,
            "mobility": self._mobility or None,
            "contacts": mixing.layers.get(None, dict(mixing.layers) or None),
            "commuting": mixing.commuting and mixing.commuting[0],
            "parameters": dict(self.parameters),
            "places": labels,
            "axis": axis,
        }

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        metapopulation = object.__new__(cls)
        metapopulation._declare(**fields)
        return metapopulation

    def _heading(self) -> str:
        *_, (axis, labels) = self._system.labels().items()
        mixing = self._system.mixing[-1]
        links = [f"travel by {c}" for c, matrix in self._mobility.items() if matrix.nnz]
        links += ["contacts" if name is None else f"{name} contacts" for name in mixing.layers]
        links += ["commuting"] if mixing.commuting else []
        where = check.listing(labels, 4)
        where = where if axis == "place" else f"{axis} {where}"
        inner = self.model._heading() + "; each" if isinstance(self.model, Metapopulation) else None
        return (
            f"{inner or ', '.join(self.compartments)} in {where}; {', '.join(links) or 'no links'}"
        )

    def __repr__(self) -> str:
        heading = f"<Metapopulation of {self._heading()}>"
        if not says_contact(self._declaration):
            return heading
        rows = [f"  {name}: {sides} at {rate}" for name, (sides, rate) in self.transitions.items()]
        return "\n".join([heading, *rows])

    def _repr_html_(self) -> str:
        notes = ["The equations are those of one place, less travel"] if self._system.travel else []
        title = f"Metapopulation of {self._heading()}"
        return as_html(title, self._declaration, self.transitions, self.parameters, notes)


def _check_axis(axis: Any, inner: Mapping[str, Places]) -> None:
    if not isinstance(axis, str):
        raise TypeError(f"axis must be a name such as 'age', not {check.show(axis)}")
    if axis in RESERVED_AXES or axis in inner:
        raise ValueError(
            f"results already have an axis {axis!r}; give this one another name, as in "
            "axis='region'"
        )


def _commuting(shares: csr_array, labels: Places) -> tuple[csr_array, csr_array]:
    sums = shares.sum(axis=1)
    if (wrong := np.abs(sums - 1) > _ROW_SUM_TOLERANCE).any():
        row = int(wrong.argmax())
        raise ValueError(
            f"each row of commuting must sum to 1, but that of {check.show(labels[row])} sums to "
            f"{sums[row]:.6g}; a row holds the shares of their time that residents spend in each "
            "place, their own included"
        )
    return shares, shares.T.tocsr()


def _repeated(value: Parameter, times: int) -> Parameter:
    """Return a parameter of the inner model for a new last axis of this length."""
    if isinstance(value, tuple):
        return tuple(schedule for schedule in value for _ in range(times))
    if isinstance(value, np.ndarray):
        value = np.repeat(value, times)
        value.flags.writeable = False
    return value
