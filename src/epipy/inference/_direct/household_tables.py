"""Tables of households, by final size or by chain, and their Reed-Frost likelihoods."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from epipy._utils import Floats
from epipy._utils import validation as check
from epipy.inference._input import counts_with_gaps

if TYPE_CHECKING:
    import pandas as pd

_MOST_MEMBERS = 50

#: A floor in place of a probability of 0 keeps the searches in finite numbers.
_TINY = np.finfo(float).tiny

#: The size of a household, and its primary cases.
Group: TypeAlias = tuple[int, int]


def read_table(table: Any, primary: int | None, community: bool) -> FinalSizes | Chains:
    """Check the arguments of `fit_households`."""
    columns = check.mapping("table", table, "{3: [29, 9, 2]}")
    if any(_holds_chains(column) for column in columns.values()):
        if community or primary is not None:
            raise ValueError(
                "chains start with their primary cases, and have no infection from the community; "
                "drop primary= and community="
            )
        return Chains(columns)
    fewest = 0 if community else 1
    primary = fewest if primary is None else check.count("primary", primary, low=fewest)
    return FinalSizes(columns, primary, fewest)


def _holds_chains(column: Any) -> bool:
    labels = column.keys() if hasattr(column, "keys") else ()
    return any(isinstance(x, tuple) or (isinstance(x, str) and "-" in x) for x in labels)


def _size(label: Any, name: str) -> int:
    digits = re.fullmatch(r"\D*(\d{1,9})[^\d+]*", label) if isinstance(label, str) else None
    size = int(digits[1]) if digits else label
    return check.count(f"the household size that labels {name}", size, low=1, high=_MOST_MEMBERS)


def _counts(name: str, column: Any) -> Floats:
    values = list(column.values()) if isinstance(column, Mapping) else column
    return counts_with_gaps(name, values, whole=True)


class FinalSizes:
    """The numbers of households with each number of further cases; only that for 0 may be NaN."""

    def __init__(self, columns: Mapping[Hashable, Any], primary: int, fewest: int) -> None:
        data: dict[Group, Floats] = {}
        for label, column in columns.items():
            name, own = f"table[{check.show(label)}]", primary
            if isinstance(label, tuple) and len(label) == 2:
                label, given = label
                own = check.count(f"the primary cases of {name}", given, low=fewest)
            group, counts = (_size(label, name), own), _counts(name, column)
            if not np.nansum(counts):
                continue
            if group in data:
                raise ValueError(f"table has a size twice, in {name}")
            data[group] = _by_cases(name, column, counts, *group)
        if not data:
            raise ValueError("table has no households")
        self._data = dict(sorted(data.items()))
        self.households = sum(np.nansum(counts) for counts in data.values())
        self._by_primary = any(isinstance(label, tuple) for label in columns)

        sizes, self._primary = np.transpose(list(self._data))
        self._susceptible = sizes - self._primary
        span = range(self._susceptible.max() + 1)
        self._ways = np.array([[math.comb(s, left) for left in span] for s in span], dtype=float)
        self._left = np.array(span)
        self._struck = np.maximum(self._left[:, None] - self._left, 0)

    def _thinning(self, p: float) -> Floats:
        """Return the probability that, of s people (rows) each at risk `p`, so many escape."""
        return self._ways * p**self._struck * (1 - p) ** self._left

    def _distributions(self, p: float, community: float) -> list[Floats]:
        """Return the distribution of the further cases in each group, as they are recorded."""
        # The community strikes first, then the cases one at a time. An outbreak ends with k cases
        # if only k have been struck once all k have had their turn. Every term is positive.
        turn = self._thinning(p)
        left = self._thinning(community)[self._susceptible]
        for k in range(self._primary.max()):
            left = np.where(self._primary[:, None] > k, left @ turn, left)
        final = np.zeros_like(left)
        for k in range(len(self._left)):
            rows = np.flatnonzero(self._susceptible >= k)
            ended = rows, self._susceptible[rows] - k
            final[rows, k] = left[ended]
            left[ended] = 0
            left = left @ turn
        recorded = []
        for counts, distribution in zip(self._data.values(), final, strict=True):
            recorded.append(distribution[: len(counts)])
            if np.isnan(counts[0]):
                distribution[1:] /= max(distribution[1:].sum(), _TINY)
                distribution[0] = np.nan
        return recorded

    def log_likelihood(self, p: float, community: float) -> float:
        """Return the log-probability of the households' outcomes."""
        chances = np.maximum(np.concatenate(self._distributions(p, community)), _TINY)
        return float(np.nansum(np.concatenate([*self._data.values()]) * np.log(chances)))

    def frames(self, p: float, community: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the observed and the expected numbers of households."""
        import pandas as pd

        def frame(columns: list[Floats]) -> pd.DataFrame:
            labels = [group if self._by_primary else group[0] for group in self._data]
            table = pd.DataFrame(dict(zip(labels, map(pd.Series, columns), strict=True)))
            return table.rename_axis(
                index="further cases" if self._primary.any() else "cases",
                columns=["size", "primary"] if self._by_primary else "size",
            )

        observed = list(self._data.values())
        pairs = zip(self._distributions(p, community), observed, strict=True)
        return frame(observed), frame([chances * np.nansum(counts) for chances, counts in pairs])


def _by_cases(name: str, column: Any, counts: Floats, size: int, primary: int) -> Floats:
    """Return the households with each possible number of further cases."""
    labelled = hasattr(column, "keys")
    cases = check.counts(
        f"the index of {name}", list(column.keys()) if labelled else range(len(counts))
    )
    if len(set(cases)) < len(cases):
        raise ValueError(f"table has a number of cases twice, in {name}")
    outcomes = max(size - primary + 1, 0)
    possible = cases < outcomes
    if np.nansum(counts[~possible]) or not (labelled or len(counts) == outcomes):
        raise ValueError(
            f"{name} must count the households with 0 to {size - primary} cases, as they have "
            f"{size} members and primary={primary}, but it runs to {cases.max()}"
        )
    if 0 not in cases:
        raise ValueError(
            f"{name} has no row for 0 {'further ' * bool(primary)}cases; add one, with 0 if "
            "there were no such households, or NaN if they were not recorded"
        )
    households = np.zeros(outcomes)
    households[cases[possible]] = counts[possible]
    if np.isnan(households[1:]).any():
        raise ValueError(f"{name} has a missing count; only that for 0 cases may be, write 0")
    return households


class Chains:
    """The numbers of households with each chain: the cases in each generation, primary first."""

    def __init__(self, columns: Mapping[Hashable, Any]) -> None:
        self._data: dict[tuple[int, tuple[int, ...]], float] = {}
        for label, column in columns.items():
            name = f"table[{check.show(label)}]"
            if not _holds_chains(column):
                raise ValueError(f"{name} must be labelled by chains, as other sizes are")
            size = _size(label, name)
            for text, count in zip(column.keys(), _counts(name, column), strict=True):
                if np.isnan(count):  # A DataFrame has a row for the chains of every size.
                    continue
                chain = _chain(name, text, size)
                if (size, chain) in self._data:
                    raise ValueError(f"{name} has the chain {check.show(text)} twice")
                self._data[size, chain] = count
        self._counts = np.array(list(self._data.values()))
        self.households = self._counts.sum()
        if not self.households:
            raise ValueError("table has no households")

        # Each generation of each chain is a binomial trial of those who are still susceptible.
        trials = [
            (k, size - sum(chain[:g]), chain[g - 1], chain[g])
            for k, (size, chain) in enumerate(self._data)
            for g in range(1, len(chain))
        ]
        by_trial = np.array(trials, dtype=int).reshape(-1, 4)
        self._chain, susceptible, self._sources, self._cases = by_trial.T
        self._escapes = susceptible - self._cases
        self._ways = np.array([math.comb(s, cases) for _, s, _, cases in trials], dtype=float)

    def _probabilities(self, p: float) -> Floats:
        escape = (1 - p) ** self._sources
        generations = self._ways * (1 - escape) ** self._cases * escape**self._escapes
        probabilities = np.ones(len(self._data))
        np.multiply.at(probabilities, self._chain, generations)
        return probabilities

    def log_likelihood(self, p: float, community: float) -> float:
        """Return the log-probability of the households' chains."""
        return float(self._counts @ np.log(np.maximum(self._probabilities(p), _TINY)))

    def frames(self, p: float, community: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the observed and the expected numbers of households."""
        import pandas as pd

        alike: Counter[Group] = Counter()
        for (size, chain), count in self._data.items():
            alike[size, chain[0]] += int(count)
        totals = np.array([alike[size, chain[0]] for size, chain in self._data])

        def frame(values: Floats) -> pd.DataFrame:
            columns: dict[int, dict[str, float]] = {}
            for (size, chain), value in zip(self._data, values, strict=True):
                columns.setdefault(size, {})["-".join(map(str, chain))] = value
            return pd.DataFrame(columns).rename_axis(index="chain", columns="size")

        return frame(self._counts), frame(totals * self._probabilities(p))


def _chain(name: str, label: Any, size: int) -> tuple[int, ...]:
    """Return the cases in each generation, ending with 0 unless nobody is left."""
    where = f"the chain {check.show(label)} in {name}"
    if isinstance(label, str):
        if not re.fullmatch(r" *\d{1,9}( *- *\d{1,9})* *", label):
            raise ValueError(f"cannot read {where}; write the cases by generation, as in '1-2-0'")
        label = [int(part) for part in label.split("-")]
    chain = check.counts(where, label, ndim=1).tolist()
    ended = not chain or chain[-1] == 0
    while chain and chain[-1] == 0:
        chain.pop()
    if not chain or 0 in chain:
        raise ValueError(f"{where} must have cases in its first generation, and none after a 0")
    if sum(chain) > size:
        raise ValueError(f"{where} has more cases than the household has members")
    if sum(chain) < size and not ended:
        raise ValueError(f"{where} has not ended, as members are left; close it with a 0")
    return (*chain, 0) if sum(chain) < size else tuple(chain)
