"""Pickling by public name and format number, so that private code can move and change."""

from __future__ import annotations

import importlib
from typing import Any, Self

#: Raise this when the fields of a released class change, and migrate the old ones in `restore`.
FORMAT = 2


class Stored:
    """A public class that is pickled as its name in `epipy`, the format and its `_fields`.

    Fields hold only Python's own types, NumPy, SciPy and pandas objects, and other `Stored` ones.
    """

    def _fields(self) -> dict[str, Any]:
        """Return what `_from_fields` needs: the arguments of the constructor, if it is public."""
        raise NotImplementedError

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(**fields)

    def __reduce__(self) -> tuple[Any, ...]:
        public = next(c for c in type(self).__mro__ if c.__module__.startswith("epipy."))
        if public is type(self):
            return restore, (public.__name__, FORMAT, self._fields())
        # A user's subclass keeps its own class, and the attributes that it has added.
        plain = vars(public._from_fields(self._fields()))  # type: ignore[attr-defined]
        added = {name: value for name, value in vars(self).items() if name not in plain}
        return restore, (public.__name__, FORMAT, self._fields(), type(self), added)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Only pickles of format 1, which hold private attributes, come this way.
        importlib.import_module("epipy._format1").upgrade(self, state)


def restore(
    name: str,
    format: int,
    fields: dict[str, Any],
    subclass: type | None = None,
    added: dict[str, Any] | None = None,
) -> Any:
    """Rebuild a pickled object. Pickles know this function as ``epipy._restore``."""
    if format > FORMAT:
        raise ValueError(
            f"this {name} was stored in format {format}, and this epipy reads formats up to "
            f"{FORMAT}; upgrade epipy"
        )
    stored = getattr(importlib.import_module("epipy"), name)._from_fields(fields)
    if subclass is None:
        return stored
    instance: Any = object.__new__(subclass)
    vars(instance).update(vars(stored) | (added or {}))
    return instance


restore.__module__, restore.__qualname__ = "epipy", "_restore"
