"""What all families have in common."""

import inspect
import subprocess
import sys

import pytest

import epipy as ep
from families import FAMILIES
from support import assert_keeps_promises

OPTIONS = {"runs": 1} | dict.fromkeys(["rng", "workers", "executor", "progress", "max_events"])


def test_every_simulator_is_listed():
    assert set(FAMILIES) == {name for name in ep.__all__ if hasattr(getattr(ep, name), "simulate")}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_the_shared_options_and_keeps_the_promises(family):
    model, *arguments = FAMILIES[family]
    last = list(inspect.signature(model.simulate).parameters.values())[-len(OPTIONS) :]
    assert [(p.name, p.default) for p in last] == list(OPTIONS.items())
    assert {p.kind for p in last} == {inspect.Parameter.KEYWORD_ONLY}
    assert family in repr(model)
    assert_keeps_promises(model, *arguments)
    runs = model.simulate(*arguments, runs=3)
    assert runs.compartments == model.compartments
    assert runs.to_xarray()["I"].dims == tuple(runs.to_pandas().index.names)
    assert "infection" in runs.transitions


def test_import_and_a_simulation_load_no_heavy_library():
    code = "import sys, epipy; epipy.sir(2, 1).simulate({'I': 1}, [0, 1]); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"scipy", "pandas", "matplotlib", "tqdm", "xarray", "networkx"}
