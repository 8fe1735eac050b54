"""The job and the result of exact runs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epicore._base.kernel import STALLED
from epicore._infection_age import thinning
from epipy._ensemble import Failure, Job, Output, RunOptions, run_ensemble
from epipy._results import Detail, Result, split
from epipy._utils import Ints, read_times, require_memory
from epipy._utils import validation as check
from epipy.compartments import Schedule
from epipy.infection_age._curves import Curves
from epipy.infection_age._natural_history import NaturalHistory

_SERIES = ("force_of_infection", "susceptibility")
_TRANSITIONS = ("infection", "onset", "recovery", "waning")
_INDIVIDUALS = {
    "infections": np.int64,
    "last_infection": np.float64,
    "individual_infectivity": np.float64,
    "individual_susceptibility": np.float64,
}

#: Following anyone takes two tables of int32, with an entry for everyone.
_BYTES_TO_FOLLOW = 8


class Simulation:
    """The checked arguments of `InfectionAge.simulate`."""

    def __init__(
        self,
        history: NaturalHistory,
        beta: float | Schedule,
        initial: Mapping[str, int],
        times: ArrayLike,
        individuals: Any,
    ) -> None:
        self.history, self.state = history, check.state_counts(initial, history.compartments)
        self.times, self.clock = read_times(times)
        self.population = check.count("the population in initial", self.state.sum(), high=2**31 - 1)
        self.beta = Curves.from_rate(beta, self.times, self.clock)
        self.people = _chosen_people(individuals, self.population)

    def job(self) -> Job:
        """Return the job of the runs."""
        history, times, chosen = self.history, self.times, None
        outputs = {
            "counts": Output((len(times), len(self.state))),
            "incidence": Output((len(times), len(_TRANSITIONS))),
            **{name: Output((len(times),), np.float64) for name in _SERIES},
        }
        workspace = thinning.workspace(self.population, len(times))
        if self.people is not None:
            chosen = _kernel_numbers(self.people, self.state)
            shape = (len(times), len(chosen))
            outputs |= {name: Output(shape, dtype) for name, dtype in _INDIVIDUALS.items()}
            workspace += _BYTES_TO_FOLLOW * self.population
        arguments = (history.make_profile, self.beta, self.state, times, history.gradual, chosen)
        return Job(
            partial(thinning.InfectionAgeKernel, *arguments),
            outputs,
            span=(times[0], times[-1]),
            workspace=workspace,
            explain=_explain,
            derive=partial(_derive_incidence, history.transitions),
            clock=self.clock,
        )

    def run(self, parameters: Mapping[str, Any], options: RunOptions) -> Result:
        """Simulate, and return the result."""
        out = run_ensemble(self.job(), **options)
        details = {}
        if self.people is not None:
            out["last_infection"] = self.clock.write(out["last_infection"])
            details = {name: Detail(("run", "time", "person"), out[name]) for name in _INDIVIDUALS}
        return Result(
            self.clock.write(self.times),
            split(self.history.compartments, out["counts"]),
            leading=("run",),
            series={name: out[name] for name in _SERIES},
            incidence=_derive_incidence(self.history.transitions, out)["incidence"],
            details=details,
            labels=None if self.people is None else {"person": self.people},
            n_events=out["events"],
            parameters=parameters,
        )


def _chosen_people(individuals: Any, population: int) -> Ints | None:
    """Return the numbers of the people to follow, or None for a plain simulation."""
    if isinstance(individuals, bool | np.bool_):
        if not individuals:
            return None
        require_memory(80 * population, "following everyone", "list the people to follow")
        return np.arange(population)
    if isinstance(individuals, int | np.integer):
        raise TypeError(
            f"individuals must be True or a list of people, not {individuals}; write "
            f"[{individuals}] for that person, or range({individuals}) for so many"
        )
    people = check.counts("individuals", individuals, high=population - 1, ndim=1)
    if len(np.unique(people)) < len(people):
        raise ValueError(f"individuals must list each person once, not {check.show(individuals)}")
    return people


def _kernel_numbers(people: Ints, state: Ints) -> Ints:
    """Renumber people for the kernel, which has the compartments in reverse order, from R to S."""
    ends = np.cumsum(state)
    compartment = np.searchsorted(ends, people, side="right")
    position = people - (ends - state)[compartment]
    return ends[-1] - ends[compartment] + position


def _derive_incidence(
    transitions: tuple[str, ...], outputs: Mapping[str, np.ndarray]
) -> dict[str, dict[str, np.ndarray]]:
    counted = split(_TRANSITIONS, outputs["incidence"][:, 1:])
    return {"incidence": {name: counted[name] for name in transitions}}


def _explain(failure: Failure) -> str | None:
    if failure.status != STALLED:
        return None
    return (
        f"a case makes contacts at a rate of up to {failure.value:g}, which means over 1e9 "
        "contacts, or gaps between them that are lost in the rounding of the time; lower beta, "
        "the peak of infectivity or the amplitude"
    )
