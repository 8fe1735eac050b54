"""SIR and SIS on a given network."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epicore._networks.event_driven import NetworkKernel
from epicore._networks.exposure import VaryingRate
from epipy._distributions import as_duration
from epipy._ensemble import Job, Output, RunOptions, run_ensemble, run_options
from epipy._results import Result, split
from epipy._utils import Clock, Floats, Immutable, Stored, read_times
from epipy._utils import validation as check
from epipy.compartments import Schedule
from epipy.networks._network import Network
from epipy.networks._nodes import NodeDetails, read_chosen
from epipy.networks._rows import contacts_of, require_network, rows_of
from epipy.networks._temporal import TemporalNetwork

#: The largest rate. Its products with weights and with numbers of edges then stay finite.
MAX_RATE = 1e100

#: With a Schedule, the repeated contacts of an edge are visited in turn: at most so many.
_MAX_VISITS = 3e7


def _incidence(columns: Sequence[str], out: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Return the kernel's incidence by name, in the order of an infection's course."""
    found = split(columns, out["incidence"])
    return {"incidence": {x: found[x] for x in ("infection", "onset", "recovery") if x in found}}


class _NetworkEpidemic(Stored, Immutable):
    """What SIR and SIS share, which is all but the fate of those who recover."""

    _reinfection: ClassVar[bool]

    def __init__(
        self,
        network: Network | TemporalNetwork,
        rate: float | Schedule,
        infectious: Any,
        latent: Any = None,
    ) -> None:
        require_network(network)
        self.network = network
        if isinstance(rate, Schedule):
            self._largest_rate = float(check.reals("rate", rate.values, low=0, high=MAX_RATE).max())
        else:
            self._largest_rate = rate = check.real("rate", rate, low=0, high=MAX_RATE)
        self.rate = rate
        self.infectious, self.latent = infectious, latent
        self._infectious = as_duration("infectious", infectious)
        self._latent = None if latent is None else as_duration("latent", latent)
        self.compartments = ("S", *"E" * (latent is not None), "I", *"R" * (not self._reinfection))
        self._transitions = ("infection", "recovery", "onset")[: 2 + (latent is not None)]
        self._resolution = math.inf
        if self._reinfection:
            # Reinfection compares times, so the clock must resolve waits and periods well.
            weights = (
                network._weights if isinstance(network, Network) else network._contacts.weights
            )
            fastest = self._largest_rate * (
                1.0 if weights is None else float(weights.max(initial=0))
            )
            self._resolution = min(1 / max(fastest, 1e-300), self._infectious.mean) / 1024
        self._freeze()

    def __repr__(self) -> str:
        latent = "" if self._latent is None else f", latent={self._latent}"
        return (
            f"{type(self).__name__}({self.network}, rate={self.rate!r}, "
            f"infectious={self._infectious}{latent})"
        )

    def _fields(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("network", "rate", "infectious", "latent")}

    def _parameters(self) -> dict[str, Any]:
        periods = {"infectious": self._infectious, "latent": self._latent}
        given = {name: x.as_parameter() for name, x in periods.items() if x is not None}
        return {"rate": self.rate, **given}

    def _schedule(self, times: Floats, clock: Clock) -> Callable[[], VaryingRate] | None:
        """Return a maker of the linear pieces of the rate, if it is a Schedule."""
        if not isinstance(self.rate, Schedule):
            return None
        network, start, end = self.network, times[0], times[-1]
        if isinstance(network, TemporalNetwork) and network.period:
            busiest = np.diff(network._first).max(initial=0)
            if (end - start) / network.period * busiest > _MAX_VISITS:
                raise ValueError(
                    f"with a Schedule as the rate, a pair may meet at most {_MAX_VISITS:,.0f} "
                    "times as the contacts repeat; stop earlier"
                )
        knots, values = self.rate._on(clock, "rate")._unrolled(start, end)
        cuts = np.concatenate([[start], knots[(start < knots) & (knots < end)], [end]])
        at_cuts = Schedule(knots, values, kind=self.rate.kind)(cuts)  # type: ignore[arg-type]
        right = at_cuts[1:] if self.rate.kind == "linear" else at_cuts[:-1]
        return partial(VaryingRate, cuts, at_cuts[:-1], right)

    def _details(self, details: Any) -> NodeDetails:
        return NodeDetails(details, self._transitions, self.network._labels)

    def _job(self, infected: Any, times: ArrayLike, *, immune: Any = 0, details: Any = ()) -> Job:
        network = self.network
        times, clock = read_times(times)
        if isinstance(infected, Mapping) and infected and infected.keys() <= {*self.compartments}:
            raise TypeError(
                f"infected is a number of nodes or a list of labels, not {check.show(infected)}; "
                "write simulate(10, times, immune=5), with the rest susceptible"
            )
        infected, immune = read_chosen({"infected": infected, "immune": immune}, network._labels)
        kernel = partial(
            NetworkKernel,
            rows_of(network),
            self._largest_rate,
            self._infectious.sampler,
            None if self._latent is None else self._latent.sampler,
            self._reinfection,
            self._resolution,
            immune,
            infected,
            times,
            contacts_of(network, times, clock),
            self._schedule(times, clock),
        )
        outputs = {
            "counts": Output((len(times), len(self.compartments))),
            "incidence": Output((len(times) - 1, len(self._transitions))),
            **self._details(details).outputs(),
        }
        derive = partial(_incidence, self._transitions)
        span = times[0], times[-1]
        return Job(kernel, outputs, span, 24 * network.n_nodes, derive=derive, clock=clock)

    @run_options
    def simulate(
        self,
        infected: int | Iterable[Hashable],
        times: ArrayLike,
        *,
        immune: int | Iterable[Hashable] = 0,
        details: str | Iterable[str] = (),
        **options: Unpack[RunOptions],
    ) -> Result:
        """Simulate the epidemic exactly.

        Parameters
        ----------
        infected : int or list of labels
            The nodes that begin their infectious period at ``times[0]``, or a number of them to
            draw anew in each run.
        times : array_like
            The output times, increasing. With dates, the unit of time is the day.
        immune : int or list of labels, optional
            Nodes that can never be infected, or a number of them to draw anew in each run. SIR
            counts them in ``R``, and SIS in no compartment.
        details : str or list of str, optional
            Arrays to add to the result, with a last axis in the order of ``network.nodes``. In
            SIS they tell of each node's first infection.

            - ``"infection_time"``, ``"recovery_time"`` and, with a latent period,
              ``"onset_time"``: (runs, nodes), NaN for what has not happened by ``times[-1]``;
              or dates and NaT, if `times` are dates.
            - ``"infector"``: (runs, nodes), the label of who infected each node, or None.
            - ``"infector_index"``: the same as positions in ``network.nodes``, or -1.
            - ``"infection_probability"``: (nodes,), the share of runs in which each node was
              infected, at the start or later.
        {run_options}

        Returns
        -------
        Result
            The counts, of shape (runs, times), and the incidence of "infection", "recovery" and,
            with a latent period, "onset". ``to_pandas(name)`` gives a detail with its labels.
        """
        wanted = self._details(details)
        job = self._job(infected, times, immune=immune, details=wanted.sources)
        out = run_ensemble(job, **options)
        times, clock = read_times(times)
        return Result(
            clock.write(times),
            split(self.compartments, out["counts"]),
            leading=("run",),
            **_incidence(self._transitions, out),
            details=wanted.read(out, clock),
            labels={"node": self.network.nodes} if wanted.sources else None,
            n_events=out["events"],
        )


