"""Bounds on the propensities that hold while time and the couplings move within their ranges."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epipy._utils import Floats
from epipy.compartments._language import (
    CLOSES,
    ONE,
    OPENS,
    TIME,
    ZERO,
    Expr,
    bounds,
    never_negative,
    total,
    variable,
)
from epipy.compartments._system import System

#: A parameter that is 1 in the first place and 0 in the others.
_FIRST_PLACE = "#first place"


class RateBounds:
    """Expressions in the counts of a place, the ends of a segment and the bands of the couplings.

    Attributes
    ----------
    floors, ceilings
        Of each of the `rates`.
    sources
        The lower and upper bound of the source of each coupling that varies, by its index.
    bands
        The variables that hold the lower and upper end of the band of each such coupling, in turn.
    doubt
        0 if no trigger can hold in the place, and no coupling can make one of its rates negative.
    fixed
        The values by place of the parameters that these expressions add.
    """

    def __init__(
        self,
        system: System,
        rates: Sequence[Expr],
        sources: Sequence[Expr],
        conditions: Sequence[Expr],
        varies: Sequence[bool],
        nonnegative: frozenset[str],
    ) -> None:
        self.rates, self.true_sources = rates, sources
        ranges = {TIME: (variable(OPENS), variable(CLOSES))}
        self.bands: list[str] = []
        for coupling, source, varying in zip(system.couplings, sources, varies, strict=True):
            if never_negative([source], nonnegative)[0]:
                nonnegative |= {coupling.name}
            if varying:
                lower, upper = f"#low:{coupling.name}", f"#high:{coupling.name}"
                self.bands += [lower, upper]
                ranges[coupling.name] = variable(lower), variable(upper)

        intervals = bounds(rates, nonnegative, ranges)
        self.floors = [low for low, _ in intervals]
        self.ceilings = [high for _, high in intervals]
        self.sources = {
            c: interval
            for c, interval in enumerate(bounds(sources, nonnegative, ranges))
            if varies[c]
        }

        coupled = ranges.keys() - {TIME}
        doubts = [
            ONE - Expr("le", ZERO, floor)
            for rate, floor, is_safe in zip(
                rates, self.floors, never_negative(rates, nonnegative), strict=True
            )
            if not is_safe and not rate.names.isdisjoint(coupled)
        ]
        self.fixed: dict[str, Floats] = {}
        possible = bounds(conditions, nonnegative, ranges)
        for trigger, (_, high) in zip(system.triggers, possible, strict=True):
            if trigger.shared and system.width > 1:
                self.fixed[_FIRST_PLACE] = np.eye(1, system.width)
                doubts.append(variable(_FIRST_PLACE) * high)
            else:
                doubts.append(high)
        self.doubt = total(doubts)

    @property
    def expressions(self) -> list[Expr]:
        """The ceilings, the floors, the doubt, 0, and the two bounds of each source."""
        ends = [end for interval in self.sources.values() for end in interval]
        return [*self.ceilings, *self.floors, self.doubt, ZERO, *ends]
