"""Print docs/api.md from the docstrings of the public names."""

import inspect
import re
import sys
from collections.abc import Iterator
from typing import Any

import epipy as ep
from epipy._ensemble.options import RUN_OPTIONS

SHARED = "runs, rng, workers, executor, progress, max_events\n    See [Ensembles](ensembles.md)."
LISTS = ("Parameters", "Attributes", "Returns", "Raises")


def signature(function: Any) -> str:
    """Return the arguments without their annotations, which the docstring gives in words."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return "()"
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def markdown(thing: Any) -> Iterator[str]:
    """Yield the paragraphs of a numpydoc docstring."""
    text = (inspect.getdoc(thing) or "").replace(RUN_OPTIONS, SHARED).replace("``", "`")
    summary, *sections = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", text)
    yield summary
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in LISTS:
            entries = [entry.partition("\n") for entry in re.split(r"\n(?=\S)", body)]
            lines = [f"- `{head}` {' '.join(rest.split())}".rstrip() for head, _, rest in entries]
            body = "\n".join(lines)
        elif title == "Examples":
            body = f"```pycon\n{body}\n```"
        yield f"**{title}**\n\n{body}"


def entry(name: str) -> Iterator[str]:
    thing = getattr(ep, name)
    yield f"## {name}"
    is_class = inspect.isclass(thing)
    if not is_class or "\nParameters\n" in inspect.getdoc(thing):
        yield f"`ep.{name}{signature(thing)}`"
    yield from markdown(thing)
    for member_name, member in inspect.getmembers(thing) if is_class else ():
        owner = next((c for c in thing.__mro__ if member_name in vars(c)), object)
        if member_name.startswith("_") or not owner.__module__.startswith("epipy"):
            continue
        if inspect.isroutine(member) or isinstance(member, property):
            yield f"### {name}.{member_name}"
            if callable(member):
                yield f"`{member_name}{signature(member)}`"
            yield from markdown(member)


def reference() -> str:
    names = sorted(ep.__all__, key=str.lower)
    head = [
        "# API reference",
        "Made from the docstrings by `tools/api_reference.py`. `ep` is `epipy`.",
        " · ".join(f"[{name}](#{name.lower()})" for name in names),
    ]
    return "\n\n".join([*head, *(part for name in names for part in entry(name))]) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference().encode())
