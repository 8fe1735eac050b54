"""The likelihood of the stochastic model, from its master equation."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Floats, Ints, SimulationError
from epipy.compartments import Intervention, MasterEquation, Metapopulation, Model, States, System
from epipy.inference._observation import NOISES, Measurement, Predictor
from epipy.inference._problem import Problem

if TYPE_CHECKING:
    from epipy._results import Result

#: The states are enumerated anew for each first state; this many enumerations are kept.
_MOST_KEPT = 16


def exact_log_likelihood(
    model: Model | Metapopulation,
    initial: Mapping[str, Any] | Result,
    times: ArrayLike,
    observed: Mapping[str, Any],
    *,
    interventions: Sequence[Intervention] | None = None,
) -> float:
    """Return the log-likelihood of data under the stochastic model, with no Monte Carlo error.

    The distribution of the state is carried from each time to the next by uniformisation of the
    master equation [1]_, and weighted by the probability of the data there. The cost follows the
    number of states, so this suits up to about a thousand people. Series with ``noise="exact"``
    leave far fewer states; for larger models, use `particle_filter`.

    Parameters
    ----------
    model : Model or Metapopulation
    initial : mapping
        The number of people in each compartment at ``times[0]``.
    times : array_like
        Increasing times, or dates.
    observed : mapping
        An `Observed` for each series, or Poisson counts of a compartment or a transition.
    interventions : sequence of Move, Reset or When, optional
        As in `Model.simulate`.

    Returns
    -------
    float
        Minus infinity if the model cannot give the data.

    References
    ----------
    .. [1] W. K. Grassmann, "Transient solutions in Markovian queueing systems", Computers &
       Operations Research 4, 47-53, 1977.

    Examples
    --------
    Two of three people recover in a day, each with probability 1 - exp(-0.5):

    >>> model = ep.Model({"recovery": ("I -> R", "0.5 * I")})
    >>> observed = {"recovery": ep.Observed([2], noise="exact")}
    >>> round(ep.exact_log_likelihood(model, {"I": 3}, [0, 1], observed), 4)
    -1.2669
    """
    problem = Problem(model, initial, times, observed, whole=True, interventions=interventions)
    return ExactLikelihood(problem)(problem.unknowns.first)


class ExactLikelihood:
    """A problem with its states enumerated. It has workspaces, so threads cannot share one."""

    def __init__(self, problem: Problem) -> None:
        if len(problem.setup.states) > 1:
            raise ValueError("initial must be a single state for the exact likelihood")
        self.problem = problem
        # Exact series whose means hold no unknown rule states out once and for all.
        unknown = problem.unknowns.variables.keys()
        self._fixed = [
            x for x in problem.measurements if x.noise == "exact" and x.names.isdisjoint(unknown)
        ]
        self._weighing = [x for x in problem.measurements if not any(x is y for y in self._fixed)]
        self._fixed_weights: dict[tuple[int, int], tuple[States, Floats | None]] = {}
        self._predictor = functools.lru_cache(maxsize=2 * len(problem.measurements))(self._compile)
        self._equation = functools.lru_cache(maxsize=_MOST_KEPT)(self._enumerate)

    def _compile(self, name: str, cases: int) -> Predictor:
        (measurement,) = (x for x in self.problem.measurements if x.name == name)
        return Predictor(measurement, self.problem.system, cases)

    def _enumerate(self, state: tuple[int, ...]) -> MasterEquation:
        setup = self.problem.setup
        self._fixed_weights.clear()  # Else it would grow with every first state.
        return MasterEquation(
            setup._replace(states=np.reshape(state, setup.states.shape)),
            free=list(self.problem.unknowns.variables),
            counted=self.problem.transitions,
            allowed=self._allowed,
        )

    def _allowed(self, k: int, states: States) -> np.ndarray | None:
        weights = self._log_weights(self._fixed, self.problem.system, k, states)
        return None if weights is None else weights > -np.inf

    def _all_weights(self, system: System, k: int, states: States) -> Floats | None:
        """Return `_log_weights` of all series; those of the fixed ones are computed only once."""
        key = k, id(states)
        if key not in self._fixed_weights:  # Holding `states` keeps its id from being used again.
            self._fixed_weights[key] = states, self._log_weights(self._fixed, system, k, states)
        _, fixed = self._fixed_weights[key]
        rest = self._log_weights(self._weighing, system, k, states)
        return rest if fixed is None else fixed if rest is None else fixed + rest

    def _log_weights(
        self, measurements: Sequence[Measurement], system: System, k: int, states: States
    ) -> Floats | None:
        """Return the log-probability of the data at time k in each state, if there are any."""
        problem, weights = self.problem, None
        for measurement in measurements:
            (known,) = np.nonzero(~np.isnan(measurement.values[k]))
            if not len(known) or not len(states.counts):
                continue
            fired = dict(zip(problem.transitions, states.firings.swapaxes(0, 1), strict=True))
            predictor = self._predictor(measurement.name, len(states.counts))
            mean, setting = predictor.at(k, system.parameters, states.counts, fired)[..., known]
            measurement.require_valid(system, problem.times[k], mean, setting, known)
            noise = NOISES[measurement.noise]
            with np.errstate(divide="ignore", invalid="ignore"):
                own = noise.log_density(measurement.values[k, known], mean, setting).sum(axis=1)
            weights = own if weights is None else weights + own
        return weights

    def _forward_pass(self, values: Floats) -> tuple[MasterEquation, System, Any]:
        setup = self.problem.at(values)
        if setup.states.min() < 0:
            raise SimulationError("the initial state is negative")
        weights = functools.partial(self._all_weights, setup.system)
        return self._equation(tuple(setup.states.ravel().tolist())), setup.system, weights

    def terms(self, values: Floats) -> Floats:
        """Return the log-probability of the data at each time, given those before."""
        equation, system, weights = self._forward_pass(values)
        return equation.log_likelihood(system, weights)

    def __call__(self, values: Floats, rng: Any = None) -> float:
        """Return the log-likelihood, with estimated counts rounded."""
        return float(self.terms(values).sum())

    def interpolated(self, values: Floats) -> float:
        """Return the log-likelihood, joined by straight lines between whole initial counts."""
        counts = list(self.problem.unknowns.directions)
        below, share = np.divmod(values[counts], 1)
        total = 0.0
        for corner in itertools.product((0, 1), repeat=len(counts)):
            if weight := np.where(corner, share, 1 - share).prod():
                whole = values.copy()
                whole[counts] = below + corner
                total += weight * self(whole)
        return total

    def explain_failure(self, values: Floats, rng: Any = None) -> str:
        """Return why the likelihood is 0."""
        time = self.problem.times[np.argmax(self.terms(values) == -np.inf)]
        return f"the model cannot give the data up to time {self.problem.system.clock.show(time)}"

    def draw_final_states(self, values: Floats, count: int, rng: np.random.Generator) -> Ints:
        """Draw states at the last time, given all the data: (count, rows, places)."""
        equation, system, weights = self._forward_pass(values)
        states, probabilities = equation.final_distribution(system, weights)
        return states.counts[rng.choice(len(probabilities), count, p=probabilities)]
