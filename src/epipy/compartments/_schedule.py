"""Parameters that change over time."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from epipy._utils import Floats, Immutable
from epipy._utils import validation as check


class Schedule(Immutable):
    """A parameter that changes at set times.

    The first value also holds before the first time, and the last value after the last time.

    Parameters
    ----------
    times : array_like
        Increasing times.
    values : array_like
        The value at each time.
    kind : {"step", "linear"}, optional
        Whether a value holds until the next time, or is joined to the next by a straight line.

    Examples
    --------
    >>> lockdown = ep.Schedule([0, 30, 90], [0.4, 0.1, 0.3])
    >>> lockdown([29, 30, 100])
    array([0.4, 0.1, 0.3])
    """

    def __init__(
        self, times: ArrayLike, values: ArrayLike, *, kind: Literal["step", "linear"] = "step"
    ) -> None:
        self.times = check.times(times)
        self.values = check.reals("values", values, ndim=1)
        self.kind = check.choice("kind", kind, ("step", "linear"))
        if len(self.values) != len(self.times):
            raise ValueError(
                f"a Schedule needs one value per time, but has {len(self.times)} times "
                f"and {len(self.values)} values"
            )
        self._freeze()

    def __call__(self, t: ArrayLike) -> Floats:
        """Return the value at each time of `t`; at a step, the new value."""
        t = check.reals("t", t, finite=False)
        if self.kind == "linear":
            return np.interp(t, self.times, self.values)
        return self.values[np.maximum(np.searchsorted(self.times, t, side="right") - 1, 0)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple:
        return self.kind, tuple(self.times.tolist()), tuple(self.values.tolist())

    def __repr__(self) -> str:
        times, values = check.show(self.times.tolist()), check.show(self.values.tolist())
        return f"Schedule({times}, {values}, kind={self.kind!r})"
