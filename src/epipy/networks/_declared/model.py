"""A declared model on a network."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, Unpack

from numpy.typing import ArrayLike

from epipy._ensemble import Job, RunOptions, Seed, Streams, run_ensemble, run_options
from epipy._results import Detail, Result
from epipy._utils import Grid, Immutable, Stored, is_dated, warn
from epipy._utils import validation as check
from epipy.compartments import (
    Intervention,
    Mixing,
    Model,
    differs_between_places,
    options_for,
    read_parameter,
    read_scenarios,
    spell,
    stack_scenarios,
)
from epipy.networks._declared.meaning import (
    counts_of_one,
    explicit,
    linear_parts,
    require_one_person,
)
from epipy.networks._declared.rates import NodeRates
from epipy.networks._declared.simulation import Simulation
from epipy.networks._network import Network
from epipy.networks._rows import require_network
from epipy.networks._temporal import TemporalNetwork

if TYPE_CHECKING:
    import pandas as pd

#: A result keeps the last state of each node unasked if runs times nodes is at most this (128 MB).
_KEPT_STATES = 2**26


class NetworkModel(Stored, Immutable):
    """A declared model on a network, where each node is one person.

    A rate is that of one node. In it, the node's own compartment is 1 and the others are 0, and so
    ``N`` is 1. ``contact(x)`` is the sum of ``x`` over the edges that reach the node, each times
    its weight: ``contact(I)`` is the weight of its neighbours in ``I``, and ``contact(1)`` that of
    all. ``total(x)`` is the sum of ``x`` over the whole network.

    Parameters
    ----------
    model : Model
        Each transition must move one person from one compartment to another. If no rate says
        ``contact(x)``, a term like ``beta * S * I / N`` is read as ``beta * S * contact(I / N)``,
        so the presets work, with `beta` as the rate per edge. Printing shows the reading.
    network : Network or TemporalNetwork
        Who meets whom, and when.
    parameters : mapping, optional
        Values that replace the model's: a number or `Schedule` for all nodes, or one for each as a
        sequence, mapping or pandas Series. Inside ``contact()``, a parameter is the neighbour's.

    Warns
    -----
    ModelWarning
        If a rate can be read in two ways: it does not say where ``contact(x)`` goes, or it seems to
        take a node's own compartment or ``N`` for a count of the whole network.

    References
    ----------
    Gibson, M. A. and Bruck, J. (2000). Efficient exact stochastic simulation of chemical systems
    with many species and many channels. Journal of Physical Chemistry A 104, 1876-1889.

    Thanh, V. H., Priami, C. and Zunino, R. (2014). Efficient rejection-based simulation of
    biochemical reactions with stochastic noise and delays. Journal of Chemical Physics 141, 134116.

    Examples
    --------
    >>> network = ep.Network.from_edges([("ann", "bo"), ("bo", "cy")])
    >>> model = ep.NetworkModel(ep.sir(beta=1000, gamma=1), network)
    >>> model
    <NetworkModel of S, I, R on <Network of 3 nodes and 2 edges>>
      infection: S -> I at beta * S * contact(I / N)
      recovery: I -> R at gamma * I
    >>> runs = model.simulate({"I": ["ann"]}, [0, 50], details="infector", rng=1)
    >>> runs["R"], runs["infector"]
    (array([[0, 3]]), array([[None, 'ann', 'bo']], dtype=object))
    """

    def __init__(
        self,
        model: Model,
        network: Network | TemporalNetwork,
        *,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._declare(model, network, parameters)
        for message in self._open_doubts():
            warn(message)

    def _declare(self, model: Any, network: Any, parameters: Any) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be an epipy.Model, not {check.show(model)}")
        require_network(network)
        if not network.n_nodes:
            raise ValueError("the network has no nodes")
        self.model, self.network, self.compartments = model, network, model.compartments
        self._declaration, self._doubts = explicit(model._declaration)
        require_one_person(self._declaration, {k: x[0] for k, x in model.transitions.items()})

        nodes = Grid({"node": network.nodes})
        given = {} if parameters is None else check.mapping("parameters", parameters, "{'a': 0.1}")
        values: dict[str, Any] = dict(model.parameters)
        for name in check.names("parameters", given, values):
            values[name] = read_parameter(f"parameters[{name!r}]", given[name], nodes)
        # The kernel walks the network itself, so the matrix only tells contact() from total().
        matrix: Any = "the network"
        system = self._declaration.system(values, [Mixing({None: matrix})])
        self._system = dataclasses.replace(system, places=nodes)
        NodeRates(self._system, 0, 0)  # Refuses the sums that no simulation could keep.
        self._freeze()

    def _open_doubts(self) -> list[str]:
        """Return the warnings about where ``contact(x)`` was put, that hold on a network."""
        system = self._system
        contacts = {c.name for c in system.couplings if c.matrix is not None}
        # Since N is 1, counts and shares of neighbours are the same in a rate that is linear.
        plain = contacts and all(linear_parts(rate, contacts) for rate in system.rates)
        by_node = {name for name, x in system.parameters.items() if differs_between_places(x)}
        doubts = [
            message
            for message, names in self._doubts
            if (not plain if names is None else names & by_node)
        ]
        implicit = self._declaration is not self.model._declaration
        if implicit and any(
            "N" in c.source.names & system.parameters.keys() for c in system.couplings
        ):
            doubts.append(
                "N is a parameter of this model, so it divides the rate per edge; write "
                "'contact(I / N)' in the rate if that is meant, and 'contact(I)' if not"
            )
        return doubts + counts_of_one(self._declaration)

    def _fields(self) -> dict[str, Any]:
        return {"model": self.model, "network": self.network, "parameters": dict(self.parameters)}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        model = object.__new__(cls)
        model._declare(**fields)
        return model

    def __repr__(self) -> str:
        heading = f"<NetworkModel of {', '.join(self.compartments)} on {self.network}>"
        rows = [f"  {name}: {sides} at {rate}" for name, (sides, rate) in self.transitions.items()]
        return "\n".join([heading, *rows])

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The value of each parameter: a number, a Schedule, or either for each node."""
        return MappingProxyType(self._system.parameters)

    @property
    def transitions(self) -> Mapping[str, tuple[str, str]]:
        """The declaration of each transition, with ``contact(x)`` written out."""
        declaration, written = self._declaration, self.model.transitions
        return MappingProxyType(
            {
                t.name: (written[t.name][0], spell(declaration, t.rate))
                for t in declaration.transitions
            }
        )

    def with_parameters(self, /, **values: Any) -> Self:
        """Return the same model on the same network, with other values of some parameters.

        Parameters
        ----------
        **values
            In any form that `parameters` takes.

        Returns
        -------
        NetworkModel
        """
        changed = self._from_fields(self._fields() | {"parameters": {**self.parameters, **values}})
        for message in changed._open_doubts():
            if message not in self._open_doubts():
                warn(message)
        return changed

    def _job(
        self, initial: Any, times: ArrayLike, *, interventions: Any = None, details: Any = ()
    ) -> Job:
        return Simulation(self._system, self.network, initial, times, interventions, details).job()

    @run_options
    def simulate(
        self,
        initial: Mapping[str, Any] | Result,
        times: ArrayLike,
        *,
        interventions: Sequence[Intervention] | None = None,
        details: str | Iterable[str] = (),
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the model exactly.

        Parameters
        ----------
        initial : mapping or Result
            For each compartment, a list of labels, or a number of nodes to draw anew in each run.
            The rest start in the first compartment. Or the result of an earlier ``simulate`` on the
            same nodes that ended at ``times[0]``: each of its runs then goes on.
        times : array_like
            The output times, increasing. With dates, the unit of time is the day.
        interventions : sequence of Move, When or Campaign, optional
            The `count` of a `Move`, the doses and `coverage` of a `Campaign`, and the compartments
            in the condition of a `When` are those of the whole network. To choose nodes, give
            `fraction` by node, or labels as `order`.
        details : str or list of str, optional
            Arrays to add to the result, with a last axis in the order of ``network.nodes``.

            - ``"state"``: (runs, times, nodes), positions in `compartments`.
            - ``"final_state"``: (runs, nodes), the same at ``times[-1]``. A result can be continued
              if it has this, or if runs times nodes is at most 2**26.
            - The name of a transition and ``"_time"``: (runs, nodes), when each node first made it,
              or NaN; or dates and NaT, if `times` are dates.
            - ``"infection_time"``, ``"infector"``, ``"infector_index"`` and
              ``"infection_probability"``: as for `NetworkSIR`, of each node's first infection by
              any transition. Nodes that start in an infected compartment count as infected then.
        {run_options}

        Returns
        -------
        Result
            Counts over the whole network, of shape (runs, times), and the incidence of each
            transition.

        Raises
        ------
        SimulationError
            If a rate is negative, not finite, or too high for float64 times to order the events.
        """
        simulation = Simulation(self._system, self.network, initial, times, interventions, details)
        options = options_for(simulation.setup, initial, options)
        job = simulation.job(continuable=options["runs"] * self.network.n_nodes <= _KEPT_STATES)
        return simulation.result(run_ensemble(job, **options))

    @run_options
    def sweep(
        self,
        initial: Mapping[str, Any] | Result,
        times: ArrayLike,
        parameters: Mapping[str, Any],
        *,
        interventions: Sequence[Intervention] | None = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Draw `runs` runs for each of several scenarios, with common random numbers.

        Run k of every scenario draws from the same stream, and starts from the same nodes.

        Parameters
        ----------
        initial, times, interventions
            As in `simulate`.
        parameters : mapping or pandas.DataFrame
            For each parameter to vary, its value in each scenario, as for `Model.sweep`. A value
            is anything that `with_parameters` takes.
        {run_options}

        Returns
        -------
        Result
            Counts of shape (scenarios, runs, times). The names of `parameters` give their values.
        """
        scenarios = read_scenarios(self._system, parameters)
        rows = zip(*scenarios.values(), strict=True)
        models = (self.with_parameters(**dict(zip(scenarios, row, strict=True))) for row in rows)
        simulations = (
            Simulation(model._system, self.network, initial, times, interventions)
            for model in models
        )
        first = next(simulations)
        options = options_for(first.setup, initial, options)
        arrays = stack_scenarios(
            chain([first], simulations), scenarios, lambda one: run_ensemble(one.job(), **options)
        )
        details = {name: Detail(("scenario",), values) for name, values in scenarios.items()}
        return first.setup.result(arrays, ("scenario", "run"), details)

    def events(
        self,
        initial: Mapping[str, Any],
        until: Any,
        *,
        start: Any = None,
        interventions: Sequence[Intervention] | None = None,
        run: int = 0,
        rng: Seed = None,
        max_events: int | None = None,
    ) -> pd.DataFrame:
        """Draw one exact run, and list every move of every node.

        For one seed, this is the run of that number in `simulate` from `start` to `until`.

        Parameters
        ----------
        initial, interventions
            As in `simulate`.
        until : float or date
            When to stop. With infinity, the run goes on until nothing can happen.
        start : float or date, optional
            When to begin; by default, at 0.
        run : int, optional
            Which run of the seed to draw.
        rng : int, numpy.random.Generator or None, optional
            Anything that `numpy.random.default_rng` takes.
        max_events : int, optional
            Raise `SimulationError` if the run has more events than this.

        Returns
        -------
        pandas.DataFrame
            In order of "time": the "node", the "event" (a transition or an intervention), the
            compartments "source" and "target", and as "infector" the neighbour that caused it, or
            None. Moves between the stages of a compartment are left out.
        """
        if isinstance(initial, Result):
            raise TypeError("events cannot continue an earlier result; give a mapping")
        if is_dated(until) != is_dated(start):
            raise TypeError("give both until and start= as dates, or neither")
        if not is_dated(until):
            start = 0.0 if start is None else check.real("start", start)
            until = min(check.real("until", until, low=start, finite=False), 1e300)
        times = [start] if until == start else [start, until]
        simulation = Simulation(self._system, self.network, initial, times, interventions)
        streams = Streams.from_seed(rng).skip(check.count("run", run))
        # Run once to count the moves, which takes no memory, and once more to write them down.
        count = run_ensemble(simulation.job(log=0), rng=streams, max_events=max_events)["logged"]
        out = run_ensemble(simulation.job(log=int(count[0])), rng=streams)
        return simulation.table(out["log"][0])
