"""F, the new infections, V, all other movement among the infected, and the radius of F V^-1.

Both act on the infected compartments in all places, flattened. Small ones are dense and come many
at a time. Large ones are sparse; where mixing along several axes would fill F in, it is only
applied to vectors, one axis after the other.
"""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipy._utils import Floats, require_memory
from epipy.compartments._analysis.evaluation import couple
from epipy.compartments._analysis.reproduction.linearisation import Linearisation
from epipy.compartments._couplings import over_all_places
from epipy.compartments._ode import travel_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Matrices up to this order are dense; a batch of them has about so many entries.
_DENSE_ORDER, _BATCH_ENTRIES = 200, 500_000

#: F is not formed if mixing would give its rows more entries than this.
_MOST_PER_ROW = 50

_NEGATIVE = "the reproduction number is not defined: a rate falls as more people are infected"


def radii(linearisation: Linearisation) -> Floats:
    """Return the spectral radius of F V^-1 in each case."""
    system, forms, values = linearisation
    order, cases = forms.new.shape[1] * system.width, values.shape[1]
    found = np.full(cases, np.nan)
    if order <= _DENSE_ORDER:
        from epipy._utils.linalg import dense_radii

        travel = travel_matrix(system, system.infected).toarray() if system.travel else 0
        step = max(_BATCH_ENTRIES // order**2, 1)
        for first in range(0, cases, step):
            batch = linearisation._replace(values=values[:, first : first + step])
            new, transfer = _dense_matrices(batch)
            found[first : first + step] = dense_radii(new, transfer - travel)
    for k in np.flatnonzero(np.isnan(found)).tolist():
        found[k] = SparseMatrices(linearisation.case(k)).radius()
    return found


def _dense_matrices(linearisation: Linearisation) -> tuple[Floats, Floats]:
    """Return F, and V without travel, as arrays (cases, order, order)."""
    system, forms, values = linearisation
    (terms, infected), (_, cases, width) = forms.new.shape, values.shape
    order, place = infected * width, np.arange(width)
    new, transfer = np.zeros((2, cases, infected, width, order))
    coupled: list[Floats] = []  # The derivatives of each coupling: (cases, places, order).

    def add(matrix: Floats, target: int, weight: float) -> None:
        for entry in np.flatnonzero((forms.targets == target) & live):
            variable, coefficient = forms.variables[entry], weight * values[entry]
            if variable < infected:
                matrix[:, place, variable * width + place] += coefficient
            else:
                matrix += coefficient[..., None] * coupled[variable - infected]

    live = values.any(axis=(1, 2))
    for k, coupling in enumerate(system.couplings):
        add(source := np.zeros((cases, width, order)), terms + k, 1)
        coupled.append(couple(coupling, source, system.shape, axis=1))
    for matrix, weights in ((new, forms.new), (transfer, forms.transfer)):
        for term, row in np.argwhere(weights):
            add(matrix[:, row], term, weights[term, row])
    return new.reshape(cases, order, order), transfer.reshape(cases, order, order)


class SparseMatrices:
    """F and V for a linearisation with one case."""

    def __init__(self, linearisation: Linearisation) -> None:
        self._system, self._forms, values = linearisation
        self._values = values[:, 0]
        self._live = self._values.any(axis=1)
        self._terms, self._infected = self._forms.new.shape
        self._order = self._infected * self._system.width

    def _partials(self, weights: Floats, first: int = 0) -> csr_array:
        """Return sums of the targets from `first` on, over the infected and the couplings."""
        from scipy import sparse

        forms, width = self._forms, self._system.width
        targets = forms.targets - first
        own = np.flatnonzero(self._live & (targets >= 0) & (targets < len(weights)))
        which, sums = np.nonzero(weights[targets[own]])
        own = own[which]
        data = weights[targets[own], sums][:, None] * self._values[own]
        rows, columns = (
            x[:, None] * width + np.arange(width) for x in (sums, forms.variables[own])
        )
        shape = (weights.shape[1] * width, self._order + len(self._system.couplings) * width)
        return sparse.csr_array((data.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def _source(self, k: int) -> csr_array:
        """Return the source of a coupling, in terms of the infected and the couplings before it."""
        known = self._order + k * self._system.width
        return self._partials(np.ones((1, 1)), self._terms + k)[:, :known]

    def _entries_per_row(self, weights: Floats) -> float:
        """Return about how many entries couplings put into a row of a matrix."""
        system, forms = self._system, self._forms
        counts = [1.0] * self._infected

        def gathered(targets: Any) -> float:
            used = np.unique(forms.variables[self._live & np.isin(forms.targets, targets)])
            return min(sum(counts[k] for k in used), self._order)

        for k, (_, _, axis, matrix) in enumerate(system.couplings):
            links = system.shape[axis] if matrix is None else matrix.nnz / system.shape[axis]
            counts.append(links * gathered(self._terms + k))
        counts[: self._infected] = [0.0] * self._infected
        return gathered(np.flatnonzero(weights.any(axis=1)))

    def _formed(self, weights: Floats) -> csr_array:
        """Return a matrix in terms of the infected alone, by the chain rule."""
        from scipy import sparse

        system, partials = self._system, self._partials(weights)
        if not (per_row := self._entries_per_row(weights)):
            return partials[:, : self._order]
        size = 50 * per_row * system.width * weights.any(axis=0).sum()
        require_memory(size, "the next-generation matrices", "use r0(), which does not form them")
        chain = sparse.eye_array(self._order, format="csr")
        for k, (_, _, axis, matrix) in enumerate(system.couplings):
            rows = self._source(k) @ chain
            if rows.nnz:
                rows = over_all_places(matrix, axis, system.shape) @ rows
            chain = sparse.vstack([chain, rows], format="csr")
        return sparse.csr_array(partials @ chain)

    def new(self) -> csr_array:
        """Return F."""
        matrix = self._formed(self._forms.new)
        if (matrix.data < 0).any():
            raise ValueError(_NEGATIVE)
        matrix.eliminate_zeros()
        return matrix

    def transfer(self) -> csr_array:
        """Return V."""
        system = self._system
        matrix = self._formed(self._forms.transfer) - travel_matrix(system, system.infected)
        entries = matrix.tocoo()
        if (entries.data[entries.row != entries.col] > 0).any():
            raise ValueError(_NEGATIVE)
        return matrix

    def radius(self) -> float:
        """Return the spectral radius of F V^-1."""
        from epipy._utils.linalg import next_generation_radius

        transfer = self.transfer()
        if self._order > _DENSE_ORDER and self._entries_per_row(self._forms.new) > _MOST_PER_ROW:
            with contextlib.suppress(ArithmeticError):
                return self._radius_by_products(transfer)
        return next_generation_radius(self.new(), transfer)

    def _radius_by_products(self, transfer: csr_array) -> float:
        """Return the radius without forming F; raise ArithmeticError if that does not work."""
        from epipy._utils.linalg import dominant_eigenvalue, residence_times

        system = self._system
        partials = self._partials(self._forms.new)
        entering = np.flatnonzero(np.diff(partials.indptr))
        partials = partials[entering]
        sources = [self._source(k) for k in range(len(system.couplings))]
        variables = np.zeros(partials.shape[1])
        used = np.zeros(len(variables), dtype=bool)
        for matrix in (partials, *sources):
            used[matrix.indices] = True
        time_spent = residence_times(transfer, entering, used[: self._order])

        def next_generation(cases: Floats) -> Floats:
            variables[: self._order] = time_spent(cases)
            for coupling, source in zip(system.couplings, sources, strict=True):
                if source.nnz:
                    known = source.shape[1]
                    mixed = coupling.apply(source @ variables[:known], system.shape)
                    variables[known : known + system.width] = mixed
            return partials @ variables

        # New cases fall on places in proportion to the exposed there, which makes a good start.
        return dominant_eigenvalue(next_generation, abs(partials).sum(axis=1))


def labelled_matrix(matrix: csr_array, axes: dict[str, Sequence[Hashable]]) -> Any:
    """Return a square matrix over a grid as a sparse DataFrame."""
    import pandas as pd

    levels = [pd.Index(list(x), name=axis, tupleize_cols=False) for axis, x in axes.items()]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
    # DataFrame.sparse.from_spmatrix does not fill with 0 in every version of pandas.
    array: Any = pd.arrays.SparseArray
    by_column = matrix.tocsc()
    columns = {k: array.from_spmatrix(by_column[:, k : k + 1]) for k in range(len(index))}
    return pd.DataFrame(columns, copy=False).set_axis(index).set_axis(index, axis=1)
