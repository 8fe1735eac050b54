"""A declared model after its checks, in one population or over places."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from epipy._utils import Floats, Ints, Places
from epipy._utils import validation as check
from epipy.compartments._language import POPULATION, Expr, fold
from epipy.compartments._schedule import Schedule

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A number or a Schedule; or one number per place; or one Schedule per place.
Parameter: TypeAlias = "float | Schedule | Floats | tuple[Schedule, ...]"


def contacts_with(compartment: str) -> str:
    """Return the variable that holds a person's contacts per unit time with a compartment."""
    return f"#contacts:{compartment}"


@dataclass(frozen=True, eq=False)
class System:
    """What the simulators and the theory work on. A state is an array (compartments, places).

    Attributes
    ----------
    rates
        In terms of the compartments, the parameters, POPULATION, TIME and `contacts_with`.
    need, change
        What each transition takes, and its net effect: arrays (transitions, compartments).
    infected
        Indices of compartments.
    new_infections
        Indices of transitions, if the user named them.
    places
        None for a single population, whose results have no axis of places.
    mobility
        By the index of each compartment that moves, its rates from place to place.
    """

    compartments: tuple[str, ...]
    transitions: tuple[str, ...]
    rates: tuple[Expr, ...]
    need: Ints
    change: Ints
    parameters: Mapping[str, Parameter]
    infected: tuple[int, ...] = ()
    new_infections: tuple[int, ...] | None = None
    places: Places | None = None
    mobility: Mapping[int, csr_array] = field(default_factory=dict)
    contacts: csr_array | None = None

    @property
    def width(self) -> int:
        """The number of places."""
        return 1 if self.places is None else len(self.places)

    @property
    def names(self) -> frozenset[str]:
        """The variables that the rates use."""
        return frozenset().union(*(rate.names for rate in self.rates))

    @property
    def mixed(self) -> list[int]:
        """The compartments that are met through the contact matrix."""
        names = self.names
        return [k for k, name in enumerate(self.compartments) if contacts_with(name) in names]

    @property
    def state_names(self) -> frozenset[str]:
        """The variables that events can change."""
        return frozenset([*self.compartments, *map(contacts_with, self.compartments), POPULATION])

    def reproducing(self) -> np.ndarray:
        """Return which compartments can grow again from the faintest trace, as an infection can.

        They are the infected, those that drive a transition without being used up by it, and the
        stages that lead to these.
        """

        def drivers(node: Expr, args: list[frozenset[str]]) -> frozenset[str]:
            if node.op in ("lt", "le", "eq"):
                return frozenset()
            return args[0] if node.op == "div" else frozenset().union(*args) if args else node.names

        used = np.array(
            [[c in names for c in self.compartments] for names in fold(self.rates, drivers)]
        )
        driving = used & (self.change >= 0)
        found = driving.any(axis=0)
        found[list(self.infected)] = True
        met = set(map(contacts_with, self.compartments))
        crossing = [not met.isdisjoint(rate.names) for rate in self.rates]
        stages = self.change[~(driving.any(axis=1) | crossing)]
        while (more := (stages[(stages[:, found] > 0).any(axis=1)] < 0).any(axis=0) & ~found).any():
            found |= more
        return found

    def where(self, place: int) -> str:
        """Return the words that locate something in a message."""
        return "" if self.places is None else f" in place {check.show(self.places[place])}"

    def labels(self) -> dict[str, Any]:
        """Return the labels for a result."""
        return {} if self.places is None else {"place": self.places}

    def infections(self) -> list[int]:
        """Return the transitions that are new infections, or raise if that is not plain."""
        if not self.infected:
            raise ValueError(
                "the model does not say which compartments are infected; declare them, as in "
                "Model(..., infected=['E', 'I'])"
            )
        if self.new_infections is not None:
            return list(self.new_infections)
        infected = self.change[:, self.infected]
        healthy = np.delete(self.change, self.infected, axis=1)
        gains, losses = infected.sum(axis=1) > 0, (infected < 0).any(axis=1)
        plain = gains & ~losses & (healthy < 0).any(axis=1)
        if not gains.any():
            raise ValueError(
                "no transition adds to the infected compartments; check infected=, or name the "
                "new infections with Model(..., new_infections=[...])"
            )
        if (gains != plain).any() and (gains.sum() > 1 or (gains & losses).any()):
            doubtful = [self.transitions[j] for j in np.flatnonzero(gains & ~plain)]
            raise ValueError(
                f"{check.listing(doubtful)} may or may not count as new infections; name all that "
                "do with Model(..., new_infections=[...])"
            )
        return np.flatnonzero(gains).tolist()
