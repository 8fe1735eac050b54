"""What a model and a metapopulation share: parameters that can be replaced and swept."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, Unpack

from numpy.typing import ArrayLike

from epipy._ensemble import RunOptions, run_options
from epipy._results import Result
from epipy._utils import Stored
from epipy._utils import validation as check
from epipy.compartments._interventions import Intervention
from epipy.compartments._limit import DeterministicLimit
from epipy.compartments._parameters import read_parameter
from epipy.compartments._sweep import sweep
from epipy.compartments._theory import Theory


class Declared(Theory, DeterministicLimit, Stored):
    """Everything that a declared model can do, in one population or over places."""

    def with_parameters(self, /, **values: Any) -> Self:
        """Return the same model with other values of some parameters.

        Parameters
        ----------
        **values : float or Schedule
            With places, also one for each. For a name that Python reserves, write
            ``**{"lambda": 0.1}``.

        Returns
        -------
        Model or Metapopulation
        """
        system = self._system
        if not values.keys() <= system.parameters.keys():
            check.names("with_parameters", values, system.parameters)
        checked = {
            name: read_parameter(f"the parameter {name!r}", value, system.places)
            for name, value in values.items()
        }
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), _system=system.with_parameters(checked))
        return changed

    @run_options
    def sweep(
        self,
        initial: Mapping[str, Any] | Sequence[Mapping[str, Any]] | Result,
        times: ArrayLike,
        parameters: Mapping[str, Any],
        *,
        method: Literal["exact", "leap", "ode"] = "exact",
        step: float | None = None,
        interventions: Sequence[Intervention] | None = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Draw `runs` runs for each of several scenarios, with common random numbers.

        Run k of every scenario draws from the same stream, so scenarios differ less by chance.

        Parameters
        ----------
        initial, times
            As in `simulate`.
        parameters : mapping or pandas.DataFrame
            For each parameter to vary, its value in each scenario. The lists are read side by
            side; for a grid, flatten `numpy.meshgrid`. A value is anything that `with_parameters`
            takes, such as a number or a `Schedule`.
        method : {"exact", "leap", "ode"}, optional
            How to simulate; "ode" gives the solution of each scenario, with no axis of runs.
        step, interventions
            As in `simulate`.
        {run_options}

        Returns
        -------
        Result
            Counts of shape (scenarios, runs, times), and then places if there are any. The names
            of `parameters` give their values.

        Examples
        --------
        >>> model = ep.sir(beta=0.1, gamma=0.05)
        >>> runs = model.sweep({"S": 990, "I": 10}, [0, 500], {"beta": [0.1, 0.2]}, runs=9)
        >>> runs["R"].shape, runs.mean()["R"].shape
        ((2, 9, 2), (2, 2))
        """
        return sweep(self._system, initial, times, parameters, method, step, interventions, options)
