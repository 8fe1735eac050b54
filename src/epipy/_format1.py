"""Reading the pickles of release 0.1.0 (format 1), which hold private classes and attributes.

Such a pickle names classes by the private modules that they had then. `install` keeps those names
importable: a public name leads to today's class or function, and a private one to an inert
stand-in. Pickle then hands the old attributes to `upgrade`, which builds the object anew.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

import numpy as np

import epipy as ep
from epipy._utils import Stored, public_class

_State = dict[str, Any]


class _Attributes:
    """Stands in for a private class that was pickled as its attributes."""


class _Arguments(tuple):
    """Stands in for a named tuple, or for anything else that was pickled as a call."""

    def __new__(cls, *arguments: Any) -> Self:
        return super().__new__(cls, arguments)


#: For each module of 0.1.0, the stand-in for each name that pickles hold; None if it is public.
_MODULES: dict[str, dict[str, type | None]] = {
    "epicore._course": {"Course": _Arguments},
    "epicore._duration": {"Sampler": _Arguments},
    "epicore._vector": {"instruction_set": None},
    "epipy._durations": {},
    "epipy._durations.continuous": dict.fromkeys(["Continuous", "Density", "Gamma"], _Attributes),
    "epipy._durations.discrete": dict.fromkeys(["Atoms", "LongLattice", "_Zipf"], _Attributes),
    "epipy._durations.table": {"Table": _Arguments},
    "epipy._ensemble.job": {"SimulationError": None},
    "epipy._prepare": {"prepare": None},
    "epipy._result": {"Result": None, "Detail": _Arguments},
    "epipy._schedule": {"Schedule": None},
    "epipy._summary": {"Summary": None, "summarize": None},
    "epipy.chains._cities": {"CityChain": None},
    "epipy.chains._limit": {"Limit": None},
    "epipy.chains._reed_frost": {"ReedFrost": None},
    "epipy.chains._sis": {"SISChain": None},
    "epipy.compartments._closed_forms": {"final_size": None, "sis_prevalence": None},
    "epipy.compartments._expression": {"_from_steps": _Arguments},
    "epipy.compartments._fluctuations": {"Fluctuations": None},
    "epipy.compartments._interventions": {"Move": None, "Reset": None},
    "epipy.compartments._model": {"Model": None},
    "epipy.compartments._system": {"System": _Attributes},
    "epipy.infection_age._curves": {"Curves": _Arguments},
    "epipy.infection_age._model": {"InfectionAge": None},
    "epipy.infection_age._periods": {"Periods": _Attributes},
    "epipy.infection_age._sample": {"Sample": _Attributes},
    "epipy.inference._fit": {"Fit": None},
    "epipy.inference._households": {"HouseholdFit": None, "fit_households": None},
    "epipy.inference._rates": {"Rates": None, "estimate_rates": None},
    "epipy.networks._configuration": {"ConfigurationSIR": None},
    "epipy.networks._epidemics": {"NetworkSIR": None, "NetworkSIS": None},
    "epipy.networks._labels": {"Labels": _Arguments},
    "epipy.networks._network": {"Network": None},
    "epipy.outbreaks._outbreak": {"Outbreak": None},
    "epipy.spatial._metapopulation": {"Metapopulation": None},
    "epipy.spatial._patch_sis": {"PatchSIS": None},
}

#: The private attributes of the public classes of 0.1.0, to tell them from those of a subclass.
_PRIVATE = """
    _clock _course _details _example _excess _final _flow _frame _frozen _incidence _infectious
    _labels _last_actions _latent _leading _mean_excess _mobility _offsets _parameters _period
    _places _resolution _rolling _series _shares _size _system _targets _title _transitions _values
    _weights _window
"""


class _OldModules:
    """The importer of last resort, which makes those of `_MODULES` that no longer exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in _MODULES:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, stand_in in _MODULES[module.__name__].items():
            vars(module).setdefault(name, stand_in or getattr(ep, name))


def install() -> None:
    """Make every name in `_MODULES` importable. Call it once `epipy` has its public names."""
    importer = _OldModules()
    sys.meta_path.append(importer)
    for name in _MODULES.keys() & sys.modules.keys():
        importer.exec_module(sys.modules[name])


