"""A short test of an installed wheel, which needs none of the test dependencies."""

import importlib
import pkgutil
import sys
from pathlib import Path

import matplotlib
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import epicore
import epipy as ep

matplotlib.use("Agg")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

for module in pkgutil.walk_packages(epicore.__path__, "epicore."):
    importlib.import_module(module.name)
assert Path(epicore.get_include(), "epicore", "discrete.h").is_file()

# Run k must not depend on the threads, nor on whether it shares vector lanes with other runs.
for name, (model, *arguments) in importlib.import_module("families").FAMILIES.items():
    runs = model.simulate(*arguments, runs=70, rng=1, workers=1)["I"]
    assert_array_equal(model.simulate(*arguments, runs=70, rng=1, workers=3)["I"], runs, name)
    assert_array_equal(model.simulate(*arguments, runs=1, rng=1)["I"], runs[:1], name)

sir, start, days = ep.sir(2, 1), {"S": 99_000, "I": 1000}, np.arange(0, 31, 2)
for options in ({}, {"method": "leap", "step": 0.005}):
    runs = sir.simulate(start, days, runs=64, rng=1, **options)
    assert_allclose(runs.mean()["R"], sir.solve(start, days)["R"], rtol=0.03)
runs.plot()
print(f"epipy {ep.__version__} works, with {ep.instruction_set()} instructions")
