"""MkDocs hooks that add the README, the examples and a page for each public name to the site."""

import inspect
import json
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import epipy as ep

ROOT = Path(__file__).parents[1]
REFERENCE = "reference.md"
#: The heading in the reference for the names of each package. Other packages come last.
SECTIONS = {
    "compartments": "Compartmental models",
    "spatial": "Compartmental models",
    "_results": "Results",
    "chains": "Chains and outbreaks",
    "outbreaks": "Chains and outbreaks",
    "networks": "Networks",
    "infection_age": "Age of infection",
    "inference": "Inference",
    "io": "Reading files",
}


def on_config(config: MkDocsConfig) -> None:
    """Make the menu: the pages in the order of the README's table, and then any others."""
    table = "".join(re.findall(r"^\|.*", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE))
    listed = re.findall(r"\]\(docs/([\w/-]+\.md)\)", table)
    found = sorted(p.relative_to(ROOT / "docs").as_posix() for p in (ROOT / "docs").rglob("*.md"))
    reference = [
        {title: [{name: api_page(name)} for name in names]} for title, names in sections().items()
    ]
    config.nav = [
        {"Home": "index.md"},
        *(page for page in dict.fromkeys(listed + found) if page != REFERENCE),
        {"Examples": [example_page(path) for path in examples()]},
        {"API reference": [REFERENCE, *reference]},
    ]


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = {"index.md": (ROOT / "README.md").read_text("utf-8")}
    pages |= {example_page(path): listing(path) for path in examples()}
    pages |= {api_page(name): api_text(name) for name in ep.__all__}
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    files.append(File.generated(config, "LICENSE.txt", abs_src_path=str(ROOT / "LICENSE")))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Turn links that are right in the repository into links that are right in the site."""
    if page.file.src_uri == REFERENCE:
        return markdown + reference_index()
    markdown = markdown.replace("](docs/", "](").replace("](LICENSE)", "](LICENSE.txt)")
    markdown = markdown.replace("](../README.md", "](index.md")
    return re.sub(r"\]\((?:\.\./)?examples/(\w+)(?:\.py|/)?\)", r"](examples/\1.md)", markdown)


def on_page_content(html: str, **_: Any) -> None:
    if "{run_options}" in html:
        raise PluginError("a docstring has {run_options}, but its function lacks @run_options")


def examples() -> list[Path]:
    return sorted(p for p in (ROOT / "examples").iterdir() if p.name[0] not in "._")


def example_page(path: Path) -> str:
    return f"examples/{path.stem}.md"


def listing(example: Path) -> str:
    """Return a page with the source of a script, or of each file of a project."""
    languages = {".py": "python", ".pyx": "cython", ".toml": "toml", ".build": "meson"}
    parts = [f"# {example.name}"]
    for path in sorted(example.rglob("*")) if example.is_dir() else [example]:
        if path.suffix in languages:
            title, source = path.relative_to(ROOT).as_posix(), path.read_text("utf-8")
            parts.append(f'```{languages[path.suffix]} title="{title}"\n{source}```')
    return "\n\n".join(parts)


def api_page(name: str) -> str:
    # Fit and fit must not share a file where names ignore case.
    return f"api/{'classes' if inspect.isclass(getattr(ep, name)) else 'functions'}/{name}.md"


def api_text(name: str) -> str:
    """Return the instruction for mkdocstrings, which hides constructors that are not public."""
    thing = getattr(ep, name)
    hidden = inspect.isclass(thing) and "\nParameters\n" not in inspect.getdoc(thing)
    # A plain class attribute would be described by the docstring of its type.
    members = inspect.getmembers(thing) if inspect.isclass(thing) else []
    data = [
        key for key, member in members if not hasattr(member, "__get__") and not callable(member)
    ]
    filters = ["!^_", *(f"!^{key}$" for key in data)]
    options = {"merge_init_into_class": not hidden, "filters": filters}
    return f"::: epipy.{name}\n    options: {json.dumps(options)}\n"


def sections() -> dict[str, list[str]]:
    grouped: dict[str, list[str]] = {title: [] for title in [*SECTIONS.values(), "Other"]}
    for name in sorted(ep.__all__):
        homes = (title for key, title in SECTIONS.items() if name in getattr(ep, key).__all__)
        grouped[next(homes, "Other")].append(name)
    return grouped


def reference_index() -> str:
    lines = []
    for title, names in sections().items():
        lines += ["", f"## {title}", "", "| name | what it is or does |", "|---|---|"]
        for name in names:
            summary = inspect.getdoc(getattr(ep, name)).partition("\n")[0]
            lines.append(f"| [`{name}`]({api_page(name)}) | {summary} |")
    return "\n".join(lines)