def upgrade(empty: Stored, state: _State) -> None:
    """Fill an empty object, given the attributes that it had in 0.1.0."""
    public = public_class(type(empty))
    built = _BUILDERS[public.__name__](state)
    private = _PRIVATE.split()
    added = {k: x for k, x in state.items() if k not in private and not hasattr(public, k)}
    vars(empty).update(added | vars(built))


def _pick(state: _State, names: str) -> _State:
    """Return some attributes, by their names less any leading underscore."""
    return {name.lstrip("_"): state[name] for name in names.split()}


def _by_place(values: np.ndarray, places: Sequence[Any]) -> Any:
    return values if isinstance(places, range) else dict(zip(places, values.tolist(), strict=True))


def _model(state: _State) -> ep.Model:
    fields = _pick(state, "_transitions _parameters infected new_infections")
    fields["compartments"] = state["_system"].compartments
    try:
        return ep.Model._from_fields(fields)
    except ValueError:
        # A rate holds something like 2020-03-17, which was arithmetic, and still is with spaces.
        spaced = {
            name: (sides, re.sub(r"(?<=\d)[-/](?=\d)", r" \g<0> ", rate))
            for name, (sides, rate) in fields["transitions"].items()
        }
        return ep.Model._from_fields(fields | {"transitions": spaced})


def _metapopulation(state: _State) -> ep.Metapopulation:
    model, system = state["model"], dict(vars(state["_system"]))
    mobility = {model.compartments[k]: matrix for k, matrix in system["mobility"].items()}
    local = {
        name: value
        for name, value in system["parameters"].items()
        if isinstance(value, np.ndarray | tuple) or value != model.parameters[name]
    }
    fields = {"model": model, "mobility": mobility or None, "parameters": local}
    return ep.Metapopulation._from_fields(fields | _pick(system, "contacts places"))


def _patch_sis(state: _State) -> ep.PatchSIS:
    from scipy import sparse

    # The flow matrix is the transposed mobility, less the rates of leaving on the diagonal.
    flow = state["_flow"]
    mobility = flow.T - sparse.diags_array(flow.diagonal())
    beta = _by_place(state["beta"], state["_places"])
    return ep.PatchSIS(beta, state["gamma"], mobility, **_pick(state, "d_s d_i"))


def _city_chain(state: _State) -> ep.CityChain:
    fields = _pick(state, "p q x eps_s eps_i _mobility _places")
    return ep.CityChain._from_fields(fields)


def _network(state: _State) -> ep.Network:
    return ep.Network._from_fields(_pick(state, "nodes _offsets _targets _weights directed"))


def _configuration_sir(state: _State) -> ep.ConfigurationSIR:
    fields = _pick(state, "degree_law rate gamma") | {"mean_excess_degree": state["_mean_excess"]}
    return ep.ConfigurationSIR._from_fields(fields)


def _distribution(duration: Any) -> Any:
    """Return the number or the SciPy distribution from which a duration was made."""
    from scipy import stats

    if not hasattr(duration, "_law"):
        values, weights = duration.atoms
        return values[0] if len(values) == 1 else stats.rv_discrete(values=(values, weights))
    standard = duration._law
    if hasattr(standard, "exponent"):
        return stats.zipf(standard.exponent, loc=duration._loc)
    if not hasattr(duration, "_scale"):
        return standard.dist(*standard.args, loc=duration._loc)
    if duration._text.startswith("expon("):
        return stats.expon(loc=duration._loc, scale=duration._scale)
    return standard.dist(*standard.args, loc=duration._loc, scale=duration._scale)


def _infection_age(state: _State) -> ep.InfectionAge:
    course: _State = dict(vars(state["_course"]))
    fields = _from_periods(course) if "laws" in course else _from_curves(course)
    return ep.InfectionAge._from_fields({"beta": state["beta"], **fields})


