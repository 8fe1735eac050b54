"""One call of the simulator: from its arguments to a job, and from the job's arrays to a result."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epicore._base import kernel as _kernel
from epicore._networks.declared_model import NetworkModelKernel
from epipy._ensemble import Failure, Job, Output
from epipy._results import Detail, Result
from epipy._utils import Clock, read_times
from epipy._utils import validation as check
from epipy.compartments import (
    System,
    Timeline,
    intervene,
    named_series,
    on_clock,
    owners,
    series_layout,
    set_up,
)
from epipy.networks._declared.actions import action_tables, for_nodes, trigger_table
from epipy.networks._declared.meaning import infections
from epipy.networks._declared.start import LAST_ROWS, ROW, first_rows
from epipy.networks._declared.tables import compile_rates
from epipy.networks._network import Network
from epipy.networks._nodes import NodeDetails
from epipy.networks._rows import contacts_of, rows_of
from epipy.networks._temporal import TemporalNetwork

if TYPE_CHECKING:
    import pandas as pd

#: The columns of the kernel's log: time, node, cause, the two compartments, and the neighbour.
LOG_COLUMNS = 6


class Simulation:
    """The checked input of one call."""

    def __init__(
        self,
        system: System,
        network: Network | TemporalNetwork,
        initial: Any,
        times: Any,
        interventions: Any,
        details: Any = (),
    ) -> None:
        assert system.places is not None
        continued, parameters = isinstance(initial, Result), system.parameters
        numbers, clock = read_times(times, clock=Clock(initial._origin) if continued else None)
        interventions = for_nodes(interventions, system.places)
        system = intervene(on_clock(system, clock), interventions, *numbers[[0, -1]], whole=True)
        # Results count the nodes together, as in one population.
        together = dataclasses.replace(system, places=None, parameters={})
        setup = set_up(together, initial if continued else {}, times, None, whole=True)
        self.setup = setup._replace(parameters=parameters)
        self.system = dataclasses.replace(system, actions=self.setup.system.actions)
        vars(self.system)["cache"] = system.cache
        self.network, self.times = network, numbers
        self._people = len(system.compartments) - system.auxiliary
        self._start = first_rows(system, network._labels, initial)
        own = {"infection_time": "infection_time", "state": "state", "final_state": "last_rows"}
        self._details = NodeDetails(details, list(system.counted), network._labels, **own)
        for name in self._details.sources.keys() & {*system.shown, *system.flags}:
            raise ValueError(f"the detail {name!r} would hide the series of that name")

    def job(self, *, continuable: bool = False, log: int | None = None) -> Job:
        """Return the job. It may keep the last row of each node, or have room to `log` moves."""
        system, network, times, n = self.system, self.network, self.times, self.network.n_nodes
        rates, timeline = self._compiled()
        infected, infects = infections(system)
        by_edge = [timeline.actions_at(edge) for edge in range(len(timeline.edges))]
        outgoing = rows_of(network)
        incoming = rows_of(network, incoming=True) if network.directed else outgoing
        states = self._start | {
            "times": times,
            "first_auxiliary": np.array(
                self.setup.states[:, self._people :, 0], np.float64, order="C"
            ),
            "shown": owners(system.shown, self._people),
            "counted": owners(system.counted, len(system.transitions)),
            "infected": infected,
            "infects": infects,
        }
        kernel = partial(
            NetworkModelKernel,
            rates=rates,
            states=states,
            actions=action_tables(system),
            network=(outgoing, incoming, contacts_of(network, times, system.clock)),
            edges=timeline.edges,
            first_action=np.cumsum([0, *map(len, by_edge)], dtype=np.int64),
            action_order=np.array([k for group in by_edge for k in group], np.int64),
            triggers=trigger_table(system),
        )
        outputs = self._outputs(continuable)
        if log is not None:
            outputs |= {"log": Output((log, LOG_COLUMNS), np.float64), "logged": Output()}
        # A clock and a row for each node, room in the queue, the kept sums and the tables.
        workspace = (18 + 32 + 16 * len(rates["summed"])) * n + 8 * rates["values"]
        explain = _Explainer(system.transitions, [t.name for t in system.triggers], network.nodes)
        derive = partial(named_series, series_layout(system))
        span = times[0], times[-1]
        return Job(
            kernel, outputs, span, workspace, explain=explain, derive=derive, clock=system.clock
        )

    def _compiled(self) -> tuple[dict[str, Any], Timeline]:
        """Return the compiled rates. Without interventions, the model keeps the latest."""
        system, span = self.system, (self.times[0], self.times[-1])
        if system.auxiliary:
            return compile_rates(system, *span)
        key, compiled = system.cache.get("network", (None, None))
        if key != (span, system.clock):
            compiled = compile_rates(system, *span)
            system.cache["network"] = (span, system.clock), compiled
        return compiled

    def _outputs(self, continuable: bool) -> dict[str, Output]:
        system, size, n = self.system, len(self.times), self.network.n_nodes
        outputs = {
            "counts": Output((size, len(system.shown))),
            "incidence": Output((size - 1, len(system.counted))),
        }
        if system.auxiliary:
            outputs["auxiliary"] = Output((size, system.auxiliary))
        if system.has_stages:
            outputs["final"] = Output((len(system.compartments),))
        last_rows = {"last_rows": Output((n,), np.uint16)}
        outputs |= self._details.outputs({"state": Output((size, n), np.int16), **last_rows})
        return outputs | last_rows if continuable else outputs

    def result(self, out: Mapping[str, np.ndarray]) -> Result:
        """Return the result of the job's runs."""
        system, hidden = self.system, {}
        details = self._details.read(out, system.clock)
        if "last_rows" in out:
            hidden[LAST_ROWS] = Detail(("run", "node"), out["last_rows"])
        if "final_state" in details:
            compartments = owners(system.shown, self._people).astype(np.int16)
            details["final_state"] = Detail(("run", "node"), compartments[out["last_rows"]])
        labels = {"node": self.network.nodes, ROW: system.compartments[: self._people]}
        return self.setup.result(out, ("run",), details, labels, hidden)

    def table(self, log: np.ndarray) -> pd.DataFrame:
        """Return the log of one run with its labels."""
        import pandas as pd

        system, take = self.system, self.network._labels.take
        nodes, causes, left, entered, neighbours = log[:, 1:].T.astype(np.int32)
        counters = {row: name for name, rows in system.counters.items() for row in rows}
        # Action k is the cause -1 - k, which counts from the end of this list.
        names = [*system.transitions, *(counters[a.counter] for a in reversed(system.actions))]
        compartments = list(system.shown)
        return pd.DataFrame(
            {
                "time": system.clock.write(log[:, 0]),
                "node": take(nodes),
                "event": np.array(names, dtype=object)[causes],
                "source": pd.Categorical.from_codes(left, pd.Index(compartments)),
                "target": pd.Categorical.from_codes(entered, pd.Index(compartments)),
                "infector": pd.Series(take(neighbours), dtype=object),
            }
        )


@dataclasses.dataclass(frozen=True)
class _Explainer:
    """Puts names to a kernel's failure."""

    transitions: Sequence[str]
    triggers: Sequence[str]
    nodes: Sequence[Any]

    def __call__(self, failure: Failure) -> str | None:
        if failure.status == _kernel.STALLED and failure.culprit < 0:
            return (
                f"{self.triggers[-1 - failure.culprit]} fires without end; its condition and "
                "until= must not hold together"
            )
        if failure.status == _kernel.OVERFLOW:
            return "the rates have no finite bound from this time on; cap them with min()"
        if failure.status != _kernel.BAD_RATE:
            return None
        transition, node = divmod(failure.culprit, len(self.nodes))
        return (
            f"the rate of {self.transitions[transition]!r} at node {check.show(self.nodes[node])} "
            f"is {failure.value:g}; rates must be finite and not negative"
        )
