"""The SIS patch model: a metapopulation, and what is known about it."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import (
    Floats,
    Places,
    Stored,
    by_place,
    find_places,
    labelled,
    place_matrix,
    reals_by_place,
)
from epipy._utils import validation as check
from epipy.compartments import Dynamics, Metapopulation, flow_matrix, labelled_matrix, sis

#: Where travel is this many times faster than recovery, rounding starts to hide the recovery.
_FASTEST = 1e8

#: The largest ratio of two rates at which the smaller keeps a few digits in their sum.
_WIDEST = 1e12


def _quotient(beta: Any, gamma: Any) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(beta > 0, np.divide(beta, gamma), 0.0)


class PatchSIS(Dynamics, Stored):
    """An SIS epidemic over places, with rates of travel that depend on health.

    In place i, infections come at rate ``beta[i] * S * I / (S + I)`` and recoveries at rate
    ``gamma[i] * I``. A susceptible person goes from i to j at rate ``d_s * mobility[i, j]``, and an
    infected one at rate ``d_i * mobility[i, j]``.

    Parameters
    ----------
    beta, gamma : float, sequence, mapping or pandas.Series
        The rates in each place.
    mobility : array_like, sparse matrix or pandas.DataFrame
        From the row's place to the column's. The diagonal is ignored.
    d_s, d_i : float, optional
        The diffusion of the susceptible and of the infected.

    Attributes
    ----------
    metapopulation : Metapopulation
        The same model, without the theory.

    Notes
    -----
    Labelled inputs are matched by name, and answers per place are then pandas Series. The limits
    and equilibria need every place to be reachable from every other.

    References
    ----------
    .. [1] L. J. S. Allen, B. M. Bolker, Y. Lou and A. L. Nevai, "Asymptotic profiles of the steady
       states for an SIS epidemic patch model", SIAM J. Appl. Math. 67, 2007.
    .. [2] D. Gao and C.-P. Dong, "Fast diffusion inhibits disease outbreaks", Proc. Amer. Math.
       Soc., 2020; arXiv:1907.12229.

    Examples
    --------
    >>> cities = ep.PatchSIS([0.9, 0.2], [0.3, 0.9], [[0, 1], [1, 0]], d_s=0.2, d_i=0.05)
    >>> cities.r0([0, 1, np.inf]).round(3)
    array([3.   , 1.242, 0.917])
    >>> cities.risk(), round(cities.critical_diffusion(), 3)
    ('low', 4.2)
    """

    def __init__(
        self, beta: Any, gamma: Any, mobility: Any, *, d_s: float = 1.0, d_i: float = 1.0
    ) -> None:
        places = find_places({"mobility": mobility}, {"beta": beta, "gamma": gamma})
        self._declare(beta, gamma, mobility, d_s, d_i, places)

    def _declare(
        self, beta: Any, gamma: Any, mobility: Any, d_s: float, d_i: float, places: Places
    ) -> None:
        self._places = places
        self.beta = reals_by_place("beta", beta, places, low=0, high=1e100)
        self.gamma = reals_by_place("gamma", gamma, places, low=0, high=1e100)
        self.d_s = check.real("d_s", d_s, low=0, high=1e100)
        self.d_i = check.real("d_i", d_i, low=0, high=1e100)
        matrix = place_matrix("mobility", mobility, places, diagonal=False)
        self.metapopulation = Metapopulation(
            sis(beta=0, gamma=0),
            {"S": self.d_s * matrix, "I": self.d_i * matrix},
            parameters={"beta": self.beta, "gamma": self.gamma},
            places=places,
        )
        self._system, self._flow = self.metapopulation._system, flow_matrix(matrix)
        self._mobility = matrix
        self._freeze()

    def _fields(self) -> dict[str, Any]:
        rates = {"beta": self.beta, "gamma": self.gamma, "d_s": self.d_s, "d_i": self.d_i}
        return {**rates, "mobility": self._mobility, "places": self._places}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        model = object.__new__(cls)
        model._declare(**fields)
        return model

    @property
    def places(self) -> tuple:
        """The labels of the places, in the order of all arrays."""
        return tuple(self._places)

    def __repr__(self) -> str:
        beta, gamma = check.show(self.beta.tolist()), check.show(self.gamma.tolist())
        return f"<PatchSIS beta={beta}, gamma={gamma}, d_s={self.d_s}, d_i={self.d_i}>"

    @functools.cached_property
    def _shares(self) -> Floats:
        from scipy.sparse import csgraph

        from epipy.spatial._patch_theory import null_vector

        # A link that takes almost none of those who leave a place is lost in rounding.
        links = self._flow.tocoo(copy=True)
        links.data[links.data < -self._flow.diagonal()[links.col] / _WIDEST] = 0
        links.eliminate_zeros()
        count, group = csgraph.connected_components(links, connection="strong")
        if count > 1:
            main = int(np.bincount(group).argmax())
            apart = check.listing(self._places[k] for k in np.flatnonzero(group != main).tolist())
            raise ValueError(
                f"mobility does not lead both ways between {apart} and "
                f"{check.show(self._places[group.tolist().index(main)])}, so the answer depends on "
                "where people start; drop or link them, or use .metapopulation.equilibrium()"
            )
        with np.errstate(all="ignore"):
            shares = null_vector(self._flow)
        if not (shares > 1e-290).all():
            raise ValueError(
                "the stationary distribution underflows: travel leaves under 1e-290 of the people "
                "in some places; drop those, or use .metapopulation.equilibrium()"
            )
        return shares

    def stationary_distribution(self) -> Any:
        """Return the share of the people that travel alone leaves in each place in the end.

        Returns
        -------
        ndarray or pandas.Series
        """
        return labelled(self._shares.copy(), self._places)

    def local_r0(self) -> Any:
        """Return the R0 that each place would have alone, ``beta / gamma``.

        Returns
        -------
        ndarray or pandas.Series
        """
        return labelled(_quotient(self.beta, self.gamma), self._places)

    def r0(self, d_i: ArrayLike | None = None) -> Any:
        """Return the basic reproduction number, which never rises with the travel of the infected.

        Parameters
        ----------
        d_i : float or array_like, optional
            The diffusion of the infected, from 0 to infinity; by default the model's own.

        Returns
        -------
        float or ndarray
        """
        rates = check.reals("d_i", self.d_i if d_i is None else d_i, low=0, finite=False)
        values = np.reshape([self._r0(float(rate)) for rate in rates.flat], rates.shape)
        return values if values.ndim else float(values)

    def _r0(self, d_i: float) -> float:
        from epipy._utils.linalg import next_generation_radius

        leaving = float(-self._flow.diagonal().min())
        if d_i == math.inf:
            return float(_quotient(self._shares @ self.beta, self._shares @ self.gamma))
        if d_i == 0 or leaving == 0:
            return float(_quotient(self.beta, self.gamma).max())
        fastest = _FASTEST * float(self.gamma.mean()) / leaving
        if 0 < fastest < d_i:  # Out here R0 is linear in 1 / d_i.
            limit = self._r0(math.inf)
            return limit + (self._r0(fastest) - limit) * fastest / d_i
        return next_generation_radius(*self._matrices(d_i))

    def _matrices(self, d_i: float) -> tuple[Any, Any]:
        from scipy import sparse

        transfer = sparse.diags_array(self.gamma) - d_i * self._flow
        return sparse.diags_array(self.beta, format="csr"), transfer.tocsr()

    def next_generation(self, d_i: float | None = None) -> tuple[Any, Any]:
        """Return F and V, the matrices of which R0 is the spectral radius of ``F @ inv(V)``.

        F has `beta` on its diagonal, and V holds recovery and the travel of the infected.

        Parameters
        ----------
        d_i : float, optional
            The diffusion of the infected; by default the model's own.

        Returns
        -------
        F, V : scipy.sparse.csr_array or pandas.DataFrame
            Over the places: sparse DataFrames if these have labels.
        """
        new, transfer = self._matrices(check.real("d_i", self.d_i if d_i is None else d_i, low=0))
        if isinstance(self._places, range):
            return new, transfer
        axes = {"place": self._places}
        return labelled_matrix(new, axes), labelled_matrix(transfer, axes)

    def risk(self) -> Literal["low", "high"]:
        """Return "low" if fast enough travel of the infected brings R0 below 1, and else "high".

        Returns
        -------
        str
        """
        return "low" if self._r0(math.inf) < 1 - 1e-14 else "high"

    def critical_diffusion(self) -> float | None:
        """Return the `d_i` at which R0 is 1: with more travel than this, the disease dies out.

        Returns
        -------
        float or None
            None if R0 is never above 1, or never below.
        """
        from scipy.optimize import brentq

        if self._r0(0) <= 1 or self.risk() == "high":
            return None

        @functools.cache
        def excess(log_d: float) -> float:
            return 1 - 1 / self._r0(math.exp(log_d))

        low = high = math.log(self.beta.max() / -self._flow.diagonal().min())
        while excess(low) < 0:
            low, high = low - 3, low
        while excess(high) > 0:
            low, high = high, high + 3
        return math.exp(brentq(excess, low, high, xtol=1e-12) if low < high else low)

    def _at_rest(self, population: Any, d_i: float) -> Floats:
        from epipy.spatial._patch_theory import endemic_state, fast_endemic_state

        if np.isscalar(population) or getattr(population, "ndim", 1) == 0:
            people = check.real("population", population, low=0)
        else:
            sizes = by_place("population", population, self._places, default=0)
            people = float(check.reals("population", sizes, low=0, high=1e300).sum())
        d_s = self.d_s
        if len(self._places) == 1:
            d_s = d_i = 1.0
        if d_s == 0 or d_i == 0:
            raise ValueError(
                "with d_s or d_i at 0 the equilibrium depends on where people start; "
                "use .metapopulation.equilibrium(initial)"
            )
        leaving, local = -float(self._flow.diagonal().min()), float(self.beta.max())
        speeds = [d * leaving for d in (d_s, d_i) if d < math.inf]
        if local and leaving and max(local, *speeds) > _WIDEST * min(local, *speeds):
            raise ValueError(
                f"travel at rates up to {check.listing(speeds)} and infection at {local:g} differ "
                f"more than {_WIDEST:g}-fold; for fast travel, use fast_diffusion_equilibrium()"
            )
        model = self._flow, self._shares, self.beta, self.gamma, d_s
        if self._r0(d_i) <= 1 + 1e-12:
            state = np.outer([1, 0], self._shares)
        else:
            state = fast_endemic_state(*model) if d_i == math.inf else endemic_state(*model, d_i)
        return state / state.sum() * people

    def equilibrium(self, population: Any) -> dict[str, Any]:
        """Return the state that the ODE reaches from any start with someone infected.

        Parameters
        ----------
        population : float, sequence, mapping or pandas.Series
            The total number of people, or the number in each place; only the total matters.

        Returns
        -------
        dict
            "S" and "I" in each place: the endemic equilibrium if R0 > 1, else free of disease.
        """
        return self._system.by_compartment(self._at_rest(population, self.d_i))

    def fast_diffusion_equilibrium(self, population: Any) -> dict[str, Any]:
        """Return the limit of `equilibrium` as `d_i` grows without bound.

        Parameters
        ----------
        population : float, sequence, mapping or pandas.Series
            As in `equilibrium`.

        Returns
        -------
        dict
            "S" and "I" in each place; free of disease if the risk is low.
        """
        return self._system.by_compartment(self._at_rest(population, math.inf))

    def sizes(self, initial: Mapping[str, Any], times: ArrayLike) -> Floats:
        """Return the number of people in each place over time, by the ODE.

        Parameters
        ----------
        initial, times
            As in `solve`. Unless ``d_s == d_i``, the sizes depend on the epidemic.

        Returns
        -------
        ndarray
            Of shape (times, places).
        """
        solution = self.solve(initial, times)
        return solution["S"] + solution["I"]

    def sizes_at_rest(self, population: Any) -> Any:
        """Return the number of people in each place at `equilibrium`.

        Parameters
        ----------
        population : float, sequence, mapping or pandas.Series
            As in `equilibrium`.

        Returns
        -------
        ndarray or pandas.Series
            If ``d_s == d_i``, the total times `stationary_distribution`.
        """
        return labelled(self._at_rest(population, self.d_i).sum(axis=0), self._places)
