"""The public interface of the installed epipy and epicore, as plain data."""

import importlib
import inspect
import re
from pathlib import Path

import epicore
import epipy as ep

PACKAGES = "chains compartments infection_age inference io networks outbreaks spatial"
MODULES = ["epicore", "epipy", *(f"epipy.{name}" for name in PACKAGES.split())]
PRIVATE_CONSTRUCTORS = {"Fit", "Fluctuations", "HouseholdFit", "Network", "Rates", "Result"}
PRIVATE_CONSTRUCTORS |= {"Summary"}
SPECIAL_METHODS = ["__call__", "__getitem__", "__iter__"]


def parameters(function):
    """Return [name, kind, repr of the default or None] for each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Return the parameters of every public function, constructor and method."""
    found = {}
    for name in ep.__all__:
        thing = getattr(ep, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            continue
        if name not in PRIVATE_CONSTRUCTORS:
            found[name] = parameters(thing)
        if inspect.isclass(thing):
            for member, method in inspect.getmembers(thing, inspect.isroutine):
                ours = (getattr(method, "__module__", None) or "").startswith("epipy")
                if ours and (not member.startswith("_") or member in SPECIAL_METHODS):
                    found[f"{name}.{member}"] = parameters(method)
    return found


def exports():
    return {name: sorted(importlib.import_module(name).__all__) for name in MODULES}


def declarations():
    """Return what Cython and C can use, as lines without comments, for each public file."""
    root = Path(epicore.__file__).parent
    found = {}
    for name in ["random.pxd", "simulator.pxd", "status.pxd"]:
        lines = re.sub(r"#.*", "", (root / name).read_text("utf-8")).splitlines()
        found[name] = [" ".join(line.split()) for line in lines if line.strip()]
    c_names = "|".join(re.findall(r'"(epi_\w+)"', " ".join(found["random.pxd"])))
    public = rf"static inline \w+ (?:{c_names})\([^)]*\)|typedef struct {{[^}}]*}} epi_rng"
    for header in sorted((root / "include" / "epicore").glob("*.h")):
        text = " ".join(header.read_text("utf-8").split())
        found[header.name] = re.findall(rf"{public}|EPI_\w+ = -?\d+", text)
    return found
