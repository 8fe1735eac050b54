"""The SIS chain over cities linked by travel."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epicore._chains.city_chain import CityChainKernel, CityIndividualsKernel
from epipy._ensemble import Job, Output, RunOptions, run_ensemble, run_options
from epipy._results import Detail, Result, split
from epipy._utils import (
    Grid,
    Immutable,
    Stored,
    find_places,
    labelled,
    place_matrix,
    reals_by_place,
    require_memory,
    routes,
    state_on_grid,
)
from epipy._utils import validation as check
from epipy.chains._incidence import derive_incidence
from epipy.chains._limit import Limit
from epipy.spatial import PatchSIS

if TYPE_CHECKING:
    from collections.abc import Mapping

_MOST_INDIVIDUALS = 10**6


class CityChain(Stored, Immutable):
    """An SIS epidemic over cities, in which one person is drawn at each step.

    With probability `x` the step is one of travel: the person sets out with probability `eps_s` or
    `eps_i`, by their state. Otherwise an infected person in city i recovers with probability
    ``p[i]``, and a susceptible one is infected with probability ``q[i]`` times the infected share
    of the city.

    Parameters
    ----------
    p, q : float, sequence, mapping or pandas.Series
        The probabilities of recovery and infection in each city.
    x : float
        The share of steps given to travel. 0 isolates the cities, and 1 is a random walk.
    eps_s, eps_i : float, optional
        The probability that a susceptible, or an infected, person sets out on a travel step.
    mobility : array_like, sparse matrix or pandas.DataFrame, optional
        The probability that a traveller from the row's city goes to the column's. Rows sum to 1.
        By default all other cities are equally likely.

    Examples
    --------
    >>> chain = ep.CityChain([0.3, 0.5], [0.9, 0.2], x=0.5, eps_s=0.4, eps_i=0.1)
    >>> chain.simulate({"S": [90, 100], "I": [10, 0]}, [0, 1000, 2000], runs=5, rng=1)["I"].shape
    (5, 3, 2)
    """

    compartments = ("S", "I")

    def __init__(
        self,
        p: Any,
        q: Any,
        *,
        x: float,
        eps_s: float = 1.0,
        eps_i: float = 1.0,
        mobility: Any = None,
    ) -> None:
        matrices = {} if mobility is None else {"mobility": mobility}
        self._places = places = find_places(matrices, {"p": p, "q": q})
        self.p = reals_by_place("p", p, places, low=0, high=1)
        self.q = reals_by_place("q", q, places, low=0, high=1)
        self.x = check.probability("x", x)
        self.eps_s = check.probability("eps_s", eps_s)
        self.eps_i = check.probability("eps_i", eps_i)
        if mobility is None:
            n = len(places)
            require_memory(80 * n * n, "travel between all cities", "give a sparse mobility")
            mobility = (1 - np.eye(n)) / (n - 1) if n > 1 else np.eye(1)
        sums = place_matrix("mobility", mobility, places, diagonal=True).sum(axis=1)
        if (wrong := np.flatnonzero(np.abs(sums - 1) > 1e-6)).size:
            raise ValueError(
                f"the rows of mobility must sum to 1, but that of {check.show(places[wrong[0]])} "
                f"sums to {sums[wrong[0]]:.8g}; divide each row by its sum"
            )
        self._mobility = place_matrix("mobility", mobility, places, diagonal=False)
        self._freeze()

    @property
    def places(self) -> tuple:
        """The labels of the cities, in the order of all arrays."""
        return tuple(self._places)

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("p", "q", "x", "eps_s", "eps_i")}

    def _fields(self) -> dict[str, Any]:
        return self._parameters() | {"mobility": self._mobility, "places": self._places}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        # The constructor would want the diagonal of the mobility, which is not kept.
        chain = cls.__new__(cls)
        chain.p, chain.q, chain.x = fields["p"], fields["q"], fields["x"]
        chain.eps_s, chain.eps_i = fields["eps_s"], fields["eps_i"]
        chain._mobility, chain._places = fields["mobility"], fields["places"]
        chain._freeze()
        return chain

    def __repr__(self) -> str:
        p, q = check.show(self.p.tolist()), check.show(self.q.tolist())
        return f"CityChain({p}, {q}, x={self.x}, eps_s={self.eps_s}, eps_i={self.eps_i})"

    def _job(
        self, initial: Mapping[str, Any], steps: ArrayLike, *, individuals: bool = False
    ) -> Job:
        grid = Grid({"place": self._places})
        state = state_on_grid("initial", initial, self.compartments, grid, whole=True)
        steps, leaving = check.steps(steps), self.x * self._mobility.sum(axis=1)
        stay = 1 - self.x
        chances = [stay * self.q, stay * self.p, leaving * self.eps_s, leaving * self.eps_i]
        outputs = {
            "counts": Output((len(steps), *state.shape)),
            "incidence": Output((len(steps) - 1, *state.shape)),
        }
        kernel, workspace = CityChainKernel, 0
        if check.flag("individuals", individuals):
            if (people := int(state.sum())) > _MOST_INDIVIDUALS:
                raise ValueError(
                    f"individuals=True follows at most {_MOST_INDIVIDUALS:,} people, not {people:,}"
                )
            outputs["infected"] = Output((len(steps), people), np.bool_)
            outputs["city"] = Output((len(steps), people), np.int32)
            kernel, workspace = CityIndividualsKernel, 4 * people
        return Job(
            partial(kernel, np.column_stack(chances), routes(self._mobility), state, steps),
            outputs,
            span=(0.0, float(steps[-1])),
            workspace=workspace,
            derive=derive_incidence,
        )

    @run_options
    def simulate(
        self,
        initial: Mapping[str, Any],
        steps: ArrayLike,
        *,
        individuals: bool = False,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the chain exactly from step 0. Steps that change nothing cost nothing.

        Parameters
        ----------
        initial : mapping
            For "S" and "I", the number of people in each city at step 0.
        steps : array_like of int
            The steps to record, in increasing order.
        individuals : bool, optional
            Whether to follow every person, in a chain of up to a million. They are numbered city
            by city, the infected of each first. For one seed the counts are the same either way.
        {run_options}

        Returns
        -------
        Result
            "S" and "I" of shape (runs, steps, cities), with the incidence of "infection" and
            "recovery". With `individuals`, also two arrays of shape (runs, steps, people):
            "infected", of booleans, and "city", of positions in `places`.
        """
        out = run_ensemble(self._job(initial, steps, individuals=individuals), **options)
        dims = ("run", "step", "person")
        return Result(
            check.steps(steps),
            split(self.compartments, out["counts"]),
            leading=("run",),
            incidence=derive_incidence(out)["incidence"],
            details={name: Detail(dims, out[name]) for name in ("infected", "city") if individuals},
            labels={"place": self._places},
            n_events=out["events"],
            clock="step",
            parameters=self._parameters(),
        )

    def limit(self, a: float = 1) -> Limit[PatchSIS]:
        """Return the patch model that the chain approaches as the population N grows.

        Parameters
        ----------
        a : float, optional
            The time scale: step ``floor(N * a * t)`` matches time t.

        Returns
        -------
        model : PatchSIS
        time_scale : float

        References
        ----------
        Allen, Bolker, Lou and Nevai (2007), SIAM Journal on Applied Mathematics 67, 1283-1309.
        """
        a = check.real("a", a, positive=True)
        local, travel = a * (1 - self.x), a * self.x
        model = PatchSIS(
            labelled(local * self.q, self._places),
            labelled(local * self.p, self._places),
            self._mobility,
            d_s=travel * self.eps_s,
            d_i=travel * self.eps_i,
        )
        return Limit(model, a)
