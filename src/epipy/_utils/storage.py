"""Pickling by public name and format number, so that private code can move and change."""

from __future__ import annotations

import importlib
from typing import Any, Self

from epipy._utils.immutable import Immutable

#: Raise this when the fields of a released class change, and migrate the old ones in `restore`.
FORMAT = 2


class Stored:
    """A public class that is pickled as its name in `epipy`, the format and its `_fields`.

    Fields hold only Python's own types, NumPy, SciPy and pandas objects, and other `Stored` ones.
    A user's subclass keeps its class, and attributes that a user has added are kept too.
    """

    def _fields(self) -> dict[str, Any]:
        """Return what `_from_fields` needs: the arguments of the constructor, if it is public."""
        raise NotImplementedError

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(**fields)

    def __reduce__(self) -> tuple[Any, ...]:
        public, fields = public_class(type(self)), self._fields()
        arguments = (public.__name__, FORMAT, fields)
        if type(self) is not public:
            return restore, (*arguments, type(self)), self._added(public._from_fields(fields))
        if isinstance(self, Immutable):  # Nothing can have been added, so spare the rebuilding.
            return restore, arguments
        added = self._added(public._from_fields(fields)) or {}
        return restore, arguments, {k: v for k, v in added.items() if k[0] != "_"} or None

    def _added(self, plain: Stored) -> dict[str, Any] | None:
        """Return the attributes that the rebuilt object `plain` lacks, cached properties aside."""
        state: Any = self.__getstate__()
        return {
            name: x
            for name, x in state.items()
            if not hasattr(type(plain), name) and name not in vars(plain)
        } or None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if vars(self):  # `restore` has built the object, and these are the user's attributes.
            vars(self).update(state)
        else:  # Format 1 held the private attributes of an empty object.
            importlib.import_module("epipy._format1").upgrade(self, state)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def public_class(cls: type) -> type[Stored]:
    """Return the class of `epipy` that `cls` is, or that it derives from."""
    package = importlib.import_module("epipy")
    for base in cls.__mro__:
        if getattr(package, base.__name__, None) is base:
            return base
    raise TypeError(f"{cls.__name__} cannot be pickled, since epipy does not export it")


def restore(name: str, format: int, fields: dict[str, Any], subclass: type | None = None) -> Any:
    """Rebuild a pickled object. Pickles know this function as ``epipy._restore``."""
    public = getattr(importlib.import_module("epipy"), name, None)
    if format > FORMAT or public is None:
        raise ValueError(f"this {name} was pickled by a later release of epipy; upgrade epipy")
    stored = public._from_fields(fields)
    if subclass is None:
        return stored
    instance: Any = object.__new__(subclass)
    vars(instance).update(vars(stored))
    return instance


restore.__module__, restore.__qualname__ = "epipy", "_restore"
