"""Every example, and every piece of Python in the docs and docstrings, runs."""

import doctest
import inspect
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import epipy as ep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ARGUMENTS = {
    "contact_risk.py": ["detailed_list_of_contacts_Hospital.dat_.gz"],
    "hospital_rates.py": ["donnees-hospitalieres-covid19-2021-01-21-19h03.csv"],
    "r0_from_flows.py": [
        "MouvementsPopulation_confinement2020.csv",
        *["--ends", "departementRes", "departementPres"],
        *["--flows", "presentPop_avant_confinement", "presentPop_pendant_confinement"],
    ],
}


def python_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def case(path, needs_data):
    return pytest.param(path, id=path.name, marks=[pytest.mark.reference_data] * needs_data)


@pytest.fixture
def folder(request, tmp_path, monkeypatch):
    """An empty working folder, with the reference files in it if the test needs them."""
    if request.node.get_closest_marker("reference_data"):
        for path in request.getfixturevalue("reference_data").glob("*/*"):
            shutil.copyfile(path, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::UserWarning")  # Real files have flaws, and readers say so.
@pytest.mark.parametrize(
    "page", [case(p, "ep.read_" in python_of(p)) for p in PAGES if python_of(p)]
)
def test_page(page, folder):
    namespace = {}
    exec(compile(python_of(page), page.name, "exec"), namespace)
    assert namespace["ep"] is ep


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "script", [case(p, p.name in ARGUMENTS) for p in sorted((ROOT / "examples").glob("*.py"))]
)
def test_example(script, folder, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [script.name, *ARGUMENTS.get(script.name, [])])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert any(folder.glob("*.png")) == ("savefig" in script.read_text("utf-8"))


@pytest.mark.parametrize("name", ep.__all__)
def test_docstring_examples(name, folder):
    thing = getattr(ep, name)
    members = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for label, item in [(name, thing), *members]:
        if not label.startswith("_"):
            assert item.__doc__, f"{label} has no docstring"
            scope = {"ep": ep, "np": np}
            runner.run(doctest.DocTestParser().get_doctest(item.__doc__, scope, label, None, 0))
    assert runner.failures == 0


def test_the_api_reference_is_current():
    reference = runpy.run_path(str(ROOT / "tools" / "api_reference.py"))["reference"]()
    assert (ROOT / "docs" / "api.md").read_text("utf-8") == reference


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
