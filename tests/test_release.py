"""Programs, extensions and pickles made with a release keep working."""

import copy
import inspect
import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import epicore
import epipy as ep
from release import interface
from release.cases import CASES, Labelled, answers, plain
from support import assert_same_runs

RELEASE = Path(__file__).parent / "release" / "0.1.0"


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text("utf-8"))


def archived(name):
    with zipfile.ZipFile(RELEASE / "pickles.zip") as archive:
        return archive.read(name)


def names_in(data):
    """Return the module and the name of everything of ours that a pickle imports."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return {(module, name) for module, name in names if module.startswith(("epipy", "epicore"))}


def assert_holds(found, expected, where=""):
    """All that `expected` has is in `found`, up to the tolerance of the solvers."""
    if isinstance(expected, dict):
        assert expected.keys() <= found.keys(), where
        for key, value in expected.items():
            assert_holds(found[key], value, f"{where}[{key!r}]")
    elif isinstance(expected, list | tuple):
        assert len(found) == len(expected), where
        for k, value in enumerate(expected):
            assert_holds(found[k], value, f"{where}[{k}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-6, nan_ok=True), where
    else:
        assert found == expected, where


def assert_same_simulations(name, first, second):
    if (arguments := CASES[name].simulate) is not None:
        assert_same_runs(*(x.simulate(*arguments, runs=5, rng=1) for x in (first, second)))


def test_released_names_are_still_exported():
    today = interface.exports()
    for module, names in recorded("exports").items():
        assert set(names) <= set(today[module]), module


def test_released_calls_still_bind():
    today = interface.signatures()
    for function, released in recorded("signatures").items():
        now = {name: (k, kind, default) for k, (name, kind, default) in enumerate(today[function])}
        for position, (name, kind, default) in enumerate(released):
            where = f"{name} of {function}"
            assert name in now, where
            new_position, new_kind, new_default = now.pop(name)
            assert new_kind == kind, where
            assert kind != "POSITIONAL_OR_KEYWORD" or new_position == position, where
            # None may come to stand for "not given", where the old value is then filled in.
            assert default is None or new_default in (default, "None"), where
        for name, (_, kind, default) in now.items():
            assert default is not None or kind.startswith("VAR"), f"{function} now needs {name}"


def test_released_cython_and_c_declarations_stand():
    today = interface.declarations()
    for file, lines in recorded("declarations").items():
        assert set(lines) <= set(today[file]), file


def test_the_header_and_the_package_give_one_version_of_the_interface():
    header = Path(epicore.get_include(), "epicore", "version.h").read_text("utf-8")
    assert f"#define EPICORE_API_VERSION {epicore.API_VERSION}\n" in header


def test_every_released_class_has_a_case():
    classes = {name for name in recorded("exports")["epipy"] if inspect.isclass(getattr(ep, name))}
    assert classes == {name.partition(",")[0] for name in CASES}


@pytest.mark.parametrize("name", CASES)
def test_a_released_pickle_answers_as_it_did(name):
    if name.startswith("Rates"):
        pytest.importorskip("pandas", "3", reason="the pickle holds a table of pandas 3")
    thing = pickle.loads(archived(f"{name}.pickle"))
    assert isinstance(thing, getattr(ep, name.partition(",")[0]))
    assert repr(thing)
    assert_holds(answers(name, thing), json.loads(archived(f"{name}.json")))
    assert_same_simulations(name, thing, CASES[name].build() if CASES[name].simulate else None)


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("epicore._vector", "instruction_set"),
        ("epipy._prepare", "prepare"),
        ("epipy._summary", "summarize"),
        ("epipy.compartments._closed_forms", "final_size sis_prevalence"),
        ("epipy.compartments._presets", "seir seirs sir sirs sis"),
        ("epipy.inference._fit", "fit"),
        ("epipy.inference._households", "fit_households"),
        ("epipy.inference._rates", "estimate_rates"),
        ("epipy.io._hospital", "read_hospital"),
        ("epipy.io._mobility", "read_mobility"),
        ("epipy.io._network", "read_network"),
        ("epipy.io._population", "read_population"),
    ],
)
def test_a_released_pickle_may_hold_a_function(module, names):
    for name in names.split():
        assert pickle.loads(f"c{module}\n{name}\n.".encode()) is getattr(ep, name)


def test_a_released_rate_that_looks_like_a_date_is_still_arithmetic():
    data = archived("Model, preset.pickle")
    assert data.count(b"beta * S * I / N") == 1
    model = pickle.loads(data.replace(b"beta * S * I / N", b"I * (2020-10-10)"))
    assert model.transitions["infection"][1] == "I * (2020 - 10 - 10)"


def test_a_released_pickle_opens_before_epipy_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['I'].shape)"
    data = archived("Result, runs.pickle")
    assert subprocess.check_output([sys.executable, "-c", code], input=data).strip() == b"(3, 4)"


@pytest.mark.parametrize("name", CASES)
def test_a_new_pickle_names_nothing_private(name):
    thing = CASES[name].build()
    expected = answers(name, thing)
    released_attributes = json.loads(archived(f"{name}.json"))[0]
    assert released_attributes.keys() <= expected[0].keys()
    data = pickle.dumps(thing)
    assert names_in(data) <= {("epipy", public) for public in ["_restore", *ep.__all__]}
    twin = pickle.loads(data)
    assert_holds(answers(name, twin), expected)
    assert_same_simulations(name, twin, thing)
    for twin in (pickle.loads(data), copy.copy(thing), copy.deepcopy(thing)):
        assert type(twin) is type(thing)
        assert repr(twin) == repr(thing)


def test_a_deep_copy_shares_no_counts():
    runs = CASES["Result, runs"].build()
    before = plain(runs)
    copy.deepcopy(runs)["I"][:] = 0
    assert plain(runs) == before


def test_a_subclass_may_refer_to_itself():
    model = Labelled([])
    model.label.append(model)
    twin = pickle.loads(pickle.dumps(model))
    assert twin.label[0] is twin


@pytest.mark.parametrize(("name", "version"), [("ReedFrost", 99), ("Unheard", 2)])
def test_a_pickle_from_a_later_release_asks_for_an_upgrade(name, version):
    with pytest.raises(ValueError, match="upgrade epipy"):
        ep._restore(name, version, {})
