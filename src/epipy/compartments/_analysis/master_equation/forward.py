"""Carrying a distribution forward through the output times, with or without observations."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from epicore._compartments.state_space import Explorer, StateTable
from epipy._utils import Floats, Ints, SimulationError, memory_limit, require_memory
from epipy.compartments._analysis.master_equation import markov_chain, transfers, truncation
from epipy.compartments._analysis.master_equation.markov_chain import MarkovChain, StateSpace
from epipy.compartments._analysis.master_equation.transfers import Transfer, merge
from epipy.compartments._analysis.master_equation.uniformisation import advance, advance_varying
from epipy.compartments._setup import Setup
from epipy.compartments._system import System
from epipy.compartments._timeline import Timeline

#: The relative error that a likelihood may have from truncated series, and from limits.
_LIKELIHOOD_ERROR = 1e-10

#: The first and the finest absolute accuracy to which a likelihood's distributions are computed.
_FIRST_ACCURACY, _FINEST_ACCURACY = 1e-22, 1e-280

#: If a count of the states says that they are this many times too many, only `_PROBE` of them are
#: enumerated to make sure. The count is rougher with truncation or travel.
_HOPELESS, _ROUGHLY_HOPELESS, _PROBE = 3, 100, 300_000

#: Beyond a few states, limits rise by themselves only up to this many updates of one (minutes).
_FEW_STATES, _MOST_UPDATES = 5000, 2e11


class States(NamedTuple):
    """The states that the chain may be in at an output time.

    Attributes
    ----------
    counts
        An array (n, compartments, places).
    firings
        An array (n, counted transitions, places): the firings since the output time before.
    """

    counts: Ints
    firings: Ints


class _Flow(NamedTuple):
    """The chain runs in `space` from one time to another."""

    space: StateSpace
    start: float
    end: float


class _Output(NamedTuple):
    """Output time number `k` is reached, in one of `states`."""

    k: int
    states: States


class _Filtered(NamedTuple):
    """What the forward algorithm finds.

    Attributes
    ----------
    terms, last
        The log-likelihood of each observation, and the last distribution if all are possible.
    log_magnification
        How much the data can magnify an error. Each observation multiplies it by its largest weight
        over its mean one, until a single state is left.
    """

    terms: Floats
    last: tuple[States, Floats] | None
    log_magnification: float


_Step: TypeAlias = Transfer | _Flow | _Output
_Weights: TypeAlias = Callable[[int, States], Floats | None]


class MasterEquation:
    """The states of a system between its output times, enumerated once for any `free` parameters.

    An instance holds workspace, so each thread needs its own.

    Parameters
    ----------
    setup
        The system, one first state and the output times.
    free
        The parameters that `log_likelihood` may change.
    counted
        The transitions whose firings between output times are part of the state.
    allowed
        Given the number of an output time and `States`, returns those that the data allow whatever
        the parameters, or None for all. States that cannot lead to them are left out.
    max_counts
        The most people in a compartment in any place. Other limits are found as they are needed.
    max_states
        Raise ValueError if there are more states than this at one time.
    remedy
        What such an error advises.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        free: Collection[str] = (),
        counted: Sequence[str] = (),
        allowed: Callable[[int, States], np.ndarray | None] | None = None,
        max_counts: Mapping[str, int] | None = None,
        max_states: int = truncation.MAX_STATES,
        remedy: str = 'use particle_filter(), or likelihood="particles"',
    ) -> None:
        if len(setup.states) > 1:
            raise ValueError("initial must be one state, not one for each run")
        self._system = system = setup.system
        self._times, self._allowed, self._max_states = setup.times, allowed, max_states
        self._remedy = remedy
        self._first = np.pad(setup.states[0], ((0, len(counted)), (0, 0))).astype(np.int64)
        transfers.refuse_campaigns(system.actions)
        transitions = len(system.transitions) * system.width + sum(
            matrix.nnz * system.width // matrix.shape[0] for _, _, matrix in system.travel
        )
        if self._first.size > markov_chain.MAX_CELLS or transitions > markov_chain.MAX_TRANSITIONS:
            count = truncation.log_count(system, self._first, np.full(self._first.shape, np.inf))
            raise ValueError(
                f"the model has {self._first.size:,} counts and {transitions:,} transitions over "
                f"its places, and about {truncation.spell_count(count)} states; the master "
                f"equation takes {markov_chain.MAX_CELLS:,} counts and "
                f"{markov_chain.MAX_TRANSITIONS:,} transitions. Use a method that simulates"
            )
        self._chain = MarkovChain(system, self._timeline(system), free, counted)

        max_counts = max_counts or {}
        capped = np.zeros(len(self._first), dtype=bool)
        capped[[row for name in max_counts for row in system.shown[name]]] = True
        in_one_place = self._chain.change[: len(system.need) * system.width : system.width]
        is_open = truncation.open_rows(system, in_one_place[:, :: system.width], capped)
        peaks = truncation.peaks(setup, counted) if is_open.any() else self._first
        self._limits = truncation.first_limits(system, self._first, peaks, is_open, max_counts)
        self._steps = list(self._plan())

    def _timeline(self, system: System) -> Timeline:
        timeline = Timeline(system, self._times[0], self._times[-1])
        timeline.refine()
        return timeline

    # Which states there are

    def _plan(self) -> Iterator[_Step]:
        """Yield the steps that take the first state through all the output times."""
        explorer, actions = self._chain.explorer(), self._system.actions
        outputs = {time: k for k, time in enumerate(self._times.tolist())}
        due: dict[float, list[int]] = {time: [] for time in outputs}
        for index, action in enumerate(actions):
            for time in action.times.tolist():
                due.setdefault(time, []).append(index)

        states, space, table, before = self._first.reshape(1, -1), None, None, None
        split: tuple[Ints, States] | None = None  # Outputs with the same states share them.
        for time in sorted(due):
            if before is not None:
                if space is None or states is not space.states:
                    transfer, space, table = self._enter(explorer, states, space, table)
                    yield transfer
                possible = None if due[time] else self._possible(outputs[time], space.states)
                if possible is not None:
                    space, kept = space.restricted(possible, len(self._limits.values))
                    yield Transfer(kept, np.arange(len(kept)), 1.0, len(kept))
                yield _Flow(space, before, time)
                states = space.states
            for index in due[time]:
                made, states = transfers.apply(actions[index], states)
                yield from made
            if self._system.triggers and (before is None or due[time]):
                states = states.copy()
                if not explorer.fire_triggers(states):
                    raise SimulationError(markov_chain.ENDLESS)
            if time in outputs:
                if split is None or split[0] is not states:
                    split = states, self._split(states)
                yield _Output(outputs[time], split[1])
                possible = self._possible(outputs[time], states)
                if possible is not None or states[:, self._chain.state_cells :].any():
                    kept = np.arange(len(states)) if possible is None else np.flatnonzero(possible)
                    states = states[kept]
                    states[:, self._chain.state_cells :] = 0
                    transfer, states = merge(states, kept)
                    yield transfer
            before = time

    def _split(self, states: Ints) -> States:
        by_place = states.reshape(len(states), *self._first.shape)
        return States(*np.split(by_place, [len(self._system.compartments)], axis=1))

    def _possible(self, k: int, states: Ints) -> np.ndarray | None:
        if self._allowed is None or not len(states):
            return None
        return self._allowed(k, self._split(states))

    def _enter(
        self, explorer: Explorer, states: Ints, space: StateSpace | None, table: StateTable | None
    ) -> tuple[Transfer, StateSpace, StateTable]:
        """Return the transfer to a space that holds all that `states` lead to; perhaps the last."""
        states, sources = np.ascontiguousarray(states), np.arange(len(states))
        if space is not None and table is not None and self._allowed is None:
            numbers = table.add(states)
            if table.size == len(space.states):
                return Transfer(sources, numbers, 1.0, table.size), space, table
        table = StateTable(states.shape[1])
        numbers = table.add(states)
        transitions, cells = self._chain.change.shape
        fitting = int(memory_limit() / (32 * cells + 40 * transitions + 100))
        most, log_count = min(self._max_states, fitting), self._log_count()
        rough = self._limits.values.size or self._system.travel or self._system.triggers
        if log_count > math.log(most * (_ROUGHLY_HOPELESS if rough else _HOPELESS)):
            most = min(most, _PROBE * 8 // max(cells, transitions, 8))
        space = markov_chain.explore(explorer, table, self._limits.sums, self._limits.values, most)
        if space is None:
            self._refuse(f"has {self._size_in_words(log_count, most)}")
        return Transfer(sources, numbers, 1.0, table.size), space, table

    def _log_count(self) -> float:
        if self._allowed is not None:
            return 0.0  # The data may leave far fewer.
        sums, values, _ = self._limits
        highest = np.where(sums > 0, values[:, None], np.inf).min(axis=0, initial=np.inf)
        return truncation.log_count(self._system, self._first, highest.reshape(self._first.shape))

    def _size_in_words(self, log_count: float, enumerated: int) -> str:
        limit = f"the limit is {self._max_states:,}"
        if log_count <= math.log(enumerated):
            return f"more than {enumerated:,} states, and {limit}"
        return f"about {truncation.spell_count(log_count)} states, and {limit}"

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(f"the master equation {reason}; {self._remedy}")

    def _widen(self, lost: Floats, tolerance: float) -> bool:
        """Raise the limits if they lose more than `tolerance`, and return whether they did."""
        wider = self._limits.widened(lost, tolerance) if lost.size else None
        if wider is None:
            return False
        narrower, self._limits = self._limits, wider
        try:
            self._steps = list(self._plan())
        except BaseException:
            self._limits = narrower
            raise
        return True

    # Their probabilities

    def _run(self, system: System, accuracy: float) -> Iterator[tuple[_Output, Floats, Floats]]:
        """Yield each output with its probabilities, and what each limit has lost since the last.

        The caller may change the probabilities in place.
        """
        timeline = self._timeline(system)
        edges = timeline.edges.tolist()
        current, lost = np.ones(1), np.zeros(len(self._limits.values))
        for step in self._steps:
            if isinstance(step, Transfer):
                current = step(current)
            elif isinstance(step, _Output):
                yield step, current, lost
                lost = np.zeros_like(lost)
            elif n := len(current):
                current = np.concatenate([current, lost])
                inside = edges[bisect_right(edges, step.start) : bisect_left(edges, step.end)]
                for span in itertools.pairwise([step.start, *inside, step.end]):
                    current = self._flow(current, step.space, timeline, span, accuracy)
                current, lost = current[:n], current[n:]

    def _flow(
        self,
        start: Floats,
        space: StateSpace,
        timeline: Timeline,
        span: tuple[float, float],
        accuracy: float,
    ) -> Floats:
        """Advance through one segment. A state with a faulty rate holds on to what reaches it."""
        values = timeline.constants | timeline.pieces(np.array(span[:1]))
        faults: list[tuple[Ints, Floats]] = []

        def rates_at(time: float) -> Floats:
            rates = self._chain.rates(space, values, time)
            if (wrong := markov_chain.faulty(rates, space.errors)).any():
                states = np.flatnonzero(wrong.any(axis=0))
                faults.append((states, rates.T[states]))
                rates[:, states] = 0
            return rates

        rates, duration = rates_at((span[0] + span[1]) / 2), span[1] - span[0]
        if (n := len(space.states)) > _FEW_STATES and (self._limits.starts >= 0).any():
            steps = rates.max() * (self._times[-1] - self._times[0])
            if steps * n > _MOST_UPDATES:
                self._refuse(f"needs at least {n:,} states, over {steps:.2g} steps")
        if self._chain.piecewise_constant:
            end = advance(start, space.targets, rates, duration, accuracy)
        else:
            end = advance_varying(start, space.targets, rates_at, span, accuracy)
        for states, wrong_rates in faults:
            reached = np.maximum(start[states], end[states])
            if reached.max() > accuracy:
                worst = reached.argmax()
                raise self._chain.fault(space, states[worst], wrong_rates[worst])
        return end

    def distributions(self, tolerance: float) -> list[tuple[States, Floats, float]]:
        """Return the states, their probabilities, and the probability lost, at each output time.

        Limits that the user has not set are raised until they lose less than `tolerance`.
        """
        most = max(len(step.states.counts) for step in self._steps if isinstance(step, _Output))
        require_memory(16 * most * len(self._times), "the distribution", "use fewer times")
        while True:
            found, lost = [], np.zeros(len(self._limits.values))
            for output, probabilities, newly_lost in self._run(self._system, 1e-16):
                lost += newly_lost
                if self._widen(lost, tolerance):
                    break
                found.append((output.states, probabilities, float(lost.sum())))
            else:
                return found

    def log_likelihood(self, system: System, log_weights: _Weights) -> Floats:
        """Return the log-likelihood of the data at each output time, given those before.

        Parameters
        ----------
        system
            That of the setup, with other values of the `free` parameters.
        log_weights
            Given the number of an output time and `States`, returns the log-probability of the
            data in each, or None if there are no data.
        """
        return self._filter_accurately(system, log_weights).terms

    def final_distribution(self, system: System, log_weights: _Weights) -> tuple[States, Floats]:
        """Return the states at the last time, and their probabilities given all the data."""
        last = self._filter_accurately(system, log_weights).last
        if last is None:
            raise SimulationError("the data are impossible under these parameters")
        return last

    def _filter_accurately(self, system: System, log_weights: _Weights) -> _Filtered:
        accuracy = _FIRST_ACCURACY
        while True:
            if (found := self._filter(system, log_weights, accuracy)) is None:
                continue
            needed = max(_LIKELIHOOD_ERROR * math.exp(-found.log_magnification), _FINEST_ACCURACY)
            if accuracy <= needed:
                return found
            accuracy = max(needed / 1000, _FINEST_ACCURACY)

    def _filter(self, system: System, log_weights: _Weights, accuracy: float) -> _Filtered | None:
        """Run the forward algorithm once; return None if the limits had to be raised."""
        terms, surprise, most = np.full(len(self._times), -np.inf), 0.0, 0.0
        for (k, states), current, lost in self._run(system, accuracy):
            weights = log_weights(k, states) if len(current) else np.full(0, -np.inf)
            if weights is None:
                terms[k] = 0
                if self._widen(lost, _LIKELIHOOD_ERROR * 1e-10):
                    return None
                continue
            largest = weights.max(initial=-np.inf)
            with np.errstate(divide="ignore", under="ignore"):
                logs = np.log(current) + weights
                peak = logs.max(initial=-np.inf)
                if peak == -np.inf:
                    if self._widen(lost, _FINEST_ACCURACY):
                        return None
                    conceivable = largest > -np.inf or lost.size
                    return _Filtered(terms, None, math.inf if conceivable else most)
                current[:] = np.exp(logs - peak)
            terms[k] = peak + math.log(mass := current.sum())
            current /= mass
            if self._widen(lost, max(_LIKELIHOOD_ERROR * math.exp(terms[k] - largest), 1e-250)):
                return None
            surprise += largest - terms[k]
            most = max(most, surprise)
            if np.count_nonzero(weights > -np.inf) == 1:
                surprise = 0.0
        return _Filtered(terms, (states, current), most)