class NetworkSIR(_NetworkEpidemic):
    """An epidemic on a network, in which recovery gives immunity for life.

    Parameters
    ----------
    network : Network or TemporalNetwork
        Who can infect whom, and when.
    rate : float or Schedule
        The rate at which an infectious node infects each susceptible neighbour; the weight of the
        edge multiplies it.
    infectious : float or scipy.stats distribution
        The infectious period. A number is a constant period; for recovery at rate gamma, give
        ``scipy.stats.expon(scale=1 / gamma)``.
    latent : float or scipy.stats distribution, optional
        The time from infection to the infectious period, spent in the compartment ``E``.

    References
    ----------
    Kiss, I. Z., Miller, J. C. and Simon, P. L. (2017). Mathematics of Epidemics on Networks.
    Springer. Appendix A has the event-driven algorithm.

    Examples
    --------
    >>> network = ep.Network.from_edges([("ann", "bo"), ("bo", "cy")])
    >>> model = ep.NetworkSIR(network, rate=100, infectious=1)
    >>> runs = model.simulate(["ann"], [0, 5], details="infector", rng=1)
    >>> runs["R"], runs["infector"]
    (array([[0, 3]]), array([[None, 'ann', 'bo']], dtype=object))
    """

    _reinfection = False


class NetworkSIS(_NetworkEpidemic):
    """An epidemic on a network, in which a node that recovers is susceptible again.

    Parameters
    ----------
    network, rate, infectious, latent
        As for `NetworkSIR`. Each infection draws its periods anew.

    Examples
    --------
    >>> model = ep.NetworkSIS(ep.Network.erdos_renyi(500, 8, rng=1), rate=0.4, infectious=1)
    >>> model.simulate(5, range(21), runs=10, rng=1)
    <Result of S, I (run: 10, time: 21)>
    """

    _reinfection = True
