"""SIR and SIS on a given network."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from functools import partial
from numbers import Number
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from epicore._networks.event_driven import NetworkKernel
from epipy._distributions import as_duration
from epipy._ensemble import Job, Output, RunOptions, run_ensemble, run_options
from epipy._results import Detail, Result, split
from epipy._utils import Immutable
from epipy._utils import validation as check
from epipy.networks._labels import Positions
from epipy.networks._network import Network

#: The largest rate. Its products with weights and with numbers of edges then stay finite.
MAX_RATE = 1e100


class _NetworkEpidemic(Immutable):
    """What SIR and SIS share, which is all but the fate of those who recover."""

    _reinfection: ClassVar[bool]

    def __init__(self, network: Network, rate: float, infectious: Any, latent: Any = None) -> None:
        if not isinstance(network, Network):
            raise TypeError(
                f"network must be a Network, not {check.show(network)}; "
                "make one with Network.from_edges, .from_networkx or .from_scipy"
            )
        self.network = network
        self.rate = check.real("rate", rate, low=0, high=MAX_RATE)
        self.infectious, self.latent = infectious, latent
        self._infectious = as_duration("infectious", infectious)
        self._latent = None if latent is None else as_duration("latent", latent)
        self.compartments = ("S", *"E" * (latent is not None), "I", *"R" * (not self._reinfection))
        self._transitions = ("infection", "recovery", "onset")[: 2 + (latent is not None)]
        self._resolution = math.inf
        if self._reinfection:
            # Reinfection compares times, so the clock must resolve waits and periods well.
            weights = network._weights
            fastest = self.rate * (1.0 if weights is None else float(weights.max(initial=0)))
            self._resolution = min(1 / max(fastest, 1e-300), self._infectious.mean) / 1024
        self._freeze()

    def __repr__(self) -> str:
        latent = "" if self._latent is None else f", latent={self._latent}"
        return (
            f"{type(self).__name__}({self.network}, rate={self.rate!r}, "
            f"infectious={self._infectious}{latent})"
        )

    def _chosen(self, name: str, nodes: Any) -> tuple[Positions, int]:
        """Return the nodes that an argument lists, and how many it asks to be drawn."""
        if isinstance(nodes, Number):
            return np.zeros(0, np.int32), check.count(name, nodes)
        positions = np.sort(self.network._labels.find(name, nodes))
        if len(repeated := positions[1:][positions[1:] == positions[:-1]]):
            label = check.show(self.network.nodes[repeated[0]])
            raise ValueError(f"{name} lists the node {label} more than once")
        return positions, 0

    def _detail_outputs(self, details: Any) -> dict[str, str]:
        """Return the output of the kernel that holds each of the details asked for."""
        known = {f"{transition}_time": "history" for transition in self._transitions}
        known |= {"infector": "infector", "infector_index": "infector"}
        known |= {"infection_probability": "hits"}
        if not isinstance(details, Iterable):
            raise TypeError(f"details must be names among {check.listing(known)}, not {details!r}")
        names = [details] if isinstance(details, str) else details
        return {name: known[name] for name in (check.choice("detail", x, known) for x in names)}

    def _job(self, infected: Any, times: ArrayLike, *, immune: Any = 0, details: Any = ()) -> Job:
        network, n = self.network, self.network.n_nodes
        times = check.times(times)
        infected, immune = self._chosen("infected", infected), self._chosen("immune", immune)
        if len(both := np.intersect1d(infected[0], immune[0], assume_unique=True)):
            label = check.show(network.nodes[both[0]])
            raise ValueError(f"the node {label} is both infected and immune; leave it out of one")
        if (taken := sum(len(listed) + drawn for listed, drawn in (infected, immune))) > n:
            raise ValueError(
                f"infected and immune come to {taken:,} nodes, but the network has {n:,}; "
                "a number means so many at random, and labels go in a list"
            )
        per_node = {
            "history": Output((len(self._transitions), n), np.float64),
            "infector": Output((n,), np.int32),
            "hits": Output((n,), summed=True),
        }
        kernel = partial(
            NetworkKernel,
            (network._offsets, network._targets, network._weights),
            self.rate,
            self._infectious.sampler,
            None if self._latent is None else self._latent.sampler,
            self._reinfection,
            self._resolution,
            immune,
            infected,
            times,
        )
        outputs = {
            "counts": Output((len(times), len(self.compartments))),
            "incidence": Output((len(times) - 1, len(self._transitions))),
            **{name: per_node[name] for name in self._detail_outputs(details).values()},
        }
        return Job(kernel, outputs, span=(times[0], times[-1]), workspace=24 * n)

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
            The output times, increasing.
        immune : int or list of labels, optional
            Nodes that can never be infected, or a number of them to draw anew in each run. SIR
            counts them in ``R``, and SIS in no compartment.
        details : str or list of str, optional
            Arrays to add to the result, with a last axis in the order of ``network.nodes``. In
            SIS they tell of each node's first infection.

            - ``"infection_time"``, ``"recovery_time"`` and, with a latent period,
              ``"onset_time"``: (runs, nodes), NaN for what has not happened by ``times[-1]``.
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
        times, sources = check.times(times), self._detail_outputs(details)
        out = run_ensemble(self._job(infected, times, immune=immune, details=sources), **options)
        incidence = split(self._transitions, out["incidence"])
        in_order = [name for name in ("infection", "onset", "recovery") if name in incidence]
        return Result(
            times,
            split(self.compartments, out["counts"]),
            leading=("run",),
            incidence={name: incidence[name] for name in in_order},
            details={name: self._detail(name, out) for name in sources},
            labels={"node": self.network.nodes} if sources else None,
            n_events=out["events"],
        )

    def _detail(self, name: str, out: dict[str, np.ndarray]) -> Detail:
        if name == "infection_probability":
            return Detail(("node",), out["hits"] / len(out["events"]))
        if name == "infector":
            values = self.network._labels.take(out["infector"])
        elif name == "infector_index":
            values = out["infector"]
        else:
            values = out["history"][:, self._transitions.index(name.removesuffix("_time"))]
        return Detail(("run", "node"), values)


class NetworkSIR(_NetworkEpidemic):
    """An epidemic on a network, in which recovery gives immunity for life.

    Parameters
    ----------
    network : Network
        Who can infect whom.
    rate : float
        The rate at which an infectious node infects each susceptible neighbour; the weight of the
        edge multiplies it.
    infectious : float or frozen scipy.stats distribution
        The infectious period. A number is a constant period; for recovery at rate gamma, give
        ``scipy.stats.expon(scale=1 / gamma)``.
    latent : float or frozen scipy.stats distribution, optional
        The time from infection to the infectious period, spent in the compartment ``E``.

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