def _from_periods(course: _State) -> _State:
    def given(argument: str) -> bool:
        return f", {argument}=" in course["text"]

    def table(argument: str, curves: Any) -> _State | None:
        if not given(argument):
            return None
        name = course["text"].partition(f", {argument}=<")[2].partition(">")[0]
        return {"name": name, "knots": curves[0], "values": curves[1][:, 0]}

    periods = course["laws"]
    own = {c: period for c, period in course["initial_laws"].items() if period is not periods[c]}
    return {
        "infectious": _distribution(periods["I"]),
        "latent": _distribution(periods["E"]) if given("latent") else None,
        "immune": _distribution(periods["R"]) if given("immune") else None,
        "infectivity": table("infectivity", course["profile"]),
        "susceptibility": table("susceptibility", course["susceptibility"]),
        "amplitude": _distribution(course["amplitude"]) if given("amplitude") else None,
        "initial_periods": {c: _distribution(period) for c, period in own.items()},
    }


def _from_curves(course: _State) -> _State:
    # The infectivity had one more row, of zeros. The susceptibility had a knot twice at each jump,
    # and none after its last change.
    ages, heights = (array[:-1] for array in course["infectivity"])
    knots, values = course["levels"]
    levels = values[np.searchsorted(knots, ages, side="right") - 1]
    samples = course["samples"]
    pairs = {c: (heights.T[columns], levels.T[columns]) for c, columns in samples.items()}
    return {
        "ages": ages,
        "infectivity": pairs["new"][0],
        "susceptibility": pairs["new"][1],
        "initial_curves": {c: pairs[c] for c in "EIR" if samples[c] != samples["new"]},
    }


def _action(signature: tuple, compartments: Sequence[str]) -> tuple:
    """Return a result's note of an intervention at its last time, with names for its indices."""
    time, kind, source, target, amounts = signature
    kinds = ("fraction", "count", "reset")
    return time, kinds[kind], compartments[source], compartments[target], amounts


def _result(state: _State) -> ep.Result:
    series = dict(state["_series"])
    fields = _pick(state, "times _incidence _leading _labels n_events _clock") | {
        "compartments": {name: series.pop(name) for name in state["compartments"]},
        "series": series,
        "details": {name: tuple(detail) for name, detail in state["_details"].items()},
        "version": "0.1.0",
        "last_actions": frozenset(
            _action(a, state["compartments"]) for a in state["_last_actions"]
        ),
    }
    return ep.Result._from_fields(fields)


def _household_fields(state: _State) -> _State:
    names = "_title parameters intervals level log_likelihood problems observed expected"
    return _pick(state, names)


def _fit(state: _State) -> ep.Fit:
    fields = _household_fields(state) | _pick(state, "model initial times converged _size")
    return ep.Fit._from_fields(fields | {"overdispersion": state["_excess"]})


_BUILDERS: dict[str, Callable[[_State], Any]] = {
    "CityChain": _city_chain,
    "ConfigurationSIR": _configuration_sir,
    "Fit": _fit,
    "Fluctuations": lambda state: ep.Fluctuations._from_fields(_pick(state, "mean covariance")),
    "HouseholdFit": lambda state: ep.HouseholdFit._from_fields(_household_fields(state)),
    "InfectionAge": _infection_age,
    "Metapopulation": _metapopulation,
    "Model": _model,
    "Move": lambda state: ep.Move(**_pick(state, "time source target fraction count")),
    "Network": _network,
    "NetworkSIR": lambda state: ep.NetworkSIR(**_pick(state, "network rate infectious latent")),
    "NetworkSIS": lambda state: ep.NetworkSIS(**_pick(state, "network rate infectious latent")),
    "Outbreak": lambda state: ep.Outbreak(**_pick(state, "n m rate infectious")),
    "PatchSIS": _patch_sis,
    "Rates": lambda state: ep.Rates._from_fields(
        _pick(state, "_frame _window _rolling level skipped")
    ),
    "ReedFrost": lambda state: ep.ReedFrost(**_pick(state, "n m p")),
    "Reset": lambda state: ep.Reset(**_pick(state, "time _values")),
    "Result": _result,
    "SISChain": lambda state: ep.SISChain(**_pick(state, "size p q")),
    "Schedule": lambda state: ep.Schedule(**_pick(state, "times values kind")),
    "Summary": lambda state: ep.Summary._from_fields(_pick(state, "_example runs _series _final")),
}
