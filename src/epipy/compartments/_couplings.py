"""Links between places: ``contact(x)`` and ``total(x)`` as matrices along one axis, and travel.

The matrices of different axes are applied in turn. Their Kronecker product is never needed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.compartments._language import (
    ONE,
    POPULATION,
    Expr,
    factors_of,
    fold,
    rebuild,
    substitute,
    terms_of,
    total,
    variable,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Mixing(NamedTuple):
    """Whom people meet along one axis. With no matrix at all, only those in their own place.

    Attributes
    ----------
    layers
        Contact matrices, by the name of the parameter that weighs them, or by None.
    commuting
        The share of their time that residents of each row spend in each column, and its transpose.
    people, others
        The rows that ``N`` counts, which commute, and the rest, which stay in place.
    """

    layers: Mapping[str | None, csr_array] = {}
    commuting: tuple[csr_array, csr_array] | None = None
    people: frozenset[str] = frozenset()
    others: frozenset[str] = frozenset()


class Coupling(NamedTuple):
    """A variable `name` whose value in a place is a weighted sum of `source` along one axis.

    Place i gets ``sum(matrix[i, j] * source[j])``, the other axes held. Entries are not negative;
    no matrix stands for one of ones. `source` may use the couplings that come before this one.
    """

    name: str
    source: Expr
    axis: int
    matrix: csr_array | None

    def apply(self, values: Floats, shape: tuple[int, ...]) -> Floats:
        """Return the coupling in each place, from the `values` of its source there."""
        if self.matrix is not None:
            return multiply_along(self.matrix, self.axis, values, shape)
        return np.broadcast_to(values.reshape(shape).sum(self.axis, keepdims=True), shape).ravel()


class Travel(NamedTuple):
    """People in compartment `row` go from i to j along `axis` at the rate ``matrix[i, j]``."""

    row: int
    axis: int
    matrix: csr_array


def multiply_along(matrix: csr_array, axis: int, values: Floats, shape: tuple[int, ...]) -> Floats:
    """Apply a matrix along one axis of `values`, which has one entry for each place."""
    grid = np.moveaxis(values.reshape(shape), axis, 0)
    return np.moveaxis((matrix @ grid.reshape(len(grid), -1)).reshape(grid.shape), 0, axis).ravel()


def over_all_places(matrix: csr_array | None, axis: int, shape: tuple[int, ...]) -> csr_array:
    """Return the sparse matrix over all places that acts as `matrix` does along one axis."""
    from scipy import sparse

    own = sparse.csr_array(np.ones((shape[axis],) * 2)) if matrix is None else matrix
    before, after = (sparse.eye_array(math.prod(x)) for x in (shape[:axis], shape[axis + 1 :]))
    return sparse.csr_array(sparse.kron(before, sparse.kron(own, after, "csr"), "csr"))


class Lowering:
    """Rewrites ``contact(x)`` and ``total(x)`` as couplings, which it adds to those it is given."""

    def __init__(
        self, mixing: Sequence[Mixing], couplings: Sequence[Coupling], meanings: Mapping[str, Expr]
    ) -> None:
        self._mixing, self._meanings = mixing, meanings
        self._found = {(c.source, c.axis, id(c.matrix)): c for c in couplings}

    @property
    def couplings(self) -> tuple[Coupling, ...]:
        """All couplings so far, each after those that it uses."""
        return tuple(self._found.values())

    def __call__(self, roots: Sequence[Expr], *, commute: bool = True) -> list[Expr]:
        """Return `roots` in terms of the couplings, for exposed who `commute` or stay in place."""

        def lower(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "contact":
                return self._contact(args[0], commute)
            return self._total(args[0]) if node.op == "total" else rebuild(node, args)

        return fold(roots, lower)

    def _couple(self, source: Expr, axis: int, matrix: csr_array | None) -> Expr:
        new = Coupling(f"#coupling:{len(self._found)}", source, axis, matrix)
        return variable(self._found.setdefault((source, axis, id(matrix)), new).name)

    def _total(self, x: Expr) -> Expr:
        for axis in reversed(range(len(self._mixing))):
            x = self._couple(x, axis, None)
        return x

    def _contact(self, x: Expr, commute: bool) -> Expr:
        """Mix the outermost axis first. The layers' weights are those where the contact is had."""
        terms = [(ONE, x)]
        for axis, mixing in reversed(list(enumerate(self._mixing))):
            if mixing.commuting is not None:
                shares, transposed = mixing.commuting
                if x.names & mixing.others:
                    _check_in_place(x, mixing, is_first=terms == [(ONE, x)])
                    terms = [(ONE, self._in_place(x, axis, transposed, mixing.people))]
                else:
                    terms = [(w, self._mean_present(y, axis, transposed)) for w, y in terms]
                if commute:
                    terms = [(w, self._couple(y, axis, shares)) for w, y in terms]
            elif mixing.layers:
                terms = [
                    (
                        weight * self._meanings[name] if name else weight,
                        self._couple(y, axis, matrix),
                    )
                    for weight, y in terms
                    for name, matrix in mixing.layers.items()
                ]
        return total(weight * y for weight, y in terms)

    def _mean_present(self, x: Expr, axis: int, transposed: csr_array) -> Expr:
        """Return the mean of x, as it is where they live, over the people present in each place."""
        residents = variable(POPULATION)
        is_share = x.op == "div" and x.args[1] is residents
        amount = x.args[0] if is_share else residents * x
        return self._couple(amount, axis, transposed) / self._couple(residents, axis, transposed)

    def _in_place(self, x: Expr, axis: int, transposed: csr_array, people: frozenset[str]) -> Expr:
        """Return an x such as ``Iv / N`` in each place, with those present for its residents."""
        counts = sorted(x.names & (people | {POPULATION}))
        present = {name: self._couple(variable(name), axis, transposed) for name in counts}
        return substitute([x], present)[0]


def _check_in_place(x: Expr, mixing: Mixing, *, is_first: bool) -> None:
    """Refuse a ``contact(x)`` with compartments that stay in place, unless it is plain."""
    staying = check.listing(sorted(x.names & mixing.others))
    if any(y.names & mixing.people for term in terms_of(x) for y in factors_of(term)[0]):
        raise ValueError(
            f"one contact() holds both commuters and {staying}, which N does not count and so stay "
            "in place; give each its own, as in 'contact(I / N) + contact(W / N)'"
        )
    if not is_first:
        raise ValueError(
            f"contact() holds {staying}, which N does not count and so stay in place; for that, "
            "commuting= must be on the outermost axis that has contacts or commuting"
        )
