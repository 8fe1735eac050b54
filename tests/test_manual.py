"""Every example, and every piece of Python in the docs and docstrings, runs and tells the truth.

Code that needs a file of the reference data names it without a folder. An example takes its
arguments from a line ``python examples/NAME.py ARGUMENTS`` of its docstring.
"""

import ast
import doctest
import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import epipy as ep
import quotes

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SCRIPTS = sorted((ROOT / "examples").glob("*.py"))
DATA_FILE = re.compile(r"[\w.-]+\.(?:csv|tsv|txt|gz|zip|xlsx|json|gml|graphml|mtx|net)")


def python_of(page):
    """Return the Python blocks of a page, on the lines that they have in it."""
    parts = re.split(r"(?<=^```python\n)(.*?)(?=^```)", page.read_text("utf-8"), flags=re.M | re.S)
    return "".join(part if k % 2 else "\n" * part.count("\n") for k, part in enumerate(parts))


def arguments_of(script):
    docstring = ast.get_docstring(ast.parse(script.read_text("utf-8"))) or ""
    command = re.search(rf"python examples/{script.name}(.*)", docstring.replace("\\\n", ""))
    return shlex.split(command[1]) if command else []


def files_read_by(source, arguments=()):
    """Return the data files that some code names, less those that it writes itself."""
    named, written = set(arguments), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            # Of a pattern such as f"contacts_{layer}.csv", only the end is known.
            named.add(node.value)
        elif isinstance(node, ast.Call) and re.search(
            r"\.(to_|write|save)\w*$", ast.unparse(node.func)
        ):
            written |= {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
    return {name for name in named - written if DATA_FILE.fullmatch("x" + name)}


def case(path, source, arguments=()):
    marks = [pytest.mark.reference_data] if files_read_by(source, arguments) else []
    return pytest.param(path, id=path.name, marks=marks)


@pytest.fixture
def folder(request, tmp_path, monkeypatch):
    """An empty working folder, with the reference files in it if the test needs them."""
    if request.node.get_closest_marker("reference_data"):
        for path in request.getfixturevalue("reference_data").glob("*/*.*"):
            shutil.copyfile(path, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::UserWarning")  # Real files have flaws, and readers say so.
@pytest.mark.parametrize("page", [case(p, python_of(p)) for p in PAGES if python_of(p).strip()])
def test_page(page, folder):
    faults = quotes.run(python_of(page), page.name, {"__name__": "__main__"})
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("line", "right"),
    [
        ("2 / 3  # 0.667", True),
        ("2 / 3  # 0.666", False),
        ("2 / 3  # 0.67, or two thirds", True),
        ("print(2e-7 / 3)\n# 6.7e-8", True),
        ("print(2e-7 / 3)\n# 6.8e-8", False),
        ("x, y = 3, 'a'  # 3, 'a'", True),
        ("x = 3.2  # 3", False),
        ("x = 3.2  # about 3", True),
        ("x = 3.4  # about 3", False),
        ("range(9)  # [0, 1, ...]", True),
        ("range(9)  # [0, 1]", False),
        ("{'a': (-1.04, 1e999)}  # {'a': (-1.0, inf)}: an interval", True),
        ("{'a': 1}  # {'a': 2}", False),
        ("[3, 3]  # 3", False),
        ("3  # 3 people", True),
        ("0.5  # 50%", False),
        ("'2020-03-01'  # 2020-03-02", False),
        ("for k in [1]:\n    k  # 1", False),
        ("3  # the 4 is not compared", True),
    ],
)
def test_a_wrong_quote_is_caught(line, right):
    assert (quotes.run(line + "\n", "page", {}) == []) == right


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "script", [case(p, p.read_text("utf-8"), arguments_of(p)) for p in SCRIPTS]
)
def test_example(script, folder, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [script.name, *arguments_of(script)])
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
