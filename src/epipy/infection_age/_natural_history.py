"""The natural history of an infection, as the simulator, the solver and the theory need it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicore._infection_age import infection_profile
from epipy._utils import Floats, Immutable
from epipy.infection_age._curves import Curves

#: The susceptibility of those who are immune for life.
NEVER = Curves.single([0], [0])


class Term(NamedTuple):
    """An `amount` of people of the initial state, and what each contributes over time."""

    amount: float
    curve: Curves


class Convolution(NamedTuple):
    """The flow number `source` convolved with `kernel`, plus the `initial` terms.

    Flow 0 is infection, and flow d + 1 is what leaves stage d.
    """

    source: int
    kernel: Curves
    initial: Sequence[Term]


class Seeds(NamedTuple):
    """Groups of people of the initial state, each at some age on a curve of susceptibility."""

    curves: Curves = NEVER
    columns: NDArray[np.intp] = np.empty(0, dtype=np.intp)
    ages: Floats = np.empty(0)
    amounts: Floats = np.empty(0)


class Equations(NamedTuple):
    """The large-population limit, from one initial state.

    Attributes
    ----------
    stages
        The amount of people in each stage; the kernels are survival functions. The latent stage
        comes first if there is one, then the stage that ends in recovery. If that is fed by
        infection, it includes the latent.
    infectivity
        The total infectivity, to be multiplied by beta.
    susceptibility
        The curves that people follow from the moment they are in the flow `source`.
        The initial terms are those of `seeds`, without the effect of reinfection.
    shares
        The share of people who follow each of those curves.
    """

    stages: Sequence[Convolution]
    infectivity: Convolution
    susceptibility: Convolution
    shares: Floats
    seeds: Seeds


class NaturalHistory(Immutable, ABC):
    """The distribution of the pair of curves that an infection draws, with beta left out.

    Attributes
    ----------
    compartments
        S, I and R, with E if anyone is latent.
    susceptibility
        Equally likely curves, which start `wait` after infection on average. None if immunity is
        for life.
    gradual
        Whether people stay in R until they are infected again.
    latent_mean, infectious_mean
        The mean times in E and in I.
    total_infectivity
        The mean integral of the infectivity.
    time_scale
        A typical infectious period; finite even if the mean is not.
    make_profile
        Makes the `InfectionProfile` of a kernel; picklable.
    text
        The arguments, for printing.
    arguments
        The same as plain data, for pickling.
    parameters
        The same as numbers and text, for results.
    """

    compartments: tuple[str, ...]
    susceptibility: Curves | None
    gradual: bool
    wait: float
    latent_mean: float
    infectious_mean: float
    total_infectivity: float
    time_scale: float
    make_profile: Callable[[], infection_profile.InfectionProfile]
    text: str
    arguments: dict[str, Any]
    parameters: dict[str, float | str]

    @property
    def sharp(self) -> bool:
        """Whether immunity ends at once, with a move from R to S."""
        return self.susceptibility is not None and not self.gradual

    @property
    def transitions(self) -> tuple[str, ...]:
        """The names of the incidences."""
        onset = ("onset",) if "E" in self.compartments else ()
        return ("infection", *onset, "recovery", *(("waning",) if self.sharp else ()))

    @abstractmethod
    def equations(self, initial: Mapping[str, float], horizon: float) -> Equations:
        """Return the equations up to `horizon`, for the amount in each compartment."""

    @abstractmethod
    def log_transform(self, growing: bool, clipped: bool = False) -> Callable[[float], float]:
        """Return the logarithm of the Laplace transform of the mean infectivity.

        It is to be used at rates that are positive if `growing`, and negative if not. If
        `clipped`, the far tails of the periods are left out, to show whether they matter.
        """
