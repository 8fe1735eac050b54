"""Rules on the source that import-linter's contracts, in pyproject.toml, cannot state."""

import ast
import functools
import re
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src"
MODULES = sorted((SOURCE / "epipy").rglob("*.py"))


@functools.cache
def offered_by(package):
    """Return the names that the __init__ of a package imports or lists in __all__."""
    nodes = list(ast.walk(ast.parse((package / "__init__.py").read_text("utf-8"))))
    imported = {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
    return imported | {node.value for node in nodes if isinstance(node, ast.Constant)} | {"*"}


def imports_of(text):
    """Yield the dotted name of everything that some code imports from epipy."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [prefix + alias.name for alias in node.names]
            yield from (name for name in names if name.startswith("epipy."))


def trespasses(importer, name):
    """Whether `name` lies in a package that `importer` is outside of, and is not offered by it."""
    parts = name.split(".")
    for depth in range(1, len(parts)):
        package = SOURCE.joinpath(*parts[:depth])
        is_foreign = package.is_dir() and not importer.is_relative_to(package)
        if is_foreign and parts[depth] not in offered_by(package):
            return True
    return False


def test_a_package_takes_from_another_only_what_its_init_names():
    # The packages of epicore hold compiled modules, and are imported by module.
    faults = [
        f"{path.relative_to(SOURCE)} imports {name}"
        for path in MODULES
        for name in imports_of(path.read_text("utf-8"))
        if trespasses(path, name)
    ]
    assert not faults, "\n".join(faults)


def test_a_trespass_is_noticed():
    outsider, insider = SOURCE / "epipy/io/_x.py", SOURCE / "epipy/chains/_x.py"
    (deep,) = imports_of("from epipy.chains._sis import SISChain")
    assert trespasses(outsider, deep)
    assert trespasses(outsider, "epipy.chains._sis")
    assert trespasses(outsider, "epipy.compartments._language.parser.parse")
    assert not trespasses(insider, deep)
    assert not trespasses(outsider, "epipy.chains.SISChain")


def test_the_kernels_import_neither_epipy_nor_scipy():
    for path in (SOURCE / "epicore").rglob("*.p[yx][xd]"):
        assert not re.search(r"^\s*(from|c?import) (epipy|scipy)", path.read_text("utf-8"), re.M)


def test_every_kernel_is_built_and_has_a_stub():
    for path in (SOURCE / "epicore").rglob("*.pyx"):
        assert f"'{path.stem}'" in path.with_name("meson.build").read_text("utf-8")
        assert path.with_suffix(".pyi").exists()


def test_nothing_changes_the_warning_filters_of_the_process():
    # They are shared by all threads, and catch_warnings restores them in any order.
    pattern = re.compile(r"catch_warnings|simplefilter|filterwarnings")
    assert not [path.name for path in MODULES if pattern.search(path.read_text("utf-8"))]
