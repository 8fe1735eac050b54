"""The base class of models: objects that cannot change once built."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np


class Immutable:
    """An object whose ``__init__`` ends with `_freeze`; after that nothing can be assigned."""

    _frozen = False

    def _freeze(self) -> None:
        """Forbid assignment, and make the array attributes read-only."""
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self)["_frozen"] = True

    if not TYPE_CHECKING:  # Seeing __setattr__, a type checker would accept any attribute.

        def __setattr__(self, name: str, value: object) -> None:
            if self._frozen:
                raise AttributeError(
                    f"cannot set {name!r}: a {type(self).__name__} is immutable; make a new one"
                )
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"cannot delete {name!r}: a {type(self).__name__} is immutable")
