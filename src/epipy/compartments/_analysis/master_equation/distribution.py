"""The exact distribution of the state of a model over time."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from epicore._compartments.state_space import StateTable
from epipy._utils import Floats, Ints, Stored, require_memory
from epipy._utils import validation as check
from epipy.compartments._analysis.master_equation.forward import MasterEquation
from epipy.compartments._setup import Setup
from epipy.compartments._system import add_up

_REMEDY = (
    "use fewer people or a shorter time, truncate the counts with max_counts=, raise max_states=, "
    "or use simulate() or fluctuations()"
)


class StateDistribution(Stored):
    """The probability of every state of a model at each output time.

    It comes from `Model.distribution`; the constructor is not public. Probabilities have an
    absolute error of about 1e-13, or 1e-8 if rates vary smoothly in time, and fall short of the
    true ones by at most `lost` in all.

    Attributes
    ----------
    times : ndarray
        The output times.
    states : dict
        For each compartment, and each policy that has a name, its value in each state: an array
        of shape (states[, places]).
    probabilities : ndarray
        An array of shape (times, states).
    lost : ndarray
        The probability, by each time, of having passed a limit at which the counts are truncated.
    infected : tuple of str
        The compartments that carry the infection.
    places : tuple or None
        The labels of the places; with several axes, a tuple of labels for each.
    """

    def __init__(
        self,
        times: np.ndarray,
        states: Mapping[str, Ints],
        probabilities: Floats,
        lost: Floats,
        infected: tuple[str, ...],
        places: tuple | None,
    ) -> None:
        self.times, self.states, self.probabilities = times, dict(states), probabilities
        self.lost, self.infected, self.places = lost, infected, places

    def _fields(self) -> dict[str, Any]:
        names = ("times", "states", "probabilities", "lost", "infected", "places")
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        times, states = self.probabilities.shape
        lost = f", lost: {self.lost[-1]:.1g}" if self.lost[-1] else ""
        sizes = f"time: {times:,}, state: {states:,}{lost}"
        return f"<StateDistribution of {', '.join(self.states)} ({sizes})>"

    def _counts(self, name: str, place: Hashable | None) -> Ints:
        counts = self.states[check.choice("compartment", name, self.states)]
        counts = counts.reshape(len(counts), -1)
        if place is None:
            return counts.sum(axis=1)
        if self.places is None or place not in self.places:
            hint = check.suggestion(place, self.places or ())
            raise ValueError(f"unknown place {check.show(place)}; {hint}")
        return counts[:, self.places.index(place)]

    def marginal(self, name: str, *, place: Hashable | None = None) -> Floats:
        """Return the distribution of one count.

        Parameters
        ----------
        name : str
            A compartment.
        place : label, optional
            Count the people in this place. By default, those in all places together.

        Returns
        -------
        ndarray
            Shape (times, largest count + 1); entry ``[k, n]`` is the probability of n people.
        """
        return self.joint(name, place=place)

    def joint(self, *names: str, place: Hashable | None = None) -> Floats:
        """Return the joint distribution of several counts.

        Parameters
        ----------
        *names : str
            Compartments.
        place : label, optional
            As in `marginal`. For counts in different places, use `states` and `probabilities`.

        Returns
        -------
        ndarray
            An axis of times, and then one for each name, indexed by the count.
        """
        if not names:
            raise TypeError("joint() needs the names of compartments, as in joint('S', 'I')")
        counts = [self._counts(name, place) for name in names]
        shape = tuple(int(x.max()) + 1 for x in counts)
        size = math.prod(shape)
        require_memory(8 * len(self.times) * size, "the table", "use states and probabilities")
        index, table = np.ravel_multi_index(counts, shape), np.empty((len(self.times), size))
        for row, probabilities in zip(table, self.probabilities, strict=True):
            row[:] = np.bincount(index, probabilities, size)
        return table.reshape(-1, *shape)

    def mean(self, name: str) -> Floats:
        """Return the expected count of a compartment.

        Parameters
        ----------
        name : str
            A compartment.

        Returns
        -------
        ndarray
            Shape (times[, places]). The probability that is `lost` counts for nothing.
        """
        counts = self.states[check.choice("compartment", name, self.states)]
        return np.tensordot(self.probabilities, counts, axes=1)

    def extinction(self, names: str | Sequence[str] | None = None) -> Floats:
        """Return the probability that nobody is infected, in any place, at each time.

        Unless the infection can be brought back, this is the probability of extinction by then.

        Parameters
        ----------
        names : str or sequence of str, optional
            The compartments that must be empty; by default, `infected`.

        Returns
        -------
        ndarray
            One probability for each time.
        """
        names = self.infected if names is None else check.names("names", names, self.states)
        if not names:
            raise ValueError(
                "the model does not say which compartments are infected; name them, as in "
                "extinction(['E', 'I'])"
            )
        return self.probabilities @ (sum(self._counts(name, None) for name in names) == 0)


def distribution(
    setup: Setup, tolerance: Any, max_counts: Any, max_states: Any
) -> StateDistribution:
    """Solve the master equation, and show compartments whole."""
    system = setup.system
    tolerance = check.real("tolerance", tolerance, low=1e-15, high=1)
    given = check.by_compartment("max_counts", max_counts or {}, tuple(system.shown))
    limits = {name: check.count(f"max_counts[{name!r}]", x) for name, x in given.items()}
    for name, limit in limits.items():
        if setup.states[:, list(system.shown[name])].sum(axis=1).max() > limit:
            raise ValueError(f"max_counts[{name!r}] is {limit:,}, but initial has more than that")
    max_states = check.count("max_states", max_states, low=1, high=2**30)
    equation = MasterEquation(setup, max_counts=limits, max_states=max_states, remedy=_REMEDY)
    outputs = equation.distributions(tolerance)

    shown = {**system.shown, **system.flags}
    table, numbers = StateTable(len(shown) * system.width), {}
    for states, _, _ in outputs:
        if id(states) not in numbers:
            whole = add_up(states.counts, shown, axis=1).reshape(-1, table.cells)
            numbers[id(states)] = table.add(np.ascontiguousarray(whole))
    require_memory(8 * len(outputs) * table.size, "the distribution", "use fewer times")
    probabilities = np.empty((len(outputs), table.size))
    for row, (states, own, _) in zip(probabilities, outputs, strict=True):
        row[:] = np.bincount(numbers[id(states)], own, table.size)
    counts = np.moveaxis(table.states.reshape(table.size, len(shown), *system.shape), 1, 0).copy()
    return StateDistribution(
        system.clock.write(setup.times),
        dict(zip(shown, counts, strict=True)),
        probabilities,
        np.array([lost for _, _, lost in outputs]),
        tuple(name for name, rows in system.shown.items() if rows[0] in system.infected),
        None if system.places is None else tuple(system.places),
    )
